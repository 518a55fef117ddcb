"""The count, means and centred scatter of a table: all that masking keeps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A table as equally long vectors: a list of them, or an array of shape (d, n).
ColumnArrays: TypeAlias = Sequence[Array] | Array

_CACHED_CELLS = 200_000


def centred_blocks(columns: ColumnArrays, centre: Array) -> Iterator[Array]:
    """`columns - centre`, in blocks of shape (d, rows) that fit the cache. They share a buffer."""
    nobs = len(columns[0])
    step = max(_CACHED_CELLS // len(centre), 2048)
    buffer = np.empty((len(centre), min(step, nobs)))
    for start in range(0, nobs, step):
        block = buffer[:, : min(step, nobs - start)]
        for column, value, row in zip(columns, centre, block, strict=True):
            np.subtract(column[start : start + step], value, out=row)
        yield block


def matrix_root(matrix: Array) -> Array:
    """R with RᵀR equal to a positive semidefinite matrix, whatever the scales of its columns."""
    scale = np.sqrt(np.maximum(np.diag(matrix), 0))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(divisor, divisor))
    # The symmetric root is unique, so a seeded release does not depend on LAPACK's choice of signs.
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * scale


@dataclass(frozen=True, eq=False)
class Moments:
    """
    Sufficient statistics of a table.

    Attributes
    ----------
    nobs : int
    mean : ndarray, shape (d,)
    scatter : ndarray, shape (d, d)
        Σ (xᵢ − mean)(xᵢ − mean)ᵀ. Centred, so that large means cost no precision.
    """

    nobs: int
    mean: Array
    scatter: Array

    @classmethod
    def of(cls, columns: ColumnArrays) -> "Moments":
        """One pass over the columns. A missing or infinite cell makes its column's mean so too."""
        nobs, width = len(columns[0]), len(columns)
        total, products = np.zeros(width), np.zeros((width, width))
        if nobs == 0:
            return cls(0, total, products)
        with np.errstate(invalid="ignore", over="ignore"):
            centre = np.array([column[:1024].mean(dtype=float) for column in columns])
            for block in centred_blocks(columns, centre):
                total += np.einsum("ij->i", block)
                products += block @ block.T
            return cls(nobs, centre + total / nobs, products - np.outer(total, total) / nobs)

    @property
    def covariance(self) -> Array:
        """The covariance with divisor n."""
        return self.scatter / self.nobs

    def __add__(self, other: "Moments") -> "Moments":
        """The moments of two tables stacked."""
        if not (self.nobs and other.nobs):
            return self if self.nobs else other
        nobs = self.nobs + other.nobs
        with np.errstate(invalid="ignore"):
            gap = other.mean - self.mean
            mean = self.mean + gap * (other.nobs / nobs)
            between = np.outer(gap, gap) * (self.nobs * other.nobs / nobs)
            return Moments(nobs, mean, self.scatter + other.scatter + between)

    def select(self, positions: Sequence[int]) -> "Moments":
        """The moments of some of the columns."""
        return Moments(
            self.nobs, self.mean[list(positions)], self.scatter[np.ix_(positions, positions)]
        )

    def transform(self, matrix: Array, offset: Array | float = 0.0) -> "Moments":
        """The moments of `matrix @ x + offset`."""
        return Moments(self.nobs, matrix @ self.mean + offset, matrix @ self.scatter @ matrix.T)


def inverse(matrix: Array) -> Array:
    """The inverse of a symmetric matrix, whatever the scales of its columns."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.where(scale > 0, scale, 1.0)
    scales = np.outer(scale, scale)
    return np.linalg.inv(matrix / scales) / scales
