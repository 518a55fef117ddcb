"""Fit the law of one variable alone. The joint fit starts from the product of these."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from maskedglm.estimators.law import ridge
from maskedglm.estimators.law.inputs import Axis, Products
from maskedglm.estimators.law.marginal import Marginal, local_columns, local_forms
from maskedglm.estimators.newton import Curvature, minimise
from maskedglm.moments import Array

# No share is put under this many SDs of its noise.
_LEAST_SHARE = 0.25
# Directions with less than this share of the leading one's variance are rounding error, or repeat others.
_RANK = 1e-13


class _OwnProducts:
    """The products of a variable's columns with one another and with 1, among the rows that have it."""

    def __init__(self, axis: Axis, products: Products) -> None:
        self.axis, self.nobs, self._own_columns = axis, products.nobs, local_columns(axis, axis.nodes)
        local, self.last = products.transform(local_forms(axis, products)), len(axis.columns) + 1
        measured, self.missing_noise = local.means[0, self.last], local.noise_sd()[0, self.last] ** 2
        least = self.floored(0.0, self.missing_noise)
        self.missing = float(np.clip(measured, least, 1 - least)) if self.missing_noise or measured else 0.0

        # A factor's products with itself only repeat its means.
        pairs = np.triu_indices(self.last) if axis.is_number else (np.zeros(self.last, int), np.arange(self.last))
        self.first, self.second = pairs[0][1:], pairs[1][1:]
        # These weights give every product the same noise, under the Gaussian mechanism.
        self.weights = np.where(self.first == 0, products.constant, np.where(self.first == self.second, 0.5**0.5, 1))
        present = self.weights / (1 - self.missing)
        self.means = present * local.means[self.first, self.second]
        self.noise = np.outer(present, present) * local.noise_covariance(self.first, self.second)

    def floored(self, share: float, noise: float) -> float:
        return max(share, _LEAST_SHARE * np.sqrt(noise), 1e-3 / self.nobs)

    def columns_at(self, nodes: Array) -> Array:
        # A variable is nearly always asked for at its own nodes, and several times.
        return self._own_columns if np.array_equal(nodes, self.axis.nodes) else local_columns(self.axis, nodes)

    def at(self, nodes: Array) -> Array:
        columns = self.columns_at(nodes)
        return self.weights[:, None] * columns[self.first] * columns[self.second]

    def noise_of(self, forms: Array) -> Array:
        return np.einsum("af,fg,ag->a", forms, self.noise, forms).clip(0)

    def means_of(self, functions: Array) -> tuple[Array, Array]:
        """The least noisy estimates of the means of functions of the nodes, and their variances."""
        products = self.at(self.axis.nodes)
        centre, offset = products.mean(axis=1), functions.mean(axis=1)
        forms = np.linalg.lstsq(products.T - centre, functions.T - offset, rcond=1e-10)[0].T
        return offset + forms @ (self.means - centre), self.noise_of(forms)


@dataclass(frozen=True, eq=False)
class _Present:
    """The law where the variable is present. Its statistics are `forms` in the own products, with η of about `size`."""

    nodes: Array
    mass: Array
    forms: Array
    size: Array


def fit_marginal(axis: Axis, products: Products) -> Marginal:
    measured = _OwnProducts(axis, products)
    present = _number(measured) if axis.is_number else _factor(measured)
    nodes, mass, missing = present.nodes, present.mass, measured.missing
    own, own_size = _centred(present.forms * measured.weights, present.forms @ measured.at(nodes) @ mass), present.size
    pairs = np.concatenate([[0], measured.first, [0]]), np.concatenate([[0], measured.second, [measured.last]])

    columns = measured.columns_at(nodes)[1:-1]
    directions, spreads = _principal_axes(columns, mass)
    basis_size = np.full(len(spreads), ridge.MAIN_EFFECT)
    if axis.is_number:
        directions, basis_size[1:] = directions / spreads[:, None], ridge.SHAPE
    basis = _centred(directions, directions @ columns @ mass)
    as_measured = basis.copy()
    as_measured[:, -1] *= missing**2 / (missing**2 + 4 * measured.missing_noise) if missing else 0
    if missing:
        nodes, mass = np.append(nodes, np.nan), np.append(mass * (1 - missing), missing)
        basis, as_measured, own = (_with_missing(forms, missing) for forms in (basis, as_measured, own))
        basis_size, own_size = np.append(basis_size, ridge.MISSING), np.append(own_size, ridge.SHARE)
    doubtful = missing**2 < 4 * measured.missing_noise
    return Marginal(axis, nodes, mass, basis, as_measured, basis_size, pairs, own, own_size, doubtful)


