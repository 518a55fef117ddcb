"""How well a model fits the law of its complete rows."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

from maskedglm.errors import MaskedGLMError, UnavailableError
from maskedglm.estimators.ranking import area_under_curve
from maskedglm.models.derived import Estimates, linear_step, means_at, points_of, slopes_through, with_covariance
from maskedglm.models.design import Points
from maskedglm.models.fit import Fit
from maskedglm.moments import Array

# The AUC depends on the whole shape of the score in each class, and strays about twice as far as other estimates do.
_AUC_ALLOWANCE = 2.0


def _points(fit: Fit, name: str, offered: bool, needs: str) -> Points:
    if not offered:
        raise UnavailableError(f"{name} is for {needs}. Use fit_statistics() to see what this model has.")
    try:
        return points_of(fit, name)
    except MaskedGLMError as error:
        raise UnavailableError(str(error)) from None


def auc(fit: Fit) -> Estimates:
    """At the best coefficients the AUC is flat in them, so only the law's uncertainty counts."""
    points = _points(fit, "auc", len(fit.model.design.outcome.classes) == 2, "an outcome of two classes")
    risks = means_at(fit, fit.estimate.params @ points.design)[-1]
    area, influence = area_under_curve(risks, points.outcomes[0], points.law.weights)
    parts = points.law.covariance(influence[None])
    return Estimates(np.array([area]), parts.total + (_AUC_ALLOWANCE**2 - 1) * parts.model)


def _explained(fit: Fit, points: Points, loss: Callable[[Array], Array], null: Array) -> Estimates:
    """1 − E[loss] / E[null], for a loss of the linear predictors. The null model's fit adds no variance."""
    weights, design = points.law.weights, points.design
    linear, total = fit.estimate.params @ design, null @ weights
    fitted = loss(linear)
    direct = (null * (fitted @ weights) / total - fitted) / total
    slopes = slopes_through(loss, linear, linear_step(fit, points))
    gradient = -np.concatenate([design @ (slope * weights) for slope in slopes]) / total
    return with_covariance(fit, points, np.array([1 - fitted @ weights / total]), gradient[None], direct[None])


def pseudo_r_squared(fit: Fit) -> Estimates:
    """McFadden's."""
    offered = bool(fit.model.design.outcome.classes) and fit.model.choices().get("family") != "poisson"
    points = _points(fit, "prsquared", offered, "a binomial or multinomial model")
    classes = points.classes

    def loss(linear: Array) -> Array:
        means = means_at(fit, linear)
        chances = means if fit.model.has_many_classes else np.vstack([1 - means, means])
        return -xlogy(classes, chances.clip(1e-300)).sum(axis=0)

    return _explained(fit, points, loss, -np.log(classes @ points.law.weights) @ classes)


def r_squared(fit: Fit) -> Estimates:
    points = _points(fit, "rsquared", not fit.model.design.outcome.classes, "an outcome that is a number")
    outcome = points.outcomes[0]
    null = (outcome - outcome @ points.law.weights) ** 2
    return _explained(fit, points, lambda linear: (outcome - means_at(fit, linear)[0]) ** 2, null)


def fit_statistics(fit: Fit, alpha: float) -> pd.DataFrame:
    points_of(fit, "fit_statistics")
    rows = []
    for name, statistic in {"auc": auc, "prsquared": pseudo_r_squared, "rsquared": r_squared}.items():
        try:
            found = statistic(fit)
        except UnavailableError:
            continue
        rows.append(found.frame(pd.Index([name]), alpha))
        if 0 < found.values[0] < 1:
            rows[-1][["lower", "upper"]] = expit(found.log_odds().ends(alpha))
    return pd.concat(rows)


def dispersion(fit: Fit) -> float:
    """statsmodels' `scale`: 1 where the family fixes it, and otherwise Pearson's χ² over the residual rows."""
    model, slopes = fit.model, fit.estimate.params[0, 1:]
    if model.design.outcome.classes or model.choices().get("family") == "poisson":
        return 1.0
    if model.form == "linear" and model.design.affine is not None:
        noisy, residual = model.design.noisy, np.append(1, -slopes)
        variance = residual @ (noisy.corrected if fit.method == "cls" else noisy.observed) @ residual
    else:
        points = model.design.points
        means = model.mean_of(fit.estimate.params[0] @ points.design)
        variance = (points.outcomes[0] - means) ** 2 / model.variance_of(means) @ points.law.weights
    if variance < 0:
        raise UnavailableError("The residual variance is lost in the noise. Use a release with a larger epsilon.")
    return float(variance * fit.nobs / (fit.nobs - len(slopes) - 1))
