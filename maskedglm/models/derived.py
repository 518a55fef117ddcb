"""Estimates that depend on a fit's coefficients and on the law of its covariates, with the noise of both."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from maskedglm.errors import MaskedGLMError, check_positive
from maskedglm.mechanisms.laws import one_thread
from maskedglm.models.design import Points
from maskedglm.models.fit import Fit
from maskedglm.moments import Array

# In standard errors, for numerical derivatives.
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Estimates:
    """Some `values`, with their covariance."""

    values: Array
    cov: Array

    @property
    def errors(self) -> Array:
        return np.sqrt(np.diag(self.cov).clip(0))

    @property
    def statistics(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.values / self.errors

    @property
    def pvalues(self) -> Array:
        return 2 * ndtr(-np.abs(self.statistics))

    def ends(self, alpha: float) -> Array:
        """Wald intervals, with shape (values, 2)."""
        check_positive("alpha", alpha, below=1)
        return self.values[:, None] + np.outer(self.errors, ndtri(alpha / 2) * np.array([1, -1]))

    def mapped(self, values: Array, jacobian: Array) -> "Estimates":
        """A function of these, by the delta method."""
        return Estimates(values, jacobian @ self.cov @ jacobian.T)

    def log_odds(self) -> "Estimates":
        odds = self.values / (1 - self.values)
        return self.mapped(np.log(odds), np.diag(1 / (self.values * (1 - self.values))))

    def frame(self, index: pd.Index, alpha: float) -> pd.DataFrame:
        lower, upper = self.ends(alpha).T
        return pd.DataFrame({"estimate": self.values, "std_err": self.errors, "lower": lower, "upper": upper}, index)


def points_of(fit: Fit, purpose: str) -> Points:
    if len(fit.positions) <= len(fit.model.design.columns):
        raise MaskedGLMError(
            f"{purpose} needs the intercept and the confounders' coefficients, which this fit lacks. Write '+' for "
            "'|', or use fit(method='maxent')."
        )
    return fit.model.design.points


@lru_cache(maxsize=2)
def _coefficient_influence(fit: Fit) -> Array:
    """
    Each point's influence on the coefficients, so that they have a joint covariance with the law.

    It is that of the ordinary fit to the law. A method with a covariance of its own has it turned to give that.
    """
    points = fit.model.design.points
    influence = fit.model.regress(points).influence
    own = points.law.covariance(influence).total
    scale = np.sqrt(np.diag(own))
    scales = np.outer(scale, scale)
    # Both roots are taken after whitening, so that the answer does not depend on how the columns are coded.
    whiten = np.linalg.inv(np.linalg.cholesky(own / scales))
    values, vectors = np.linalg.eigh(whiten @ (fit.estimate.cov / scales) @ whiten.T)
    turn = np.linalg.solve(whiten, vectors * np.sqrt(values.clip(0)) @ vectors.T @ whiten)
    return turn * scale[:, None] / scale @ influence


def jacobian(function: Callable[[Array], Array], at: Array, steps: Array) -> Array:
    """By central differences, with shape (values, inputs)."""
    moves = np.diag(steps).reshape(len(steps), *at.shape)
    return np.column_stack([(function(at + move) - function(at - move)) for move in moves]) / (2 * steps)


def with_covariance(fit: Fit, value_at: Callable[[Array], Array], direct: Array | None) -> Estimates:
    """
    `value_at(params)`, where `direct` is each point's influence on it at fixed coefficients.

    Its whole influence is direct + (∂value/∂β) ψ_β. With no `direct`, it depends on the coefficients alone.
    """
    params, cov = fit.estimate.params, fit.estimate.cov
    with one_thread():
        slopes = jacobian(value_at, params, _STEP * np.sqrt(np.diag(cov)) + 1e-12 * np.abs(params.ravel()) + 1e-300)
        if direct is None:
            return Estimates(value_at(params), slopes @ cov @ slopes.T)
        influence = direct + slopes @ _coefficient_influence(fit)
        return Estimates(value_at(params), fit.model.design.points.law.covariance(influence).total)


def averaged(fit: Fit, function: Callable[[Array], Array]) -> Estimates:
    """The mean over the complete rows of `function(params)`, which has shape (values, points)."""
    weights = fit.model.design.points.law.weights
    return with_covariance(fit, lambda params: function(params) @ weights, function(fit.estimate.params))


def means_at(fit: Fit, linear: Array) -> Array:
    """From linear predictors (outcomes, points): the mean, or for many classes every class's probability."""
    return fit.model.mean_of(linear.T).T if fit.model.has_many_classes else fit.model.mean_of(linear)
