"""Regressions on weighted points, each with the influence of every point on its coefficients."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from maskedglm.estimators.cls import centred_solution, has_intercept
from maskedglm.estimators.naive import class_probabilities, information
from maskedglm.estimators.newton import Curvature, NoConvergenceError, minimise
from maskedglm.estimators.noisy_moments import NoisyMoments
from maskedglm.moments import Array, Moments

_TOLERANCE = 1e-15


class LinkRangeError(ArithmeticError):
    """The best fit needs a mean, such as a risk over 1, that the family does not allow."""


@dataclass(frozen=True, eq=False)
class Regression:
    """`params` has shape (outcomes, 1 + regressors), and `influence` (params.size, points)."""

    params: Array
    influence: Array


def _whitened(regressors: Array, weights: Array) -> tuple[Array, Array]:
    """An orthonormal design with a constant first, and the matrix that takes its coefficients to the regressors'."""
    mean = regressors @ weights
    centred = regressors - mean[:, None]
    covariance = centred * weights @ centred.T
    scale = np.sqrt(np.diag(covariance))
    whiten = np.linalg.inv(np.linalg.cholesky(covariance / np.outer(scale, scale))) / scale
    back = np.eye(1 + len(mean))
    back[0, 1:], back[1:, 1:] = -whiten @ mean, whiten.T
    return np.vstack([np.ones(len(weights)), whiten @ centred]), back


def multinomial(outcomes: Array, regressors: Array, weights: Array) -> Regression:
    """Solve E[w (y − P(w))] = 0, for the indicators y of every class but the base."""
    design, back = _whitened(regressors, weights)
    weighted, shape = design * weights, (len(outcomes), len(design))
    observed, rooted = outcomes @ weighted.T, design * np.sqrt(weights)

    def evaluate(params: Array) -> tuple[float, Array]:
        probabilities, log_total = class_probabilities(params.reshape(shape) @ design)
        return float(log_total @ weights - params @ observed.ravel()), (probabilities @ weighted.T - observed).ravel()

    def curvature(params: Array) -> Curvature:
        return Curvature(information(rooted, class_probabilities(params.reshape(shape) @ design)[0]))

    start = np.zeros(shape)
    start[:, 0] = np.log(observed[:, 0] / (1 - observed[:, 0].sum()))
    params = minimise(evaluate, curvature, start.ravel(), _TOLERANCE, patience=1)
    residuals = outcomes - class_probabilities(params.reshape(shape) @ design)[0]
    scores = (residuals[:, None] * design).reshape(params.size, -1)
    bread = np.kron(np.eye(len(outcomes)), back) @ curvature(params).solve(np.eye(params.size))
    return Regression(params.reshape(shape) @ back.T, bread @ scores)


def generalised_linear(
    outcome: Array, regressors: Array, weights: Array, family: Any, means: tuple[float, float]
) -> Regression:
    """
    Solve E[w r] = 0, for r = (y − μ) / (v(μ) g′(μ)). `family` is statsmodels', and `means` the range of μ.

    The bread is the observed derivative of that equation, so the sandwich holds if the family is wrong.
    """
    design, back = _whitened(regressors, weights)
    link, variance = family.link, family.variance

    def mean_at(linear: Array) -> Array | None:
        with np.errstate(all="ignore"):
            mean = link.inverse(linear)
        return mean if np.isfinite(mean).all() and means[0] <= mean.min() and mean.max() <= means[1] else None

    def parts(params: Array) -> tuple[Array, Array, Array]:
        """r, its expected slope against the linear predictor, and its observed slope; the slopes negated."""
        mean = mean_at(params @ design)
        if mean is None:
            raise LinkRangeError
        mean = mean.clip(means[0] + 1e-15, means[1] - 1e-15)
        slope, spread = link.deriv(mean), variance(mean)
        expected = 1 / (spread * slope**2)
        bend = variance.deriv(mean) / spread + link.deriv2(mean) / slope
        return (outcome - mean) * expected * slope, expected, expected * (1 + (outcome - mean) * bend)

    def evaluate(params: Array) -> tuple[float, Array]:
        mean = mean_at(params @ design)
        if mean is None:
            return np.inf, np.full(len(params), np.nan)
        deviance = family.deviance(outcome, mean.clip(means[0] + 1e-15, means[1] - 1e-15), freq_weights=weights)
        return deviance / 2 / scale, -design @ (weights * parts(params)[0]) / scale

    def curvature(params: Array) -> Curvature:
        _, expected, observed = parts(params)
        try:
            return Curvature(design * (weights * observed / scale) @ design.T)
        except NoConvergenceError:
            return Curvature(design * (weights * expected / scale) @ design.T)

    average = np.array([outcome @ weights])
    # The dispersion with no regressors. Dividing by it frees the tolerance of the outcome's units.
    scale = float((outcome - average) ** 2 @ weights / variance(average)[0])
    # Every step of the search is taken in these units too.
    unit = float(np.sqrt(scale * variance(average)[0]) * np.abs(link.deriv(average)[0]))
    try:
        start = np.append(link(average), np.zeros(len(regressors)))
        params = minimise(evaluate, curvature, start, _TOLERANCE, patience=1)
    except NoConvergenceError:
        if mean_at(start[:1] + 1e3 * unit * np.array([-1, 1])) is None:
            raise LinkRangeError from None
        raise
    # At the edge of the range, a corner of the bounds holds the fit back, however few people are there.
    linear = params @ design
    margin = 0.01 * np.linalg.norm(params[1:])
    if mean_at(np.array([linear.min() - margin, linear.max() + margin])) is None:
        raise LinkRangeError
    residuals, _, observed = parts(params)
    bread = back @ np.linalg.inv(design * (weights * observed) @ design.T)
    return Regression((back @ params)[None], bread @ (design * residuals))


def least_squares(outcome: Array, regressors: Array, weights: Array) -> Regression:
    design, back = _whitened(regressors, weights)
    params = design @ (weights * outcome)
    return Regression((back @ params)[None], back @ (design * (outcome - params @ design)))


def discriminant(outcomes: Array, regressors: Array, weights: Array) -> Regression:
    """cLS on the points' own moments, which have no noise left in them."""
    columns = np.vstack([outcomes, regressors])
    mean = columns @ weights
    centred = columns - mean[:, None]
    noiseless = NoisyMoments(Moments(1, mean, centred * weights @ centred.T), np.zeros((len(mean),) * 2), len(outcomes))
    params, derivative = centred_solution(noiseless, has_intercept(noiseless))
    influence = derivative.linear @ centred
    for left, right in zip(derivative.left, derivative.right, strict=True):
        influence += (left @ centred) * (right @ centred)
    # From the regressors' means back to zero.
    shift = np.eye(params.shape[1])
    shift[0, 1:] = -mean[len(outcomes) :]
    return Regression(params @ shift.T, np.kron(np.eye(len(params)), shift) @ influence)
