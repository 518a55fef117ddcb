"""S = Σ z zᵀ in whole numbers, and how far one row can move it."""

import math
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
        step = 2 ** (_FINE_BITS - GRID_BITS)
        return [(total + step // 2) // step for total in self.fine]


def sum_chunk(schema: Schema, embedding: Embedding, chunk: Chunk, strict: bool = True) -> Sums:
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
    The most that replacing one row can move the rounded S, in Frobenius norm, when |z|² ≤ `bound`.

    Exactly, ‖zzᵀ − wwᵀ‖² = |z|⁴ + |w|⁴ − 2(z·w)² ≤ 2B². The rest allows for rounding in both
    tables' sums.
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
