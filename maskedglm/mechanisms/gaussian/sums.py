"""
S = Σ z zᵀ in whole numbers, how far one row can move it, and the noise that hides such a move.

The noise is an exact discrete Gaussian, by the method of Canonne, Kamath and Steinke (2020). Only
whole numbers are used, so no output can carry a trace of rounding.
"""

import math
import random
from dataclasses import dataclass

import numpy as np

from maskedglm.mechanisms.gaussian.embedding import Embedding
from maskedglm.moments import Array
from maskedglm.schema.schema import Schema
from maskedglm.schema.tally import CleanRows, Counts, broken_bound
from maskedglm.tables.table import Chunk

# What is published is a multiple of 2^−GRID_BITS.
GRID_BITS = 20
# At most this many rows are summed in floating point. Those sums are rounded to multiples of
# 2^−_FINE_BITS and added exactly, so the error is bounded however a file or Dask happens to cut the
# table.
_RUN = 4096
_FINE_BITS = 40
# The share by which rounding may take |z|² past B. Half is for computing z, and half for checking
# it.
_NORM_SLACK = 1e-12


@dataclass(frozen=True)
class Sums:
    """`fine` is the upper triangle of S, as Python integers."""

    fine: Array
    counts: Counts

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.fine + other.fine, self.counts + other.counts)

    def on_grid(self) -> list[int]:
        """The upper triangle of S, rounded to whole steps of the published grid."""
        step = 2 ** (_FINE_BITS - GRID_BITS)
        return [(total + step // 2) // step for total in self.fine]


def sum_chunk(schema: Schema, embedding: Embedding, chunk: Chunk, strict: bool = True) -> Sums:
    """Clean, embed and sum one chunk's rows."""
    rows = CleanRows(schema, chunk, strict)
    upper = np.triu_indices(embedding.width)
    fine = np.zeros(len(upper[0]), dtype=object)
    for start in range(0, rows.size, _RUN):
        run = {name: column[start : start + _RUN] for name, column in rows.values.items()}
        z = embedding.embed(run, min(_RUN, rows.size - start))
        # `sensitivity` needs |z|² ≤ B of every row. NaN fails this too.
        if not np.einsum("ij,ij->j", z, z).max() <= embedding.bound * (1 + _NORM_SLACK / 2):
            raise broken_bound("a row is longer than its bound")
        fine += np.rint((z @ z.T)[upper] * 2.0**_FINE_BITS).astype(np.int64).astype(object)
    return Sums(fine, rows.counts())


def sensitivity(bound: float, width: int, nobs: int) -> float:
    """
    The most that replacing one row can move the rounded S, in Frobenius norm, when |z|² ≤ B.

    Exactly, ‖zzᵀ − wwᵀ‖² = |z|⁴ + |w|⁴ − 2(z·w)² ≤ 2B², where B is `bound`. The rest allows for
    rounding in both tables' sums.
    """
    exact = math.sqrt(2) * bound * (1 + _NORM_SLACK)
    floating = 2 * (_RUN + 2) * 2.0**-53 * nobs * bound
    # There are at most as many runs as rows.
    fine = nobs * width * 2.0**-_FINE_BITS
    return exact + floating + fine + width * 2.0**-GRID_BITS


def noise_variance(bound: float, width: int, nobs: int, mu: float) -> int:
    """
    In squared steps of the grid, the variance off the diagonal that gives μ-Gaussian privacy.

    With twice as much on the diagonal, a change Δ is a shift of ‖Δ‖_F / √(2 variance) standard
    deviations.
    """
    sd = sensitivity(bound, width, nobs) / (math.sqrt(2) * mu) * 2**GRID_BITS
    # The grid must stay fine beside the noise, or the discrete δ would not be the continuous one.
    return math.ceil(max(sd, 2.0**14) ** 2)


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
        numerator = (abs(candidate) * scale - variance) ** 2
        if _bernoulli_exp(source, numerator, 2 * variance * scale**2):
            return candidate
