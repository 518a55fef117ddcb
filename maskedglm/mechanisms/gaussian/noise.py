"""
Exact discrete Gaussian noise, by the method of Canonne, Kamath and Steinke (2020).

Only whole numbers are used, so no output can carry a trace of rounding.
"""

import math
import random


def _bernoulli_exp(source: random.Random, numerator: int, denominator: int) -> bool:
    """True with probability exp(−numerator / denominator)."""
    while numerator > denominator:
        if not _bernoulli_exp(source, 1, 1):
            return False
        numerator -= denominator
    # For γ ≤ 1, the first failure among trials of chance γ/1, γ/2, … is an odd one with probability
    # exp(−γ).
    trial = 1
    while source.randrange(denominator * trial) < numerator:
        trial += 1
    return trial % 2 == 1


def discrete_laplace(source: random.Random, scale: int) -> int:
    """P(x) ∝ exp(−|x| / scale)."""
    while True:
        remainder = source.randrange(scale)
        if not _bernoulli_exp(source, remainder, scale):
            continue
        multiple = 0
        while _bernoulli_exp(source, 1, 1):
            multiple += 1
        size, negative = remainder + scale * multiple, source.getrandbits(1)
        # Zero must not be counted with both signs.
        if size or not negative:
            return -size if negative else size


def discrete_gaussian(source: random.Random, variance: int) -> int:
    """P(x) ∝ exp(−x² / (2 variance)), by rejection from a discrete Laplace of scale t."""
    scale = math.isqrt(variance) + 1
    while True:
        candidate = discrete_laplace(source, scale)
        # Accept with probability exp(−(|x| − variance/t)² / (2 variance)).
        if _bernoulli_exp(
            source, (abs(candidate) * scale - variance) ** 2, 2 * variance * scale**2
        ):
            return candidate
