"""The law of one variable, and a basis of its columns that is well scaled under that law."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from maskedglm.estimators.law import penalty
from maskedglm.estimators.law.inputs import Axis, Products
from maskedglm.estimators.newton import Curvature, minimise
from maskedglm.moments import Array

# No share is put under this many SDs of its noise.
_LEAST_SHARE = 0.25
# Directions with less than this share of the leading one's variance are rounding error, or repeat others.
_RANK = 1e-13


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

    def local(self) -> Array:
        """y at the nodes."""
        return _local(self.axis, self.nodes)

    def thinned(self, count: int) -> "Marginal":
        """
        The same law on about `count` nodes: both bounds, and between them Gauss's rule for this very law.

        That rule keeps every moment up to twice its size, and puts its nodes where the mass is.
        """
        inside = np.arange(1, np.isfinite(self.nodes).sum() - 1)
        if not self.axis.is_number or len(inside) <= count:
            return self
        nodes, mass = self.nodes[inside], self.mass[inside]
        polynomials = [np.sqrt(mass / mass.sum())]
        while len(polynomials) < count - 2:
            earlier, next_one = np.array(polynomials), (nodes - nodes.mean()) / np.ptp(nodes) * polynomials[-1]
            for _ in range(2):
                next_one = next_one - earlier @ next_one @ earlier
            if np.linalg.norm(next_one) < 1e-8:
                break
            polynomials.append(next_one / np.linalg.norm(next_one))
        roots, vectors = np.linalg.eigh(np.array(polynomials) * nodes @ np.array(polynomials).T)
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
    if axis.missing_column is not None:
        forms[-1, axis.missing_column] = 1
    return forms


def _local(axis: Axis, nodes: Array) -> Array:
    return np.vstack([np.ones(len(nodes)), axis.embed(nodes), np.isnan(nodes)])


def principal_axes(columns: Array, mass: Array) -> tuple[Array, Array]:
    """Orthonormal directions, as rows, in which centred columns are uncorrelated; and their SDs, falling."""
    directions, spreads, _ = np.linalg.svd((columns - (columns @ mass)[:, None]) * np.sqrt(mass), full_matrices=False)
    kept = spreads**2 > _RANK * spreads[0] ** 2
    return directions.T[kept], spreads[kept]


def fit_marginal(axis: Axis, products: Products) -> Marginal:
    local = products.transform(local_forms(axis, products))
    last, nobs = len(axis.columns) + 1, products.nobs
    missing_noise = local.noise_covariance(np.array([0]), np.array([last])).item()
    missing = _floored(local.means[0, last], missing_noise, nobs) if missing_noise or local.means[0, last] else 0.0
    missing = min(missing, 1 - _floored(0.0, missing_noise, nobs))

    # A factor's products with itself only repeat its means.
    first, second = np.triu_indices(last) if axis.is_number else (np.zeros(last, int), np.arange(last))
    first, second = first[1:], second[1:]
    # These weights give every product the same noise, under the Gaussian mechanism.
    weights = np.where(first == 0, products.constant, np.where(first == second, 0.5**0.5, 1))
    columns = _local(axis, axis.nodes)
    features = weights[:, None] * columns[first] * columns[second]
    target = weights * local.means[first, second] / (1 - missing)
    noise = np.outer(weights, weights) * local.noise_covariance(first, second) / (1 - missing) ** 2
    solve = _number if axis.is_number else _factor
    nodes, mass, own, own_size = solve(axis, _Measured(features, target, noise, nobs), weights, (first, second))

    columns = _local(axis, nodes)
    own = _centred(own * weights, own * weights @ (columns[first] * columns[second]) @ mass)
    directions, spreads = principal_axes(columns[1:-1], mass)
    basis_size = np.full(len(spreads), penalty.MAIN_EFFECT)
    if axis.is_number:
        directions, basis_size[1:] = directions / spreads[:, None], penalty.SHAPE
    basis = _centred(directions, directions @ columns[1:-1] @ mass)
    measured = basis.copy()
    measured[:, -1] *= missing**2 / (missing**2 + 4 * missing_noise) if missing else 0
    pairs = np.concatenate([[0], first, [0]]), np.concatenate([[0], second, [last]])
    if missing:
        nodes, mass = np.append(nodes, np.nan), np.append(mass * (1 - missing), missing)
        basis, measured, own = (_with_missing(forms, missing) for forms in (basis, measured, own))
        basis_size, own_size = np.append(basis_size, penalty.MISSING), np.append(own_size, penalty.SHARE)
    return Marginal(axis, nodes, mass, basis, measured, basis_size, pairs, own, own_size)


def _centred(forms: Array, means: Array) -> Array:
    """Forms in (1, …, missing) that subtract the mean where the variable is present, and are 0 elsewhere."""
    return np.column_stack([-means, forms, means])


def _with_missing(forms: Array, share: float) -> Array:
    indicator = np.zeros(forms.shape[1])
    indicator[[0, -1]] = -share, 1
    return np.vstack([forms, indicator])


def _floored(share: float, noise: float, nobs: int) -> float:
    return max(share, _LEAST_SHARE * np.sqrt(max(noise, 0)), 1e-3 / nobs)


@dataclass(frozen=True, eq=False)
class _Measured:
    """Functions of a variable at its nodes, their noisy means where it is present, and that noise's covariance."""

    features: Array
    target: Array
    noise: Array
    nobs: int

    def means_of(self, functions: Array) -> tuple[Array, Array]:
        """The least noisy estimates of the means of functions in the features' span, and their variances."""
        centre, offset = self.features.mean(axis=1), functions.mean(axis=1)
        forms = np.linalg.lstsq(self.features.T - centre, functions.T - offset, rcond=1e-10)[0].T
        return offset + forms @ (self.target - centre), np.einsum("af,fg,ag->a", forms, self.noise, forms).clip(0)


