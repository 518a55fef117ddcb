"""
The raw rows that a fit to a release stands for, and the ordinary fits to them.

Nothing here uses the package's own estimators, so that a comparison can show their faults.
"""

import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from maskedglm import embedded_r
from maskedglm.errors import DataWarning, MaskedGLMError, unknown_name, warn
from maskedglm.fitting.design import Design
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.mechanisms.strata import is_everyone
from maskedglm.models.base import MaskedModel
from maskedglm.models.generalised import FAMILIES
from maskedglm.moments import Array
from maskedglm.schema.schema import evaluate
from maskedglm.schema.tally import CleanRows
from maskedglm.schema.variables import Variable
from maskedglm.tables.table import Chunk, Table

_NOT_CONVERGED = "The raw fit did not converge, so a covariate may separate the outcome."


@dataclass(frozen=True, eq=False)
class RawRows:
    """
    The rows that are eligible, in the subset and complete in a model's variables, unclipped.

    Attributes
    ----------
    outcomes, regressors : ndarray, shape (columns, rows)
    time : ndarray or None
    weights, uncapped : ndarray or None
        For a weighted release: the weights as it has them, and as the table has them.
    values : dict
        The model's variables.
    design_effect : float
    notes : list of str
        How these rows differ from the release's.
    """

    outcomes: Array
    regressors: Array
    time: Array | None
    weights: Array | None
    uncapped: Array | None
    values: dict[str, Array]
    design_effect: float
    notes: list[str]

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return self.outcomes.shape[1]

    @property
    def classes(self) -> Array:
        """For an outcome that has levels, the position of each row's."""
        return np.arange(1, len(self.outcomes) + 1) @ self.outcomes

    @property
    def relative_weights(self) -> Array:
        """With a mean of 1."""
        return np.ones(self.nobs) if self.weights is None else self.weights / self.weights.mean()


@dataclass
class _Tally:
    """Of a whole table: its rows, those summed, their Σ w/cap, and that sum over missing cells."""

    gaps: Counter[str]
    size: int = 0
    summed: int = 0
    weight: float = 0.0

    def add(self, values: dict[str, Array], weights: Array) -> None:
        self.size += len(weights)
        self.summed += int(np.count_nonzero(weights))
        self.weight += weights.sum()
        self.gaps.update({name: weights @ np.isnan(column) for name, column in values.items()})


def _read(variable: Variable, chunk: Chunk) -> Array:
    """A level that the release lacks was only in rows that it dropped, or took as missing."""
    column = variable.read(chunk[variable.name], strict=False)
    return (
        np.where(np.isin(column, (0, 1)), column, np.nan) if variable.kind == "binary" else column
    )


def _in_subset(design: Design, values: dict[str, Array]) -> Any:
    """As the release's strata have it, which is after clipping."""
    if design.subset is None or is_everyone(design.measurement, design.subset):
        return True
    variables = design.measurement.schema.variables
    return design.subset.holds(
        {
            name: values[name].clip(*variables[name].bounds or (-np.inf, np.inf))
            for name in design.subset.variables
        }
    )


def _read_rows(design: Design, table: Table) -> tuple[Array, Array, dict[str, Array], _Tally]:
    """The model's columns, each row's w/cap, and the variables that were read."""
    measurement, schema = design.measurement, design.measurement.schema
    names = {*design.variables, *schema.sampling.selected_by}
    names |= design.subset.variables if design.subset else set()
    # If incomplete rows were dropped, a gap in any released variable cost the row.
    names |= set() if measurement.keeps_incomplete_rows else set(table.names)
    variables = {name: variable for name, variable in schema.variables.items() if name in names}
    table.check(variables)
    selecting = schema.narrowed([]) if schema.sampling.selected_by else None
    parts, tally = [], _Tally(Counter())
    for chunk in table.chunks({name: variable.column_type for name, variable in variables.items()}):
        values = {name: _read(variable, chunk) for name, variable in variables.items()}
        with np.errstate(all="ignore"):
            columns = np.array([evaluate(column, values) for _, column in design.named_columns])
        weights = CleanRows(selecting, chunk, strict=False).weights if selecting else None
        weights = np.ones(columns.shape[1]) if weights is None else weights
        tally.add(values, weights)
        kept = np.isfinite(columns).all(axis=0) & (weights > 0) & _in_subset(design, values)
        if not measurement.keeps_incomplete_rows:
            kept &= ~np.isnan(list(values.values())).any(axis=0)
        parts.append(np.vstack([columns, weights, *values.values()])[:, kept])
    count = len(design.named_columns)
    rows = np.hstack(parts) if parts else np.empty((count + 1 + len(variables), 0))
    return rows[:count], rows[count], dict(zip(variables, rows[count + 1 :], strict=True)), tally


