"""Set a release's estimates beside those from the raw data."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError, check_positive
from maskedglm.fitting.design import Design
from maskedglm.fitting.fit import METHODS, methods_for
from maskedglm.fitting.summary import confounder_names
from maskedglm.messages import Blank, Call, FormulaCode, Message
from maskedglm.models.logistic import MaskedLogit
from maskedglm.models.results import Results
from maskedglm.moments import Array
from maskedglm.release.release import Release, read_release
from maskedglm.reporting.report import Report, number
from maskedglm.schema.codebook.reading import read_codebook
from maskedglm.study.binary import binary_model
from maskedglm.study.exact import exact_sums, narrowed, quiet_fit
from maskedglm.study.raw_fits import engine_named, raw_columns, raw_least_squares
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import Level, Table

LABELS = {
    "raw_mle": "raw MLE",
    "raw_ls": "raw LS",
    "raw_maxent": "raw maxent",
    **{name: method.removesuffix(" (baseline)") for name, method in METHODS.items()},
}
_SUFFIXES = {"": "estimate", "_se": "std_error", "_lower": "lower", "_upper": "upper"}
# What each fit with no noise is for.
_READING = {
    "raw_maxent": (
        "Raw maxent is maxent on the raw table's exact sums. So raw maxent less raw MLE is the "
        "model's error, and maxent less raw maxent is the noise's."
    ),
    "raw_ls": (
        "Raw LS is cLS with no noise. So raw LS less raw MLE is the model's error, and cLS less "
        "raw LS is the noise's."
    ),
}
KEEP_PRIVATE = (
    "This comparison holds estimates from the raw data, which the guarantee does not cover. Keep "
    "it private."
)
# It gives the coefficients and their standard errors: by name, or all of them with the intercept
# first.
Estimator = Callable[[], tuple[Any, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """
    The result of `compare`.

    Attributes
    ----------
    table : DataFrame
        A row a term. Each fit has its estimate under its name, and columns ending in _se, _lower
        and _upper. For a matrix release they are raw_mle, raw_ls, cls, maxent, naive_ls and
        naive_mle; for a Gaussian one, raw_mle, raw_maxent, maxent, raw_ls and cls. A fit that
        failed is NaN, and `notes` says why.
    notes : list of str
    fit : Results
        The fit to the release by its default method.
    cautions : list of str
        Those of the fits to the release. Each has a `kind`.
    """

    table: pd.DataFrame
    notes: list[str]
    fit: Results
    engine: str
    alpha: float
    cautions: list[Caution] = field(default_factory=list)
    raw_nobs: int | None = None

    @property
    def design(self) -> Design:
        return self.fit.model.design

    def by_estimator(self) -> dict[str, pd.DataFrame]:
        """
        The fits that succeeded.

        Returns
        -------
        dict of DataFrame
            By name, each with `estimate`, `std_error`, `lower` and `upper`.
        """
        return {
            name: pd.DataFrame(
                {column: self.table[name + suffix] for suffix, column in _SUFFIXES.items()}
            )
            for name in self.table
            if name in LABELS and self.table[name].notna().any()
        }

    def _facts(self) -> list[tuple[str, str]]:
        size = [("No. Observations", str(self.fit.nobs))]
        if self.design.measurement.backend == "law":
            size = [
                ("Complete raw rows", str(self.raw_nobs)),
                ("No. Observations", f"{self.fit.nobs} (est.)"),
            ]
        return [
            ("Dep. Variable", self.design.outcome.name),
            ("Event", str(self.fit.event)),
            ("Raw MLE by", "R's glm" if self.engine == "r" else "statsmodels"),
            *size,
            *self.design.measurement.facts(),
            ("Signal strength", f"{self.fit.signal_strength:.1f}"),
        ]

    def summary(self) -> Report:
        """
        Each fit under each term, with its distance from the raw MLE.

        Returns
        -------
        Summary
            With `as_text`, `as_html`, `as_latex` and `as_csv`.
        """
        fits = self.by_estimator()
        rows = [
            [
                "",
                "coef",
                "std err",
                f"[{self.alpha / 2:g}",
                f"{1 - self.alpha / 2:g}]",
                "less raw MLE",
            ]
        ]
        for term in self.table.index:
            rows.append([term, *[""] * 5])
            for name, fit in fits.items():
                gap = fit["estimate"][term] - self.table["raw_mle"][term]
                shown = "" if name == "raw_mle" or np.isnan(gap) else number(gap)
                if not np.isnan(fit["estimate"][term]):
                    rows.append([f"  {LABELS[name]}", *map(number, fit.loc[term]), shown])
        return Report("Raw and Masked Fits", self._facts(), [rows], self.notes)

    def plot(self, ax: Any = None) -> Any:
        """
        Draw a forest plot of the odds ratios.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Figure
        """
        from maskedglm.reporting.forest import forest_plot

        series = {
            LABELS[name]: fit.dropna(subset="estimate") for name, fit in self.by_estimator().items()
        }
        title = f"{self.design.outcome.name} = {self.fit.event}: raw and masked fits"
        return forest_plot(series, title, f"{100 * (1 - self.alpha):g}% Wald interval", True, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def compare(
    formula: str,
    raw: Any,
    release: Any,
    engine: str = "statsmodels",
    *,
    event: Level | None = None,
    alpha: float = 0.05,
    codebook: Any = None,
    missing: Any = None,
) -> Comparison:
    """
    Fit one logistic model to the raw table and to its release, to see the model's error apart from
    the noise's.

    Parameters
    ----------
    formula : str
    raw : DataFrame, Dask DataFrame or path
        The table that was masked. The raw fits hold its rows in memory: for a Gaussian release,
        those that are complete in the model's variables; for a matrix one, those that are complete
        in the release's.
    release : Release or path
    engine : {"statsmodels", "r"}
        What fits the raw MLE. "r" is R's `glm`, through rpy2.
    event, alpha
        As for `logit` and `conf_int`.
    codebook, missing
        As they were given to `mask` or `publish`. A release does not hold the raw table's missing
        codes.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import maskedglm as mg
    >>> raw, declared = mg.datasets.nhanes(), {"bounds": {"age": (18, 80)}, "levels": {"hypertension": ["No", "Yes"]}}
    >>> release = mg.mask(raw, ["hypertension", "age"], **declared, epsilon=1, mechanism="gaussian")
    >>> list(mg.compare("hypertension ~ age", raw, release).by_estimator())
    ['raw_mle', 'raw_maxent', 'maxent', 'raw_ls', 'cls']
    """
    fit_raw = engine_named(engine)
    release = read_release(release) if isinstance(release, str | os.PathLike) else release
    if not isinstance(release, Release):
        raise MaskedGLMError(
            "Give a release or its path last: ",
            Call("compare", Blank("formula"), Blank("raw"), Blank("release")),
            ".",
        )
    model = binary_model(
        formula,
        release,
        event,
        Message("Make a condition of it, as in ", FormulaCode("I(bmi > 30)"), "."),
    )
    table = (
        as_table(raw, missing)
        if codebook is None
        else read_codebook(codebook).reading(raw, missing)
    )
    columns, _, notes = raw_columns(model.design, table)
    return compare_columns(
        model, columns, notes, partial(fit_raw, columns[0], columns[1:].T), engine, alpha, table
    )


def _on_exact_sums(model: MaskedLogit, table: Table) -> tuple[pd.Series, pd.Series]:
    schema = narrowed(model.design.measurement.schema, model.design.variables)
    fit = quiet_fit(model.carried_to(exact_sums(table, schema, strict=False).measurement), "maxent")
    return fit.params, fit.bse


def _side_by_side(
    estimators: dict[str, Estimator], default: Results, alpha: float
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and why any fit is missing from it."""
    names, failures = ["Intercept", *default.model.design.names], []
    table = pd.DataFrame(index=default.params.index)
    for name, estimator in estimators.items():
        try:
            estimate, error = (pd.Series(part, names) for part in estimator())
        except (MaskedGLMError, np.linalg.LinAlgError) as failure:
            estimate = error = np.nan
            reason = failure.message if isinstance(failure, MaskedGLMError) else str(failure)
            failures.append(Message(f"There is no {LABELS[name]} fit: ", reason))
        reach = -ndtri(alpha / 2) * error
        for suffix, values in zip(
            _SUFFIXES, [estimate, error, estimate - reach, estimate + reach], strict=True
        ):
            table[name + suffix] = values
    return table, failures