def _factor(axis: Axis, measured: _Measured, *_: object) -> tuple[Array, Array, Array, Array]:
    shares, noise = measured.means_of(np.eye(len(axis.nodes)))
    mass = np.array([_floored(share, variance, measured.nobs) for share, variance in zip(shares, noise, strict=True)])
    mass /= mass.sum()
    directions, _spreads = principal_axes(measured.features, mass)
    directions = directions / np.abs(directions @ measured.features).max(axis=1, keepdims=True)
    return axis.nodes, mass, directions, np.full(len(directions), penalty.SHARE)


def _number(
    axis: Axis, measured: _Measured, weights: Array, pairs: tuple[Array, Array]
) -> tuple[Array, Array, Array, Array]:
    """Start from a normal law cut at the bounds, and bend it to the higher moments as far as the noise allows."""
    low, span = axis.nodes[0], np.ptp(axis.nodes)
    unit = (axis.nodes - low) / span
    (mean,), (mean_noise,) = measured.means_of(unit[None])
    (variance,), (variance_noise,) = measured.means_of((unit[None] - mean) ** 2)
    mean = np.clip(mean, *(edge := _floored(0.0, mean_noise, measured.nobs)) * np.array([1, -1]) + [0, 1])
    spread = np.sqrt(max(variance, np.sqrt(variance_noise), edge * 1e-6))

    nodes = np.union1d(axis.nodes, low + span * _where_the_mass_is(unit, mean, spread))
    unit = (nodes - low) / span
    widths = np.gradient(unit)
    start = np.log(widths) - (unit - mean) ** 2 / (2 * spread**2)
    columns = _local(axis, nodes)
    features = weights[:, None] * columns[pairs[0]] * columns[pairs[1]]

    # A little mass everywhere keeps the high powers from being scaled by the bulk alone.
    tails = 0.2 * min(spread**2, 0.25)
    reference = (1 - tails) * softmax(start) + tails * widths / widths.sum()
    directions, spreads = principal_axes(features, reference)
    own = directions / spreads[:, None]
    size = np.where(np.arange(len(own)) < 2, penalty.MAIN_EFFECT, penalty.SHAPE)
    rho = penalty.ridge(np.einsum("af,fg,ag->a", own, measured.noise, own).clip(0), np.ones(1), size, measured.nobs)
    statistics = own @ (features - measured.target[:, None])
    return nodes, _tilt(start, statistics, rho, measured.nobs), own, size


def _where_the_mass_is(unit: Array, mean: float, spread: float) -> Array:
    """More nodes, on a scale from 0 to 1, for a number that fills little of its range."""
    if spread > 3 * np.diff(unit).max():
        return np.empty(0)
    # A skewed number piles up against a bound, where its log changes quickly.
    near = spread * np.geomspace(0.01, 0.25, 7)
    edges = [near if mean < 2 * spread else [], 1 - near if mean > 1 - 2 * spread else []]
    extra = np.concatenate([mean + spread * np.linspace(-6, 6, 37), *edges])
    return extra[(np.abs(extra[:, None] - unit).min(axis=1) > spread / 200) & (extra > 0) & (extra < 1)]


def _tilt(start: Array, statistics: Array, rho: Array, nobs: int) -> Array:
    """The law ∝ exp(start + η·T) under which T, already less its target, has a mean as near 0 as ρ allows."""

    def law(eta: Array) -> tuple[float, Array]:
        log_mass = start + eta @ statistics
        mass = np.exp(log_mass - log_mass.max())
        return log_mass.max() + np.log(mass.sum()), mass / mass.sum()

    def evaluate(eta: Array) -> tuple[float, Array]:
        log_total, mass = law(eta)
        return log_total + rho @ eta**2 / 2, statistics @ mass + rho * eta

    def curvature(eta: Array) -> Curvature:
        mass = law(eta)[1]
        centred = statistics - (statistics @ mass)[:, None]
        return Curvature(centred * mass @ centred.T + np.diag(rho))

    return np.maximum(law(minimise(evaluate, curvature, np.zeros(len(rho)), 1e-5 / nobs, patience=1))[1], 1e-300)