def _other_people(measurement: Measurement, tally: _Tally, usable: int) -> str | None:
    """How the raw rows differ from the release's, by more than its noise explains."""
    rows, what, slack = tally.size, "rows", 0.0
    if not measurement.keeps_incomplete_rows:
        rows, what = usable, "usable rows"
    elif measurement.guarantee.hides_count:
        rows, slack = tally.summed, 4.5 * measurement.nobs_error + 0.5
    if abs(rows - measurement.nobs) > slack:
        about = "about " * bool(slack)
        return f"The raw data have {rows:,} {what} and the release {about}{measurement.nobs:,}"
    if not measurement.keeps_incomplete_rows:
        return None
    reach = 4 * getattr(measurement, "total_sd", measurement.sigma.max()) + 0.5
    for name, share in measurement.describe().missing.items():
        if name in tally.gaps and abs(share * tally.weight - tally.gaps[name]) > reach:
            lacking = tally.gaps[name] / tally.weight * tally.summed
            return (
                f"The raw data lack {name} in {lacking:,.0f} rows and the release in about "
                f"{share * tally.summed:,.0f}"
            )
    return None


def raw_rows(design: Design, table: Table) -> RawRows:
    """The people of a model's fit, from the table that was masked."""
    columns, weights, values, tally = _read_rows(design, table)
    schema, count, end = design.measurement.schema, len(design.outcome.columns), len(design.labels)
    too_few = len(weights) < len(columns) + 2
    is_miscoded = design.outcome.classes and not np.isin(columns[:count], (0, 1)).all()
    if too_few or is_miscoded or not np.ptp(columns[:count], axis=1).any():
        raise MaskedGLMError(
            "The raw data are not the table behind this release: their outcome is constant or not "
            "0/1, or too few rows have the release's levels. Pass the table that was masked."
        )
    notes = []
    if difference := _other_people(design.measurement, tally, len(weights)):
        notes.append(
            f"{difference}, so they are not quite the same people. If the release was made with "
            "missing codes or a codebook, give them here too."
        )
        warn(notes[-1], DataWarning)
    used = {name: column for name, column in values.items() if name in design.variables}
    if clipped := [name for name in used if _is_outside(used[name], schema.variables[name])]:
        notes.append(
            f"The release clipped {', '.join(clipped)} and the raw fits do not, which adds to the "
            "gap."
        )
    weight = schema.sampling.weights
    return RawRows(
        columns[:count],
        columns[count:end],
        columns[end] if design.outcome.time else None,
        weights if weight else None,
        values[weight] if weight else None,
        used,
        schema.sampling.design_effect or 1.0,
        notes,
    )


def _is_outside(values: Array, variable: Variable) -> bool:
    low, high = variable.bounds or (-np.inf, np.inf)
    return bool(np.any((values < low) | (values > high)))


# From rows whose regressors are standardised: the model's coefficients, and their covariance.
_Fitter = Callable[[RawRows], tuple[Array, Array]]


def _generalised(model: MaskedModel, rows: RawRows) -> tuple[Array, Array]:
    """Sandwich errors, as a release's are. An unweighted logistic model has its usual ones."""
    from statsmodels.genmod.generalized_linear_model import GLM

    family = getattr(model, "family", None) or FAMILIES[str(model.kind.family)]()
    design, options = np.vstack([np.ones(rows.nobs), rows.regressors]).T, {}
    if rows.time is not None:
        # An event at time 0 counts, and adds no person-time.
        options["exposure"] = rows.time.clip(1e-9 * rows.time.mean())
    outcome, weights = rows.outcomes[0], rows.relative_weights
    flat = np.zeros(design.shape[1])
    flat[0] = family.link(weights @ outcome / np.sum(weights * options.get("exposure", 1)))
    is_plain = model.kind.closed_form == "logistic" and rows.weights is None
    # Steps from a flat start can overshoot. Those from statsmodels' own can leave a link's range.
    for start in (None, flat):
        with suppress(ValueError):
            fit = GLM(outcome, design, family, var_weights=weights, **options).fit(
                start, cov_type="nonrobust" if is_plain else "HC0", tol=1e-9, tol_criterion="params"
            )
            if fit.converged:
                return fit.params, fit.cov_params()
    raise MaskedGLMError(_NOT_CONVERGED)


