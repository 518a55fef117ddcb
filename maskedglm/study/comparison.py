"""Set a release's estimates beside those from the raw data."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from maskedglm import embedded_r
from maskedglm.errors import DataWarning, MaskedGLMError, WeakSignalWarning, check_positive, unknown_name, warn
from maskedglm.estimators.cls import corrected_least_squares
from maskedglm.estimators.noisy_moments import NoisyMoments
from maskedglm.models.design import Design
from maskedglm.models.logistic import MaskedLogit
from maskedglm.models.results import Results
from maskedglm.models.summary import confounder_names
from maskedglm.moments import Array, Moments
from maskedglm.release.release import Release, read_release
from maskedglm.reporting.report import Report, number
from maskedglm.schema.schema import evaluate
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import Level, Table

LABELS = {
    "raw_mle": "raw MLE",
    "raw_ls": "raw LS",
    "cls": "cLS",
    "maxent": "maxent",
    "naive_ls": "naive LS",
    "naive_mle": "naive MLE",
}
_SUFFIXES = {"": "estimate", "_se": "std_error", "_lower": "lower", "_upper": "upper"}
READING = (
    "Raw LS is cLS with no noise. So raw LS less raw MLE is the model's error, and cLS less raw LS is the noise's.",
    "This comparison holds estimates from the raw data, which the guarantee does not cover. Keep it private.",
)
# From the outcome (n,) and the regressors (n, k): the coefficients, intercept first, and their standard errors.
Engine = Callable[[Array, Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """
    Attributes
    ----------
    table : DataFrame
        A row a term. For each of raw_mle, raw_ls, cls, maxent, naive_ls and naive_mle, the estimate under that
        name, and columns ending in _se, _lower and _upper. A fit that failed is NaN, and `notes` says why.
    """

    table: pd.DataFrame
    notes: list[str]
    # The cLS fit to the release.
    fit: Results
    engine: str
    alpha: float

    @property
    def design(self) -> Design:
        return self.fit.model.design

    def by_estimator(self) -> dict[str, pd.DataFrame]:
        """The fits that succeeded, each with `estimate`, `std_error`, `lower` and `upper`."""
        return {
            name: pd.DataFrame({column: self.table[name + suffix] for suffix, column in _SUFFIXES.items()})
            for name in LABELS
            if self.table[name].notna().any()
        }

    def summary(self) -> Report:
        fits, outcome = self.by_estimator(), self.design.outcome
        headings = ["", "coef", "std err", f"[{self.alpha / 2:g}", f"{1 - self.alpha / 2:g}]", "less raw MLE"]
        rows = [headings]
        for term in self.table.index:
            rows.append([term, *[""] * 5])
            for name, fit in fits.items():
                gap = "" if name == "raw_mle" else number(fit["estimate"][term] - self.table["raw_mle"][term])
                rows.append([f"  {LABELS[name]}", *map(number, fit.loc[term]), gap])
        facts = [
            ("Dep. Variable", outcome.name),
            ("Event", str(outcome.classes[1])),
            ("Raw MLE by", "R's glm" if self.engine == "r" else "statsmodels"),
            ("No. Observations", str(self.design.noisy.moments.nobs)),
            *self.design.measurement.facts(),
            ("Signal strength", f"{self.design.noisy.signal_strength:.1f}"),
        ]
        return Report("Raw and Masked Fits", facts, [rows], self.notes)

    def plot(self, ax: Any = None) -> Any:
        """A forest plot of the odds ratios. Returns the figure."""
        from maskedglm.reporting.forest import forest_plot

        series = {LABELS[name]: fit for name, fit in self.by_estimator().items()}
        title = f"{self.design.outcome.name} = {self.design.outcome.classes[1]}: raw and masked fits"
        return forest_plot(series, title, f"{100 * (1 - self.alpha):g}% Wald interval", True, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()


def _statsmodels_mle(outcome: Array, regressors: Array) -> tuple[Array, Array]:
    from statsmodels.discrete.discrete_model import Logit

    # Standardised, since Newton's method there stops on an absolute change.
    mean, scale = regressors.mean(axis=0), regressors.std(axis=0)
    back = np.diag([1, *(1 / scale)])
    back[0, 1:] = -mean / scale
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = Logit(outcome, np.column_stack([np.ones(len(outcome)), (regressors - mean) / scale])).fit(disp=False)
    if not fit.mle_retvals["converged"]:
        raise MaskedGLMError("statsmodels did not converge, so a covariate may separate the outcome.")
    return back @ fit.params, np.sqrt(np.diag(back @ fit.cov_params() @ back.T))


def _engine(name: str) -> Engine:
    if name not in ("statsmodels", "r"):
        raise unknown_name(name, ["statsmodels", "r"], "engine")
    if name == "statsmodels":
        return _statsmodels_mle
    embedded_r.robjects()
    return embedded_r.glm


def raw_columns(design: Design, table: Table) -> tuple[Array, dict[str, Array], list[str]]:
    """On the release's people, unclipped: the model's columns, and its variables. Then notes."""
    used = set().union(*(polynomial.variables for polynomial in design.polynomials))
    variables = {
        name: v for name, v in design.measurement.schema.variables.items() if name in used or name in table.names
    }
    table.check(variables)
    blocks, kept = [], []
    for chunk in table.chunks({name: variable.column_type for name, variable in variables.items()}):
        # A level that the release lacks was only in rows that it dropped.
        numbers = {name: v.read(chunk[name], strict=False) for name, v in variables.items()}
        columns = np.array([evaluate(polynomial, numbers) for polynomial in design.polynomials])
        complete = np.isfinite(columns).all(axis=0) & ~np.isnan(list(numbers.values())).any(axis=0)
        blocks.append(columns[:, complete])
        kept.append({name: numbers[name][complete] for name in variables if name in used})
    values = {name: np.concatenate([part[name] for part in kept]) for name in kept[0]}
    clipped = [name for name, v in values.items() if (ends := variables[name].bounds) and np.any(v != v.clip(*ends))]
    columns, notes = np.concatenate(blocks, axis=1), []
    if (
        columns.shape[1] < len(columns) + 2
        or not np.isin(columns[0], (0, 1)).all()
        or np.ptp(columns, axis=1).min() == 0
    ):
        raise MaskedGLMError(
            "The raw data are not the table behind this release: their outcome is not 0/1, a column is constant, or "
            "too few rows have the release's levels. Pass the table that was masked."
        )
    if columns.shape[1] != design.noisy.moments.nobs:
        notes.append(
            f"The raw data have {columns.shape[1]:,} usable rows and the release {design.noisy.moments.nobs:,}, so "
            "they are not quite the same people."
        )
        warn(notes[-1], DataWarning)
    if clipped:
        notes.append(f"The release clipped {', '.join(clipped)} and the raw fits do not, which adds to the gap.")
    return columns, values, notes


def compare(
    formula: str,
    raw: Any,
    release: Any,
    engine: str = "statsmodels",
    *,
    event: Level | None = None,
    alpha: float = 0.05,
) -> Comparison:
    """
    Fit one formula to the raw table and to its release, to see the model's error apart from the noise's.

    Parameters
    ----------
    formula : str
    raw : DataFrame, Dask DataFrame or path
        The table that was masked. Its rows that are complete in the release's columns are used, in memory.
    release : Release or path
    engine : {"statsmodels", "r"}
        What fits the raw MLE. "r" is R's `glm`, through rpy2.
    event, alpha
        As for `logit` and `conf_int`.
    """
    fit_raw = _engine(engine)
    release = read_release(release) if isinstance(release, str | os.PathLike) else release
    if not isinstance(release, Release):
        raise MaskedGLMError("Call compare(formula, raw, release), with a Release or its path last.")
    model = MaskedLogit.from_formula(formula, release, event=event)
    columns, _, notes = raw_columns(model.design, as_table(raw))
    return compare_columns(model, columns, notes, partial(fit_raw, columns[0], columns[1:].T), engine, alpha)


def compare_columns(
    model: MaskedLogit,
    columns: Array,
    notes: list[str],
    raw_mle: Callable[[], tuple[Array, Array]],
    engine: str,
    alpha: float,
) -> Comparison:
    check_positive("alpha", alpha, below=1)
    design, corrected = model.design, model.fit()
    names, notes = ["Intercept", *design.names], [*corrected.cautions, *notes]

    def raw_least_squares() -> tuple[Array, Array]:
        noisy = NoisyMoments(Moments.of(columns), np.zeros((len(columns), len(columns))), 1)
        estimate = corrected_least_squares(noisy, None, with_intercept=True)
        return estimate.params[0], np.sqrt(np.diag(estimate.cov))

    def masked(method: str) -> tuple[pd.Series, pd.Series]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", WeakSignalWarning)
            fit = corrected if method == "cls" else model.fit(method)
        notes.extend([caution for caution in fit.cautions if caution.kind != "weak_signal" and caution not in notes])
        return fit.params, fit.bse

    fits: dict[str, Callable[[], tuple[Any, Any]]] = {"raw_mle": raw_mle, "raw_ls": raw_least_squares}
    table = pd.DataFrame(index=corrected.params.index)
    for name, label in LABELS.items():
        try:
            estimate, error = (pd.Series(part, names) for part in fits.get(name, partial(masked, name))())
        except (MaskedGLMError, np.linalg.LinAlgError) as failure:
            estimate = error = np.nan
            notes.append(f"There is no {label} fit: {failure}")
        reach = -ndtri(alpha / 2) * error
        for suffix, values in zip(_SUFFIXES, [estimate, error, estimate - reach, estimate + reach], strict=True):
            table[name + suffix] = values
    adjusted = [f"Every fit adjusts for {', '.join(confounder_names(design))}."] if design.confounders else []
    return Comparison(table, [*notes, *adjusted, *READING], corrected, engine, alpha)
