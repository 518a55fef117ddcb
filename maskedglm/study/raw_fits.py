"""A model's columns on the raw table, and the ordinary fits to them."""

import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np

from maskedglm import embedded_r
from maskedglm.errors import DataWarning, MaskedGLMError, unknown_name, warn
from maskedglm.estimators.cls import corrected_least_squares
from maskedglm.estimators.noisy_moments import NoisyMoments
from maskedglm.fitting.checks import covariate_positions
from maskedglm.fitting.design import Design
from maskedglm.moments import Array, Moments
from maskedglm.schema.schema import evaluate
from maskedglm.tables.table import Table

# From the outcome (n,) and the regressors (n, k): the coefficients, intercept first, and their
# standard errors.
Engine = Callable[[Array, Array], tuple[Array, Array]]


def _statsmodels_mle(outcome: Array, regressors: Array) -> tuple[Array, Array]:
    from statsmodels.discrete.discrete_model import Logit

    # Standardised, since Newton's method there stops on an absolute change.
    mean, scale = regressors.mean(axis=0), regressors.std(axis=0)
    back = np.diag([1, *(1 / scale)])
    back[0, 1:] = -mean / scale
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = Logit(
            outcome, np.column_stack([np.ones(len(outcome)), (regressors - mean) / scale])
        ).fit(disp=False)
    if not fit.mle_retvals["converged"]:
        raise MaskedGLMError(
            "statsmodels did not converge, so a covariate may separate the outcome."
        )
    return back @ fit.params, np.sqrt(np.diag(back @ fit.cov_params() @ back.T))


def engine_named(name: str) -> Engine:
    if name not in ("statsmodels", "r"):
        raise unknown_name(name, ["statsmodels", "r"], "engine")
    if name == "statsmodels":
        return _statsmodels_mle
    embedded_r.robjects()
    return embedded_r.glm


def raw_least_squares(design: Design, columns: Array) -> tuple[Array, Array]:
    """cLS with no noise, and NaN for the coefficients that it does not identify."""
    noisy = NoisyMoments(Moments.of(columns), np.zeros((len(columns), len(columns))), 1)
    estimate = corrected_least_squares(noisy, None, with_intercept=True)
    shown = np.full(len(columns), np.nan)
    shown[covariate_positions(design)] = 1
    return shown * estimate.params[0], shown * np.sqrt(np.diag(estimate.cov))


def _complete_rows(
    design: Design, table: Table
) -> tuple[Array, dict[str, Array], int, Counter[str]]:
    """
    The model's columns and variables on the rows that its fit stands for; all rows' count; and
    missing cells'.
    """
    used, variables = design.variables, design.measurement.schema.variables
    # Masked rows are complete in all of the release's columns. Sums keep every row.
    others = set() if design.measurement.backend == "law" else set(table.names)
    variables = {name: variable for name, variable in variables.items() if name in used | others}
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
    return np.concatenate(blocks, axis=1), values, size, gaps


def _other_people(design: Design, complete: int, size: int, gaps: Counter[str]) -> str | None:
    """How the raw rows differ from the release's, by more than its noise explains."""
    measurement = design.measurement
    rows, what = (
        (size, "rows") if design.measurement.backend == "law" else (complete, "usable rows")
    )
    if rows != measurement.nobs:
        return f"The raw data have {rows:,} {what} and the release {measurement.nobs:,}"
    if design.measurement.backend == "moments":
        return None
    released = measurement.describe().missing * size
    reach = 4 * measurement.sigma.max() + 0.5
    name = next(
        (
            name
            for name in released.index
            if name in gaps and abs(released[name] - gaps[name]) > reach
        ),
        None,
    )
    return name and (
        f"The raw data lack {name} in {gaps[name]:,} rows and the release in about "
        f"{released[name]:,.0f}"
    )


def raw_columns(design: Design, table: Table) -> tuple[Array, dict[str, Array], list[str]]:
    """
    On the people that the fit stands for, unclipped: the model's columns, and its variables. Then
    notes.
    """
    columns, values, size, gaps = _complete_rows(design, table)
    too_few = columns.shape[1] < len(columns) + 2
    if too_few or not np.isin(columns[0], (0, 1)).all() or np.ptp(columns, axis=1).min() == 0:
        raise MaskedGLMError(
            "The raw data are not the table behind this release: their outcome is not 0/1, a "
            "column is constant, or too few rows have the release's levels. Pass the table that "
            "was masked."
        )
    notes = []
    if difference := _other_people(design, columns.shape[1], size, gaps):
        notes.append(
            f"{difference}, so they are not quite the same people. If the release was made with "
            "missing codes or a codebook, give them here too."
        )
        warn(notes[-1], DataWarning)
    variables = design.measurement.schema.variables
    if clipped := [
        name
        for name, v in values.items()
        if (ends := variables[name].bounds) and _outside(v, *ends)
    ]:
        notes.append(
            f"The release clipped {', '.join(clipped)} and the raw fits do not, which adds to the "
            "gap."
        )
    return columns, values, notes


def _outside(values: Array, low: float, high: float) -> bool:
    return bool(values.min() < low or values.max() > high)