def _ordered(rows: RawRows) -> tuple[Array, Array]:
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    weights = rows.relative_weights

    class Weighted(OrderedModel):
        def loglikeobs(self, params: Array) -> Array:
            return weights * super().loglikeobs(params)

    if len(np.unique(rows.classes)) <= len(rows.outcomes):
        raise MaskedGLMError("No raw row has one of the outcome's levels. Merge it with another.")
    model = Weighted(rows.classes.astype(int), rows.regressors.T, distr="logit")
    fit = model.fit(method="bfgs", gtol=1e-6, maxiter=1000, disp=False)
    if not fit.mle_retvals["converged"]:
        raise MaskedGLMError(_NOT_CONVERGED)
    if rows.weights is None:
        return fit.params, fit.cov_params()
    influence = model.score_obs(fit.params) @ fit.cov_params()
    return fit.params, influence.T @ influence


def _hazards(rows: RawRows) -> tuple[Array, Array]:
    from statsmodels.duration.hazard_regression import PHReg

    if rows.weights is not None:
        return _weighted_hazards(rows)
    fit = PHReg(rows.time, rows.regressors.T, rows.outcomes[0], ties="efron").fit()
    return fit.params, fit.cov_params()


def _weighted_hazards(rows: RawRows) -> tuple[Array, Array]:
    """
    Cox's model with Efron's ties, weights and sandwich errors, as R's coxph has it. PHReg takes no
    weights.

    The k-th of d events at one time sees those d with their risks multiplied by 1 − k/d, and
    counts with their mean weight.
    """
    regressors, weights, died = rows.regressors.T, rows.relative_weights, rows.outcomes[0] == 1
    times, place = np.unique(np.asarray(rows.time), return_inverse=True)
    at = np.sort(place[died])
    ties = np.bincount(at, minlength=len(times)).clip(1)
    gone = ((np.arange(len(at)) - np.searchsorted(at, at)) / ties[at])[:, None]

    def by_time(values: Array, places: Array) -> Array:
        return np.column_stack([np.bincount(places, column, len(times)) for column in values.T])

    counted = by_time(weights[died, None], place[died])[at] / ties[at, None]
    with_ones = np.column_stack([np.ones(rows.nobs), regressors])
    slopes = np.zeros(regressors.shape[1])
    for _ in range(50):
        risk = np.exp(regressors @ slopes)
        terms = (weights * risk)[:, None] * with_ones
        at_risk = by_time(terms, place)[::-1].cumsum(axis=0)[::-1]
        # For each event: the total risk, and then its products with the regressors.
        seen = at_risk[at] - gone * by_time(terms[died], place[died])[at]
        means = seen / seen[:, :1]
        steps = counted / seen[:, :1] * means
        # For each row: Σ of the hazard's steps, and then of their products with the means.
        met = by_time(steps, at).cumsum(axis=0)[place]
        met -= died[:, None] * by_time(gone * steps, at)[place]
        own_mean = (by_time(means[:, 1:], at) / ties[:, None])[place]
        scores = died[:, None] * (regressors - own_mean)
        scores -= risk[:, None] * (met[:, :1] * regressors - met[:, 1:])
        information = (regressors.T * (weights * risk * met[:, 0])) @ regressors
        information -= (counted * means[:, 1:]).T @ means[:, 1:]
        influence = weights[:, None] * scores @ np.linalg.inv(information)
        if np.abs(step := influence.sum(axis=0)).max() < 1e-9:
            return slopes, influence.T @ influence
        slopes = slopes + step / max(np.abs(step).max(), 1)
    raise MaskedGLMError(_NOT_CONVERGED)


