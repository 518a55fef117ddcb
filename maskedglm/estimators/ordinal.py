"""Proportional odds (McCullagh 1980) on weighted points: P(y ≤ j | x) = expit(c_j − xβ)."""

import numpy as np
from scipy.special import expit, logit

from maskedglm.estimators.newton import Curvature, minimise
from maskedglm.estimators.weighted import Orthonormal, Regression
from maskedglm.moments import Array

_TOLERANCE = 1e-14


def thresholds_of(params: Array) -> Array:
    """The c_j from statsmodels' parameters, which are the first and the log of each step."""
    return np.cumsum(np.append(params[0], np.exp(params[1:])))


def class_shares(thresholds: Array, linear: Array) -> Array:
    """P(y = j), with shape (classes, points)."""
    return np.diff(expit(np.r_[-np.inf, thresholds, np.inf][:, None] - linear), axis=0)


def proportional_odds(classes: Array, basis: Orthonormal) -> Regression:
    """
    The maximum of E[log P(y | x)], for `classes` that number each point's from 0.

    The parameters are an intercept of 0, the slopes, and the thresholds as `thresholds_of` takes
    them. The search is in (β, c), where the log-likelihood is concave.
    """
    columns, weights = basis.design[1:], basis.weights
    width, count = len(columns), classes.max()
    # The upper end of each point's class is upper·(β, c), and the lower end likewise.
    upper = np.vstack([-columns, classes == np.arange(count)[:, None]])
    lower = np.vstack([-columns, classes - 1 == np.arange(count)[:, None]])

    def parts(params: Array) -> tuple[Array, Array, Array, Array]:
        """The chance of each point's class, the chances below its two ends, and its score."""
        high = np.where(classes < count, expit(params @ upper), 1)
        low = np.where(classes > 0, expit(params @ lower), 0)
        chance = np.maximum(high - low, 1e-300)
        return chance, high, low, (upper * (high * (1 - high)) - lower * (low * (1 - low))) / chance

    def evaluate(params: Array) -> tuple[float, Array]:
        if np.any(np.diff(params[width:]) <= 0):
            return np.inf, np.full(len(params), np.nan)
        chance, _, _, scores = parts(params)
        return float(-np.log(chance) @ weights), -scores @ weights

    def curvature(params: Array) -> Curvature:
        chance, high, low, scores = parts(params)
        bends = [end * (1 - end) * (1 - 2 * end) * weights / chance for end in (high, low)]
        return Curvature(
            scores * weights @ scores.T - upper * bends[0] @ upper.T + lower * bends[1] @ lower.T
        )

    start = np.append(np.zeros(width), logit(np.bincount(classes, weights).cumsum()[:-1]))
    params = minimise(evaluate, curvature, start, _TOLERANCE, patience=2)
    steps = np.diff(params[width:])
    # c₁ takes up the regressors' means, as an intercept would, but with the other sign.
    back = np.zeros((1 + width + count, width + count))
    back[1 : 1 + width, :width] = basis.back[1:, 1:]
    back[1 + width, : width + 1] = *-basis.back[0, 1:], 1
    back[2 + width :, width:] = np.diff(np.eye(count), axis=0) / steps[:, None]
    estimate = back @ params
    estimate[2 + width :] = np.log(steps)
    forth = np.zeros(back.T.shape)
    forth[:width, 1 : 1 + width] = basis.forth[1:, 1:]
    forth[width:, 1 : 1 + width] = -basis.forth[0, 1:]
    forth[width:, 1 + width :] = np.tril(np.ones((count, count))) * np.append(1, steps)
    return Regression(estimate[None], curvature(params).solve(parts(params)[3]), back, forth)