def _principal_axes(columns: Array, mass: Array) -> tuple[Array, Array]:
    """Orthonormal directions, as rows, in which centred columns are uncorrelated; and their SDs, falling."""
    directions, spreads, _ = np.linalg.svd((columns - (columns @ mass)[:, None]) * np.sqrt(mass), full_matrices=False)
    kept = spreads**2 > _RANK * spreads[0] ** 2
    return directions.T[kept], spreads[kept]


def _centred(forms: Array, means: Array) -> Array:
    """Forms in (1, …, missing) that subtract the mean where the variable is present, and are 0 elsewhere."""
    return np.column_stack([-means, forms, means])


def _with_missing(forms: Array, share: float) -> Array:
    indicator = np.zeros(forms.shape[1])
    indicator[[0, -1]] = -share, 1
    return np.vstack([forms, indicator])


def _factor(measured: _OwnProducts) -> _Present:
    nodes = measured.axis.nodes
    mass = np.array(list(map(measured.floored, *measured.means_of(np.eye(len(nodes))))))
    mass /= mass.sum()
    directions, _ = _principal_axes(measured.at(nodes), mass)
    forms = directions / np.abs(directions @ measured.at(nodes)).max(axis=1, keepdims=True)
    return _Present(nodes, mass, forms, np.full(len(forms), ridge.SHARE))


def _mean_and_spread(measured: _OwnProducts, unit: Array) -> tuple[float, float]:
    """On a scale from 0 to 1. Neither is let nearer to 0 than its noise allows one to say."""
    (mean,), (mean_noise,) = measured.means_of(unit[None])
    (variance,), (variance_noise,) = measured.means_of((unit[None] - mean) ** 2)
    edge = measured.floored(0.0, mean_noise)
    return float(np.clip(mean, edge, 1 - edge)), float(np.sqrt(max(variance, np.sqrt(variance_noise), edge * 1e-6)))


def _number(measured: _OwnProducts) -> _Present:
    """Start from a normal law cut at the bounds, and bend it to the higher moments as far as the noise allows."""
    nodes = measured.axis.nodes
    low, span = nodes[0], np.ptp(nodes)
    mean, spread = _mean_and_spread(measured, (nodes - low) / span)
    nodes = np.union1d(nodes, low + span * _where_the_mass_is((nodes - low) / span, mean, spread))
    unit, products = (nodes - low) / span, measured.at(nodes)
    widths = np.gradient(unit)
    start = np.log(widths) - (unit - mean) ** 2 / (2 * spread**2)

    # A little mass everywhere keeps the high powers from being scaled by the bulk alone.
    tails = 0.2 * min(spread**2, 0.25)
    directions, spreads = _principal_axes(products, (1 - tails) * softmax(start) + tails * widths / widths.sum())
    forms = directions / spreads[:, None]
    size = np.where(np.arange(len(forms)) < 2, ridge.MAIN_EFFECT, ridge.SHAPE)
    rho = ridge.ridge_for(measured.noise_of(forms), np.ones(1), size, measured.nobs)
    return _Present(nodes, _tilt(start, forms @ (products - measured.means[:, None]), rho, measured.nobs), forms, size)


def _where_the_mass_is(unit: Array, mean: float, spread: float) -> Array:
    """More nodes, on a scale from 0 to 1, for a number that fills little of its range."""
    if spread > 3 * np.diff(unit).max():
        return np.empty(0)
    # A skewed number piles up against a bound, where its log changes quickly.
    near = spread * np.geomspace(0.01, 0.25, 7)
    edges = [nodes for nodes, gap in [(near, mean), (1 - near, 1 - mean)] if gap < 2 * spread]
    extra = np.concatenate([mean + spread * np.linspace(-6, 6, 37), *edges])
    return extra[(np.abs(extra[:, None] - unit).min(axis=1) > spread / 200) & (extra > 0) & (extra < 1)]


def _tilt(start: Array, statistics: Array, rho: Array, nobs: float) -> Array:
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