def compare_columns(
    model: MaskedLogit,
    columns: Array,
    notes: list[str],
    raw_mle: Estimator,
    engine: str,
    alpha: float,
    table: Table | None = None,
) -> Comparison:
    """
    The rest of `compare`, after `raw_columns`. With no `table`, there is no fit to exact sums.
    """
    check_positive("alpha", alpha, below=1)
    design, default = model.design, model.fit()
    cautions = list(default.cautions)

    def masked(method: str) -> tuple[pd.Series, pd.Series]:
        fit = default if method == default.method else quiet_fit(model, method)
        # The signal is the release's, and the default fit has spoken of it.
        cautions.extend([c for c in fit.cautions if c.kind != "weak_signal" and c not in cautions])
        return fit.params, fit.bse

    noiseless: dict[str, tuple[str, Estimator]] = {
        "cls": ("raw_ls", partial(raw_least_squares, design, columns))
    }
    if design.measurement.backend == "law" and table is not None:
        noiseless["maxent"] = "raw_maxent", partial(_on_exact_sums, model, table)
    estimators = {"raw_mle": raw_mle}
    for method in dict.fromkeys([default.method, *methods_for(model)]):
        estimators.update([noiseless[method]] if method in noiseless else [])
        estimators[method] = partial(masked, method)
    found, failures = _side_by_side(estimators, default, alpha)
    adjusted = (
        [f"Every fit adjusts for {', '.join(confounder_names(design))}."]
        if design.confounders
        else []
    )
    reading = [text for name, text in _READING.items() if name in estimators]
    notes = [*cautions, *notes, *failures, *adjusted, *reading, KEEP_PRIVATE]
    return Comparison(found, notes, default, engine, alpha, cautions, columns.shape[1])
