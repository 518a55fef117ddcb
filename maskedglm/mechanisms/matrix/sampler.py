"""The secret step of masking: the moments of M X + noise, drawn from their exact law."""

import random

import numpy as np
from scipy.special import ndtri

from maskedglm.moments import Array, Moments, matrix_root


def _normals(source: random.Random, rows: int, columns: int) -> Array:
    """One random bit gives the sign, and 63 the tail probability, so the draws reach 9 SDs."""
    bits = np.frombuffer(source.randbytes(8 * rows * columns), "<u8").reshape(rows, columns)
    return np.where(bits % 2, 1, -1) * ndtri((bits // 2 + 0.5) * 2.0**-64)


def _wishart_root(source: random.Random, dof: int, width: int) -> Array:
    """
    Bartlett's factor B, with BᵀB ~ Wishart(dof, I). It has fewer rows than columns if dof does.
    """
    root = np.triu(_normals(source, min(dof, width), width), 1)
    for row in range(len(root)):
        root[row, row] = np.sqrt(source.gammavariate((dof - row) / 2, 2))
    return root


def add_noise(raw: Moments, sigma: Array, source: random.Random) -> Moments:
    """
    The moments of X + U diag(σ), for standard normal U. The mask M leaves them as they are.

    Rotate the centred rows so that X occupies only the first d. Those get noise one by one; the
    other n − 1 − d are pure noise, and their scatter is Wishart.
    """
    width = len(sigma)
    mean = raw.mean + sigma * _normals(source, 1, width)[0] / np.sqrt(raw.nobs)
    signal = matrix_root(raw.scatter) + _normals(source, width, width) * sigma
    rest = _wishart_root(source, raw.nobs - 1 - width, width) * sigma
    return Moments(raw.nobs, mean, signal.T @ signal + rest.T @ rest)


def round_to_grid(noisy: Moments, sigma: Array) -> Moments:
    """
    Round each moment to a power of two near 2⁻¹⁰ of its noise's SD, which is public.

    The low bits of a floating-point sum of a value and noise can show what the value was.
    """

    def rounded(values: Array, noise: Array) -> tuple[Array, Array]:
        step = 2.0 ** (np.floor(np.log2(noise)) - 10)
        # Adding zero turns −0.0, which would keep a sign, into 0.0.
        return np.rint(values / step) * step + 0.0, step

    mean, _ = rounded(noisy.mean, sigma / np.sqrt(noisy.nobs))
    scatter, step = rounded(
        (noisy.scatter + noisy.scatter.T) / 2, np.outer(sigma, sigma) * np.sqrt(noisy.nobs)
    )
    # With very few rows, rounding can leave a matrix that no rows have. The repair sees only
    # rounded values.
    lift = np.diag(np.diag(step))
    while np.linalg.eigvalsh(scatter / np.outer(sigma, sigma))[0] <= 0:
        scatter, lift = scatter + lift, 2 * lift
    return Moments(noisy.nobs, mean, scatter)
