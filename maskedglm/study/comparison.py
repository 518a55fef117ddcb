"""Set a release's estimates beside those from the raw data."""

import os
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from maskedglm import embedded_r
from maskedglm.cautions import Caution
from maskedglm.errors import DataWarning, MaskedGLMError, check_positive, unknown_name, warn
from maskedglm.estimators.cls import corrected_least_squares
from maskedglm.estimators.noisy_moments import NoisyMoments
from maskedglm.fitting.checks import covariate_positions
from maskedglm.fitting.design import Design
from maskedglm.fitting.fit import METHODS, methods_for
from maskedglm.fitting.summary import confounder_names
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.mechanisms.registry import mechanism_named
from maskedglm.messages import Blank, Call, FormulaCode, Message
from maskedglm.models.logistic import MaskedLogit
from maskedglm.models.results import Results
from maskedglm.moments import Array, Moments
from maskedglm.release.release import Release, read_release
from maskedglm.reporting.report import Report, number
from maskedglm.schema.codebook.parsing import read_codebook
from maskedglm.schema.schema import evaluate
from maskedglm.schema.variables import Bounds
from maskedglm.study.refitting import binary_model, narrowed, quiet_fit
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import Level, Table

_LABELS = {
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
    "This comparison includes estimates from the raw data, which the guarantee does not cover. "
    "Keep it private."
)
# It gives the coefficients and their standard errors: by name, or all of them with the intercept
# first.
_Estimator = Callable[[], tuple[Any, Any]]
# From the outcome (n,) and the regressors (n, k): the coefficients, intercept first, and their
# standard errors.
_Engine = Callable[[Array, Array], tuple[Array, Array]]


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
        """The model's columns, and the release that they are of."""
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
            if name in _LABELS and self.table[name].notna().any()
        }

    def _facts(self) -> list[tuple[str, str]]:
        size = [("No. Observations", str(self.fit.nobs))]
        if self.fit.model.backend.estimates_nobs:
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
        interval = [f"[{self.alpha / 2:g}", f"{1 - self.alpha / 2:g}]"]
        rows = [["", "coef", "std err", *interval, "less raw MLE"]]
        for term in self.table.index:
            rows.append([term, *[""] * 5])
            for name, fit in fits.items():
                gap = fit["estimate"][term] - self.table["raw_mle"][term]
                shown = "" if name == "raw_mle" or np.isnan(gap) else number(gap)
                if not np.isnan(fit["estimate"][term]):
                    rows.append([f"  {_LABELS[name]}", *map(number, fit.loc[term]), shown])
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
            _LABELS[name]: fit.dropna(subset="estimate")
            for name, fit in self.by_estimator().items()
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
        The table that was masked. The raw fits keep its rows in memory: for a Gaussian release,
        those that are complete in the model's variables; for a matrix one, those that are complete
        in the release's.
    release : Release or path
    engine : {"statsmodels", "r"}
        What fits the raw MLE. "r" is R's `glm`, through rpy2.
    event, alpha
        As for `logit` and `conf_int`.
    codebook, missing
        As they were given to `mask` or `publish`. A release does not include the raw table's
        missing codes.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import maskedglm as mg
    >>> raw = mg.datasets.nhanes()[["hypertension", "age"]]
    >>> declared = {"bounds": {"age": (18, 80)}, "levels": {"hypertension": ["No", "Yes"]}}
    >>> release = mg.mask(raw, **declared, epsilon=1, mechanism="gaussian")
    >>> list(mg.compare("hypertension ~ age", raw, release).by_estimator())
    ['raw_mle', 'raw_maxent', 'maxent', 'raw_ls', 'cls']
    """
    fit_raw = _engine_named(engine)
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
    raw_mle = partial(fit_raw, columns[0], columns[1:].T)
    return compare_columns(model, columns, notes, raw_mle, engine, alpha, table)


def _on_exact_sums(model: MaskedLogit, table: Table) -> tuple[pd.Series, pd.Series]:
    measurement = model.design.measurement
    schema = narrowed(measurement.schema, model.design.variables)
    exact = mechanism_named(measurement.mechanism).measure_exactly(table, schema, [], strict=False)
    fit = quiet_fit(model.carried_to(exact.measurement), "maxent")
    return fit.params, fit.bse


def _side_by_side(
    estimators: dict[str, _Estimator], default: Results, alpha: float
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and why any fit is missing from it."""
    names = ["Intercept", *default.model.design.names]
    failures: list[str] = []
    table = pd.DataFrame(index=default.params.index)
    for name, estimator in estimators.items():
        try:
            estimate, error = (pd.Series(part, names) for part in estimator())
        except (MaskedGLMError, np.linalg.LinAlgError) as failure:
            estimate = error = np.nan
            reason = failure.message if isinstance(failure, MaskedGLMError) else str(failure)
            failures.append(Message(f"There is no {_LABELS[name]} fit: ", reason))
        reach = -ndtri(alpha / 2) * error
        figures = [estimate, error, estimate - reach, estimate + reach]
        for suffix, values in zip(_SUFFIXES, figures, strict=True):
            table[name + suffix] = values
    return table, failures


