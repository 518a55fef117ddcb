"""The power of cLS's Wald tests."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from maskedglm.estimators.noisy_moments import NoisyMoments
from maskedglm.moments import Array


@lru_cache(maxsize=2)
def _symmetric_normals(width: int) -> Array:
    """Fixed antithetic draws of √n (L⁻¹ Ŝ L⁻ᵀ − I), so that power is repeatable and smooth in n and ε."""
    draws = np.random.default_rng(0).standard_normal((min(max(1_000_000 // width**2, 100), 4000), width, width))
    draws = (draws + draws.transpose(0, 2, 1)) / np.sqrt(2)
    return np.concatenate([draws, -draws])


def wald_power(noisy: NoisyMoments, alpha: float) -> Array:
    """
    For each slope, the chance that its two-sided test rejects, if `noisy` holds the expected moments.

    The standard error moves with the estimate, so the statistic is not N(β/SE, 1) unless the signal is
    strong. It is computed on draws of S from its large-sample law instead.
    """
    signal, vectors = noisy.spectrum
    nobs, rotate = noisy.moments.nobs, vectors.T @ noisy.whitener
    change = _symmetric_normals(len(signal)) / np.sqrt(nobs)
    solved = np.linalg.inv(np.diag(signal) + change) @ rotate
    weighted = solved + change @ solved
    slopes = -rotate[:, 0] @ solved
    squares, crosses = np.sum(solved * weighted, axis=1), np.einsum("ra,raj->rj", weighted[:, :, 0], solved)
    variances = (squares[:, :1] * squares + crosses**2) / nobs
    return np.mean(slopes**2 > ndtri(alpha / 2) ** 2 * variances, axis=0)[1:]
