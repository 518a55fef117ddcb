"""
What a mechanism tells the law: where rows can lie, and the noisy means of products of their
columns.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from maskedglm.moments import Array


@dataclass(frozen=True, eq=False)
class Axis:
    """
    One variable.

    Attributes
    ----------
    nodes : ndarray
        Its levels' positions; or, for a number, a rising grid with both bounds.
    columns : list of int
        Its places in z. Those of a number's own terms are among them.
    embed : callable
        From values to those columns, with shape (columns, values). They are all zero where it is
        missing.
    missing : ndarray, shape (width of z,), optional
        The linear form in z that is 1 where the variable is missing, if it can be. For a declared
        term, it counts the parents that are missing.
    bands : callable, optional
        For a number with declared thresholds: from values to the number of the band of each.
    """

    name: str
    nodes: Array
    is_number: bool
    columns: list[int]
    embed: Callable[[Array], Array]
    missing: Array | None = None
    bands: Callable[[Array], Array] | None = None


@dataclass(frozen=True, eq=False)
class Joint:
    """Columns of z that are a function of several variables."""

    parents: tuple[str, ...]
    columns: list[int]
    embed: Callable[[Mapping[str, Array]], Array]


@dataclass(frozen=True, eq=False)
class Products:
    """
    Attributes
    ----------
    means : ndarray
        The noisy mean M of z zᵀ over `nobs` rows. z[0] is a constant.
    noise : list of (P, Q)
        Cov(M[a, b], M[c, d]) is the sum over the list of P[a, c] Q[b, d] + P[a, d] Q[b, c].
    """

    means: Array
    noise: Sequence[tuple[Array, Array]]
    nobs: float

    @property
    def constant(self) -> float:
        return float(np.sqrt(self.means[0, 0]))

    def transform(self, forms: Array) -> "Products":
        """The products of `forms @ z`."""
        noise = [(forms @ left @ forms.T, forms @ right @ forms.T) for left, right in self.noise]
        return Products(forms @ self.means @ forms.T, noise, self.nobs)

    def noise_sd(self) -> Array:
        """Of each of `means`."""
        variances = (
            np.outer(np.diag(left), np.diag(right)) + left * right for left, right in self.noise
        )
        return np.sqrt(np.maximum(sum(variances), 0))

    def noise_covariance(self, first: Array, second: Array) -> Array:
        """The covariance of `means[first, second]`."""
        total = np.zeros((len(first), len(first)))
        for left, right in self.noise:
            rows, others = left[first], right[second]
            total += rows[:, first] * others[:, second] + rows[:, second] * others[:, first]
        return (total + total.T) / 2