def compare_columns(
    model: MaskedLogit,
    columns: Array,
    notes: list[str],
    raw_mle: _Estimator,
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

    noiseless: dict[str, tuple[str, _Estimator]] = {
        "cls": ("raw_ls", partial(_raw_least_squares, design, columns))
    }
    if default.method == "maxent" and table is not None:
        noiseless["maxent"] = "raw_maxent", partial(_on_exact_sums, model, table)
    estimators = {"raw_mle": raw_mle}
    for method in dict.fromkeys([default.method, *methods_for(model)]):
        if method in noiseless:
            name, estimator = noiseless[method]
            estimators[name] = estimator
        estimators[method] = partial(masked, method)
    found, failures = _side_by_side(estimators, default, alpha)
    adjusted = []
    if design.confounders:
        adjusted.append(f"Every fit adjusts for {', '.join(confounder_names(design))}.")
    reading = [text for name, text in _READING.items() if name in estimators]
    notes = [*cautions, *notes, *failures, *adjusted, *reading, KEEP_PRIVATE]
    return Comparison(found, notes, default, engine, alpha, cautions, columns.shape[1])


def _statsmodels_mle(outcome: Array, regressors: Array) -> tuple[Array, Array]:
    from statsmodels.discrete.discrete_model import Logit

    # Standardised, since Newton's method there stops on an absolute change.
    mean, scale = regressors.mean(axis=0), regressors.std(axis=0)
    back = np.diag([1, *(1 / scale)])
    back[0, 1:] = -mean / scale
    standardised = np.column_stack([np.ones(len(outcome)), (regressors - mean) / scale])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = Logit(outcome, standardised).fit(disp=False)
    if not fit.mle_retvals["converged"]:
        raise MaskedGLMError(
            "statsmodels did not converge, so a covariate may separate the outcome."
        )
    return back @ fit.params, np.sqrt(np.diag(back @ fit.cov_params() @ back.T))


def _engine_named(name: str) -> _Engine:
    if name not in ("statsmodels", "r"):
        raise unknown_name(name, ["statsmodels", "r"], "engine")
    if name == "statsmodels":
        return _statsmodels_mle
    embedded_r.robjects()
    return embedded_r.glm


def _raw_least_squares(design: Design, columns: Array) -> tuple[Array, Array]:
    """cLS with no noise, and NaN for the coefficients that it does not identify."""
    noisy = NoisyMoments(Moments.of(columns), np.zeros((len(columns), len(columns))), 1)
    estimate = corrected_least_squares(noisy, None, with_intercept=True)
    shown = np.full(len(columns), np.nan)
    shown[covariate_positions(design)] = 1
    return shown * estimate.params[0], shown * np.sqrt(np.diag(estimate.cov))


class _RawRows(NamedTuple):
    """
    The model's `columns`, of shape (columns, rows), and its variables' `values`, on the rows that
    its fit stands for. `size` counts all rows, and `gaps` each variable's missing cells.
    """

    columns: Array
    values: dict[str, Array]
    size: int
    gaps: Counter[str]


def _read_raw_rows(design: Design, table: Table) -> _RawRows:
    measurement, used = design.measurement, design.variables
    # If incomplete rows were dropped, a gap in any released variable cost the row.
    others = set() if measurement.keeps_incomplete_rows else set(table.names)
    variables = {
        name: variable
        for name, variable in measurement.schema.variables.items()
        if name in used | others
    }
    table.check(variables)
    blocks, kept, size, gaps = [], [], 0, Counter[str]()
    for chunk in table.chunks({name: variable.column_type for name, variable in variables.items()}):
        # A level that the release lacks was only in rows that it dropped, or took as missing.
        numbers = {
            name: variable.read(chunk[name], strict=False) for name, variable in variables.items()
        }
        columns = np.array([evaluate(polynomial, numbers) for polynomial in design.polynomials])
        complete = np.isfinite(columns).all(axis=0) & ~np.isnan(list(numbers.values())).any(axis=0)
        blocks.append(columns[:, complete])
        kept.append({name: numbers[name][complete] for name in variables if name in used})
        size += len(complete)
        gaps.update({name: int(np.isnan(column).sum()) for name, column in numbers.items()})
    values = {name: np.concatenate([part[name] for part in kept]) for name in kept[0]}
    return _RawRows(np.concatenate(blocks, axis=1), values, size, gaps)


def _other_people(measurement: Measurement, raw: _RawRows) -> str | None:
    """How the raw rows differ from the release's, by more than its noise explains."""
    rows, what = raw.size, "rows"
    if not measurement.keeps_incomplete_rows:
        rows, what = raw.columns.shape[1], "usable rows"
    if rows != measurement.nobs:
        return f"The raw data have {rows:,} {what} and the release {measurement.nobs:,}"
    if not measurement.keeps_incomplete_rows:
        return None
    reach = 4 * measurement.sigma.max() + 0.5
    for name, released in (measurement.describe().missing * raw.size).items():
        if name in raw.gaps and abs(released - raw.gaps[name]) > reach:
            return (
                f"The raw data lack {name} in {raw.gaps[name]:,} rows and the release in about "
                f"{released:,.0f}"
            )
    return None


def raw_columns(design: Design, table: Table) -> tuple[Array, dict[str, Array], list[str]]:
    """The model's unclipped columns and variables, on the people of its fit; and some notes."""
    raw = _read_raw_rows(design, table)
    columns, values = raw.columns, raw.values
    too_few = columns.shape[1] < len(columns) + 2
    if too_few or not np.isin(columns[0], (0, 1)).all() or np.ptp(columns, axis=1).min() == 0:
        raise MaskedGLMError(
            "The raw data are not the table behind this release: their outcome is not 0/1, a "
            "column is constant, or too few rows have the release's levels. Pass the table that "
            "was masked."
        )
    notes = []
    if difference := _other_people(design.measurement, raw):
        notes.append(
            f"{difference}, so they are not quite the same people. If the release was made with "
            "missing codes or a codebook, give them here too."
        )
        warn(notes[-1], DataWarning)
    variables = design.measurement.schema.variables
    if clipped := [name for name in values if _is_outside(values[name], variables[name].bounds)]:
        notes.append(
            f"The release clipped {', '.join(clipped)} and the raw fits do not, which adds to the "
            "gap."
        )
    return columns, values, notes


def _is_outside(values: Array, bounds: Bounds | None) -> bool:
    return bounds is not None and bool(values.min() < bounds[0] or values.max() > bounds[1])
