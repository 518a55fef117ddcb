"""Minimise log Σ exp(η·T) − η·t + ½ Σ ρ η² over one set of points."""

import numpy as np

from maskedglm.estimators.law.grid import Grid
from maskedglm.estimators.newton import Curvature, minimise
from maskedglm.moments import Array


def solve(grid: Grid, means: Array, ridge: Array, start: Array, tolerance: float, *, costly: bool = False) -> Array:
    """If the Hessian is `costly`, it is taken seldom and in single precision."""

    def evaluate(eta: Array) -> tuple[float, Array]:
        log_total, weights = grid.weights(eta)
        return log_total - eta @ means + ridge @ eta**2 / 2, grid.sums(weights) - means + ridge * eta

    def curvature(eta: Array) -> Curvature:
        hessian = grid.covariance(grid.weights(eta)[1], np.float32 if costly else np.float64)
        return Curvature(hessian + np.diag(ridge + (2e-5 if costly else 1e-12) * np.diag(hessian).clip(0)))

    return minimise(evaluate, curvature, start, tolerance, patience=10 if costly else 2)