def _on_a_common_scale(fitter: _Fitter, model: MaskedModel, rows: RawRows) -> tuple[Array, Array]:
    """The regressors are standardised, since the libraries stop on an absolute change."""
    mean, scale = rows.regressors.mean(axis=1), rows.regressors.std(axis=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        params, covariance = fitter(
            replace(rows, regressors=(rows.regressors - mean[:, None]) / scale[:, None])
        )
    back, slopes = np.eye(len(params)), model.kind.has_intercept + np.arange(len(mean))
    back[slopes, slopes] = 1 / scale
    if model.kind.has_intercept:
        back[0, slopes] = -mean / scale
    elif model.extra_names():
        # The first threshold stands for minus the intercept.
        back[len(mean), slopes] = mean / scale
    variances = np.diag(back @ covariance @ back.T)
    if not np.all(np.isfinite(params) & (variances > 0)):
        raise MaskedGLMError(_NOT_CONVERGED)
    return back @ params, np.sqrt(rows.design_effect * variances)


def _in_r(model: MaskedModel, rows: RawRows) -> tuple[Array, Array]:
    kind, regressors = model.kind, rows.regressors.T
    weights = None if rows.weights is None else rows.relative_weights
    if is_of_hazards(model) and rows.time is not None:
        params, errors = embedded_r.coxph(rows.time, rows.outcomes[0], regressors, weights)
    elif model.design.outcome.is_ordinal:
        # R's thresholds are on another scale, so they are left out.
        slopes = embedded_r.polr(rows.classes, regressors, weights)
        params, errors = np.hstack([slopes, np.full((2, len(rows.outcomes)), np.nan)])
    else:
        family = str(kind.family), str(kind.link)
        robust = kind.closed_form != "logistic"
        params, errors = embedded_r.glm(
            rows.outcomes[0], regressors, *family, rows.time, weights, robust
        )
    return params, errors * np.sqrt(rows.design_effect)


def check_engine(engine: str) -> None:
    """Refuse one that is unknown, or that cannot be started."""
    if engine not in ("statsmodels", "r"):
        raise unknown_name(engine, ["statsmodels", "r"], "engine")
    if engine == "r":
        embedded_r.robjects()


def is_of_hazards(model: MaskedModel) -> bool:
    """Whether a model has a time, and a baseline hazard in place of an intercept."""
    return model.design.outcome.time is not None and not model.kind.has_intercept


def raw_fit(model: MaskedModel, rows: RawRows, engine: str) -> tuple[Array, Array]:
    """The coefficients and standard errors of the ordinary fit to some raw rows."""
    if len(constant := np.flatnonzero(np.ptp(rows.regressors, axis=1) == 0)):
        name = model.design.names[constant[0]]
        raise MaskedGLMError(f"{name} is constant in the raw rows. Leave it out.")
    if engine == "r":
        return _in_r(model, rows)
    if is_of_hazards(model):
        return _on_a_common_scale(_hazards, model, rows)
    fitter = _ordered if model.design.outcome.is_ordinal else partial(_generalised, model)
    return _on_a_common_scale(fitter, model, rows)


def raw_survival(rows: RawRows, inside: Array, times: Array) -> tuple[Array, Array]:
    """
    Kaplan and Meier's estimate for the rows `inside`, with its sandwich standard error. Without
    weights that is Greenwood's. Both are NaN after the last row has left.
    """
    from statsmodels.duration.survfunc import SurvfuncRight

    time, event = np.asarray(rows.time)[inside], rows.outcomes[0, inside]
    weights = rows.relative_weights[inside]
    estimates, errors = np.full((2, len(times)), np.nan)
    if not inside.any():
        return estimates, errors
    curve = SurvfuncRight(time, event, freq_weights=weights)
    survival = np.append(1, curve.surv_prob)
    # Each begins with a place for the time before any event.
    per_survivor = np.append(0, 1 / (curve.n_risk - curve.n_events).clip(1e-12))
    expected = np.cumsum(per_survivor * np.append(0, curve.n_events / curve.n_risk))
    for k in np.flatnonzero(times <= time.max()):
        seen = np.searchsorted(curve.surv_times, np.minimum(time, times[k]), side="right")
        influence = expected[seen] - event * (time <= times[k]) * per_survivor[seen]
        estimates[k] = survival[seen.max()]
        errors[k] = estimates[k] * np.linalg.norm(weights * influence)
    return estimates, errors * np.sqrt(rows.design_effect)
