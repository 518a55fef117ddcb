"""The law of one variable, and a basis of its columns that is well scaled under that law."""

from dataclasses import dataclass, replace

import numpy as np

from maskedglm.estimators.law.inputs import Axis, Products
from maskedglm.moments import Array


@dataclass(frozen=True, eq=False)
class Marginal:
    """
    A variable's `nodes` (NaN is missing) with their `mass`, and two sets of centred functions of it.

    Both are written in y = (1, the axis's columns, missing), the last of which is 0 if it cannot be missing.

    Attributes
    ----------
    basis : ndarray
        `basis @ y` are the columns that enter products with other variables. `measured_basis` is the same, but
        gives little weight to a missing column that is mostly noise.
    own : ndarray
        `own @ (y[pairs[0]] * y[pairs[1]])` are the statistics of this variable alone.
    basis_size, own_size : ndarray
        The size that η is taken to have, for each.
    """

    axis: Axis
    nodes: Array
    mass: Array
    basis: Array
    measured_basis: Array
    basis_size: Array
    pairs: tuple[Array, Array]
    own: Array
    own_size: Array
    # Whether the share missing is within two SDs of its noise from zero.
    missing_is_doubtful: bool

    def local(self) -> Array:
        """y at the nodes."""
        return local_columns(self.axis, self.nodes)

    @property
    def is_curved(self) -> bool:
        """Whether a number is far from a line in its leading column, as it may be if it has terms of its own."""
        if not self.axis.is_number:
            return False
        present = np.isfinite(self.nodes)
        covariance = np.cov(self.nodes[present], (self.basis[0] @ self.local())[present], aweights=self.mass[present])
        return bool(covariance[0, 1] ** 2 < 0.9 * covariance[0, 0] * covariance[1, 1])

    def levels(self) -> Array:
        """Which nodes are in each level, or in each declared band, with shape (levels, nodes)."""
        present = np.isfinite(self.nodes)
        if self.axis.is_number and self.axis.bands is None:
            return np.zeros((0, len(self.nodes)))
        codes = self.nodes if self.axis.bands is None else self.axis.bands(self.nodes)
        return 1.0 * ((codes == np.unique(codes[present])[:, None]) & present)

    def never_missing(self) -> "Marginal":
        """The same law where the variable is present."""
        if np.isfinite(self.nodes[-1]):
            return self
        shortened = ("nodes", "basis", "measured_basis", "basis_size", "own", "own_size")
        changes = {name: getattr(self, name)[:-1] for name in shortened}
        return replace(self, **changes, mass=self.mass[:-1] / self.mass[:-1].sum())

    def thinned(self, count: int) -> "Marginal":
        """
        The same law on about `count` nodes: both bounds, and between them Gauss's rule for this very law.

        That rule keeps every moment up to twice its size, and puts its nodes where the mass is.
        """
        inside = np.arange(1, np.isfinite(self.nodes).sum() - 1)
        if not self.axis.is_number or len(inside) <= count:
            return self
        nodes, mass = self.nodes[inside], self.mass[inside]
        # Lanczos's method gives the orthonormal polynomials, times the root of the mass.
        scaled, polynomials = (nodes - nodes.mean()) / np.ptp(nodes), np.zeros((count - 2, len(nodes)))
        polynomials[0] = np.sqrt(mass / mass.sum())
        for degree in range(1, count - 2):
            next_one = scaled * polynomials[degree - 1]
            for _ in range(2):
                next_one -= polynomials @ next_one @ polynomials
            if (norm := np.sqrt(next_one @ next_one)) < 1e-8:
                polynomials = polynomials[:degree]
                break
            polynomials[degree] = next_one / norm
        roots, vectors = np.linalg.eigh(polynomials * nodes @ polynomials.T)
        weights = np.maximum(mass.sum() * vectors[0] ** 2, 1e-300)
        rest = slice(inside[-1] + 1, None)
        return replace(
            self,
            nodes=np.concatenate([self.nodes[:1], roots, self.nodes[rest]]),
            mass=np.concatenate([self.mass[:1], weights, self.mass[rest]]),
        )


def local_forms(axis: Axis, products: Products) -> Array:
    """The matrix that takes z to y."""
    forms = np.zeros((len(axis.columns) + 2, len(products.means)))
    forms[0, 0] = 1 / products.constant
    forms[1 + np.arange(len(axis.columns)), axis.columns] = 1
    if axis.missing is not None:
        forms[-1] = axis.missing / _missing_together(axis.missing, products)
    return forms


def _missing_together(count: Array, products: Products) -> float:
    """How many of a term's parents are missing where any is: E[m²]/E[m], or 1 if that is mostly noise."""
    if count.sum() == 1:
        return 1.0
    own = products.transform(np.vstack([np.eye(1, len(count)) / products.constant, count]))
    doubt = 3 * own.noise_sd()[1, 1] + 1e-12
    return float(np.clip((own.means[1, 1] + doubt) / (max(own.means[0, 1], 0) + doubt), 1, count.sum()))


def local_columns(axis: Axis, nodes: Array) -> Array:
    """y at some values, with shape (columns, values)."""
    return np.vstack([np.ones(len(nodes)), axis.embed(nodes), np.isnan(nodes)])
