"""Weighted points, and the covariance of whatever is estimated from them."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maskedglm.estimators.law.grid import Grid
from maskedglm.estimators.law.inputs import Products
from maskedglm.estimators.law.targets import Targets
from maskedglm.estimators.newton import Curvature
from maskedglm.moments import Array

# How far the mean of a function that the sums say nothing of is taken to be from the law's, in its SDs. It was
# chosen for coverage on real tables, and is not a theorem.
MODEL_ERROR = 0.019


@dataclass(frozen=True, eq=False)
class Solution:
    """A fitted law on all its points. `effective_points` is infinite if they were not sampled."""

    grid: Grid
    weights: Array
    targets: Targets
    nobs: int
    effective_points: float

    @cached_property
    def covariance(self) -> Array:
        """H = Cov(T)."""
        return self.grid.covariance(self.weights)

    @cached_property
    def curvature(self) -> Curvature:
        """H + diag ρ."""
        return Curvature(self.covariance + np.diag(self.targets.ridge + 1e-12 * np.diag(self.covariance).clip(0)))


@dataclass(frozen=True, eq=False)
class Covariance:
    """The sources of an estimate's error. `model` allows for what the sums do not say of the rows."""

    sampling: Array
    noise: Array
    model: Array
    integration: Array

    @property
    def total(self) -> Array:
        total = self.sampling + self.noise + self.model + self.integration
        return (total + total.T) / 2


@dataclass(frozen=True, eq=False)
class Law:
    """
    The law of some variables over all rows, or over those that meet a condition.

    Attributes
    ----------
    values : dict
        By variable, its value at each point: a number, a level's position, or NaN for missing.
    weights : ndarray
        They sum to 1.
    share : float
        The share of all rows that these points stand for.
    """

    values: dict[str, Array]
    weights: Array
    share: float
    solution: Solution
    # These points' places among all of the solution's.
    places: Array

    @classmethod
    def of(cls, solution: Solution) -> "Law":
        left, right, (rows, columns) = solution.grid.left, solution.grid.right, solution.weights.shape
        values = {name: np.repeat(m.nodes[left.states[name]], columns) for name, m in left.half.marginals.items()}
        values |= {name: np.tile(m.nodes[right.states[name]], rows) for name, m in right.half.marginals.items()}
        return cls(values, solution.weights.ravel(), 1.0, solution, np.arange(rows * columns))

    @property
    def nobs(self) -> float:
        """The estimated number of rows."""
        return self.solution.nobs * self.share

    def given(self, condition: Array) -> "Law":
        kept = np.flatnonzero(condition)
        weights, values = self.weights[kept], {name: column[kept] for name, column in self.values.items()}
        return Law(values, weights / weights.sum(), self.share * weights.sum(), self.solution, self.places[kept])

    def complete(self, names: Collection[str] | None = None) -> "Law":
        """The law of the rows that have all these variables; by default, all of the law's."""
        return self.given(~np.logical_or.reduce([np.isnan(self.values[name]) for name in names or self.values]))

    def measured(self, functions: Array) -> Products:
        """
        The products of some functions straight from the sums, with all their noise, which the ridge has not damped.

        Each function is replaced by the linear form in the released columns that is nearest to it at these points.
        """
        grid = self.solution.grid
        left, right = np.divmod(self.places, self.solution.weights.shape[1])
        columns = np.vstack([grid.left.basis[:, left], grid.right.basis[:, right]])
        means = columns @ self.weights
        columns -= means[:, None]
        weighted = columns * self.weights
        slopes = np.linalg.lstsq(weighted @ columns.T, weighted @ functions.T, rcond=1e-12)[0].T
        forms = np.column_stack([functions @ self.weights - slopes @ means, slopes])
        return self.solution.targets.products.transform(forms / np.sqrt(self.share))

    def covariance(self, influence: Array) -> Covariance:
        """
        For estimates that move as the mean of `influence`, which has shape (estimates, points).

        An estimate that solves E[s(x, β)] = 0 has the influence ψ = (−E ∂s/∂β)⁻¹ s. With ψ zero on the other points,

            sampling = Cov(ψ) / n        noise = D V Dᵀ,  D = Cov(ψ, T) (H + diag ρ)⁻¹

        D T is the part of ψ that the sums determine. The rest has the mean that the law assumes, so the allowance
        for model error, and the error of sampled points, are multiples of Cov(ψ − D T).
        """
        solution = self.solution
        influence = influence - (influence @ self.weights)[:, None]
        weighted = influence * self.weights
        spread = weighted @ influence.T / self.share
        everywhere, with_statistics = np.zeros(solution.weights.size), []
        for row in weighted:
            everywhere[self.places] = row
            with_statistics.append(solution.grid.sums(everywhere.reshape(solution.weights.shape)))
        crossed = np.array(with_statistics)
        slopes = solution.curvature.solve(crossed.T).T
        # Cov(ψ − D T), simplified by D H = Cov(ψ, T) − D diag ρ.
        rest = spread - slopes @ crossed.T - slopes * solution.targets.ridge @ slopes.T
        noise = slopes @ solution.targets.uncertainty @ slopes.T
        return Covariance(spread / solution.nobs, noise, MODEL_ERROR**2 * rest, rest / solution.effective_points)
