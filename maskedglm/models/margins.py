"""Marginal effects of a design's columns, as statsmodels defines them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from maskedglm.errors import MaskedGLMError, unknown_name
from maskedglm.expressions.splines import Distribution
from maskedglm.models import summary
from maskedglm.models.derived import Estimates, averaged, jacobian, means_at, points_of, with_covariance
from maskedglm.models.fit import Fit
from maskedglm.moments import Array
from maskedglm.reporting.report import Report, number

_METHODS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}
_PLACES = ("overall", "mean", "median", "zero")


@dataclass(frozen=True, eq=False, repr=False)
class MarginalEffects:
    """
    The result of `Results.get_margeff`.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : ndarray
        One for each regressor; for `mnlogit`, with a column for each class, the base included.
    margeff_cov : ndarray
    """

    fit: Fit
    estimates: Estimates
    margeff_options: dict[str, Any]

    def _shaped(self, values: Array) -> Array:
        return values.reshape(-1, len(self.fit.model.design.columns)).T if self.fit.model.has_many_classes else values

    margeff = property(lambda self: self._shaped(self.estimates.values))
    margeff_se = property(lambda self: self._shaped(self.estimates.errors))
    margeff_cov = property(lambda self: self.estimates.cov)
    tvalues = property(lambda self: self._shaped(self.estimates.statistics))
    pvalues = property(lambda self: self._shaped(self.estimates.pvalues))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and upper ends, along axis 1."""
        return np.stack([self._shaped(end) for end in self.estimates.ends(alpha).T], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row an effect, under statsmodels' headings."""
        design, estimates = self.fit.model.design, self.estimates
        index = pd.Index(design.names)
        if self.fit.model.has_many_classes:
            classes = [f"{design.outcome.name}={level}" for level in design.outcome.classes]
            index = pd.MultiIndex.from_product([classes, design.names], names=["endog", "exog"])
        columns = [estimates.values, estimates.errors, estimates.statistics, estimates.pvalues, estimates.ends(alpha)]
        names = [
            _METHODS[self.margeff_options["method"]],
            "Std. Err.",
            "z",
            "Pr(>|z|)",
            "Conf. Int. Low",
            "Cont. Int. Hi.",
        ]
        return pd.DataFrame(np.column_stack(columns), index, names)

    def summary(self, alpha: float = 0.05) -> Report:
        """The same as a table, with `as_text`, `as_html`, `as_latex` and `as_csv`."""
        frame = self.summary_frame(alpha)
        rows = [["", frame.columns[0], "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]]
        for name, effect, error, statistic, pvalue, *ends in frame.itertuples():
            label = ": ".join(name) if isinstance(name, tuple) else name
            rows.append([label, number(effect), number(error), f"{statistic:.3f}", f"{pvalue:.3f}", *map(number, ends)])
        options, design = self.margeff_options, self.fit.model.design
        facts = [("Dep. Variable", design.outcome.name), ("Method", options["method"]), ("At", options["at"])]
        notes = summary.notes(self.fit)
        used = [name for column in design.columns for name in {(column.term, v) for v in column.polynomial.variables}]
        if len({variable for _, variable in used}) < len(set(used)):
            notes.insert(0, _COLUMN_BY_COLUMN)
        title = f"{self.fit.model.title} Marginal Effects"
        return Report(title, [*facts, *design.measurement.facts()], [rows], notes, [frame])

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


_COLUMN_BY_COLUMN = (
    "As in statsmodels, each column moves alone, even where two come from one variable. For the effect of a variable "
    "through all its terms, use adjusted_risks()."
)


def _effects(fit: Fit, params: Array, design: Array, method: str, dummies: list[int]) -> Array:
    """At each point of `design`, with shape (classes × regressors, points)."""
    linear = params @ design
    means = means_at(fit, linear)
    if fit.model.has_many_classes:
        slopes = np.vstack([np.zeros(len(design)), params])[:, 1:]
        effects = means[:, None] * (slopes[:, :, None] - slopes.T @ means)
    else:
        effects = params[:, 1:, None] * fit.model.slope_of(linear)
    if method.endswith("ex"):
        effects = effects * design[1:]
    if method.startswith("ey"):
        effects = effects / means[:, None]
    for k in dummies:
        without = linear - np.outer(params[:, k], design[k])
        off, on = means_at(fit, without), means_at(fit, without + params[:, k, None])
        effects[:, k - 1] = np.log(on / off) if method.startswith("ey") else on - off
    return effects.reshape(-1, design.shape[1])


def _fixed_columns(names: list[str], atexog: Any) -> dict[int, float]:
    if not isinstance(atexog, Mapping | None):
        raise MaskedGLMError("atexog must be a dict from a column's name, or its position, to the value to hold it at.")
    fixed = {}
    for key, value in (atexog or {}).items():
        if key not in names and key not in range(1, 1 + len(names)):
            raise unknown_name(key, names, "regressor")
        fixed[1 + names.index(key) if key in names else key] = float(value)
    return fixed


def marginal_effects(fit: Fit, at: str, method: str, atexog: Any, dummy: bool, count: bool) -> MarginalEffects:
    if at == "all":
        raise MaskedGLMError("at='all' gives an effect for each person, and a release has none. Use at='overall'.")
    if at not in _PLACES or method not in _METHODS:
        raise unknown_name(at, _PLACES, "place") if method in _METHODS else unknown_name(method, _METHODS, "method")
    if count:
        raise MaskedGLMError(
            "A release does not say which numbers are counts. Leave count out, or use adjusted_risks()."
        )
    if dummy and method.endswith("ex"):
        raise MaskedGLMError(
            f"method={method!r} has no meaning for a 0/1 column. Use 'dydx' or 'eydx' with dummy=True."
        )
    points, columns = points_of(fit, "get_margeff"), fit.model.design.columns
    dummies = [k for k, column in enumerate(columns, 1) if dummy and fit.model.design.is_indicator(column.polynomial)]
    design, weights = points.design, points.law.weights
    if at == "zero":
        design[1:] = 0
    for position, value in _fixed_columns(fit.model.design.names, atexog).items():
        design[position] = value

    def effects(params: Array, where: Array) -> Array:
        return _effects(fit, params, where.reshape(len(design), -1), method, dummies)

    if at == "overall":
        estimates = averaged(fit, lambda params: effects(params, design))
    else:
        place, direct = design @ weights, None
        if at == "median":
            place = np.array([_median(Distribution(row, weights, 1)) for row in design])
        elif at == "mean":
            spread = np.sqrt((design - place[:, None]) ** 2 @ weights)
            direct = jacobian(lambda x: effects(fit.estimate.params, x).ravel(), place, 1e-5 * spread + 1e-9) @ design
        estimates = with_covariance(fit, lambda params: effects(params, place).ravel(), direct)
    return MarginalEffects(fit, estimates, {"at": at, "method": method})


def _median(column: Distribution) -> float:
    levels, positions = np.unique(column.values, return_inverse=True)
    shares = np.bincount(positions, column.weights)
    if len(levels) <= 4:
        return float(levels[np.searchsorted(shares.cumsum(), 0.5)])
    return float(Distribution(levels, shares, 1).quantiles(0.5))
