"""The table of a study's participants, from a release."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError, check_positive, listing, unknown_name
from maskedglm.estimators.noisy_moments import WEAK_SIGNAL
from maskedglm.fitting.labels import Naming
from maskedglm.formulas.syntax import as_spelled
from maskedglm.law.population import Population
from maskedglm.mechanisms.laws import Columns, law_of, one_thread
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.messages import Argument
from maskedglm.postestimation.table_one_statistics import (
    Figure,
    Group,
    figures_of,
    level_names,
    may_be_whole,
    quartile_at_a_bound,
    share_interval,
    spread_is_swamped,
)
from maskedglm.release.release import as_release
from maskedglm.reporting.paper_table import PaperTable
from maskedglm.reporting.table_one_rows import lay_out
from maskedglm.schema.variables import Variable


@dataclass(frozen=True, eq=False, repr=False)
class TableOne(PaperTable):
    """
    The result of `table_one`, with `as_text`, `as_csv`, `as_latex`, `as_html` and `save`.

    Attributes
    ----------
    table : DataFrame
        `variable`, `level`, `group`, `statistic`, `estimate`, `std_err`, `lower` and `upper`. The
        statistics are `n`, `mean`, `sd`, `q1`, `median`, `q3`, `count`, `share`, `missing` and
        `smd`. Shares run from 0 to 1.
    cautions : list of str
        Each has a `kind`.
    """

    table: pd.DataFrame
    cautions: list[Caution]


def table_one(
    release: Any,
    columns: str | Sequence[str] | None = None,
    by: str | None = None,
    *,
    alpha: float = 0.05,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> TableOne:
    """
    Means, SDs, quartiles, counts, shares and missing shares, overall and by group, with standard
    errors.

    A matrix release gives means, counts and shares, and the overall SD.

    Parameters
    ----------
    release : Release or path
    columns : list of str, optional
        By default, every variable but `by`.
    by : str, optional
        A factor or a 0/1 variable. Rows that lack it count in the overall column alone.
    alpha : float
        For the intervals in `table`.
    labels, units : dict, optional
        By variable, text to show in place of the release's own.

    Returns
    -------
    TableOne

    Examples
    --------
    >>> import maskedglm as mg
    >>> declared = {"bounds": mg.datasets.NHANES_BOUNDS, "levels": mg.datasets.NHANES_LEVELS}
    >>> release = mg.mask(mg.datasets.nhanes(), **declared, epsilon=1, mechanism="gaussian")
    >>> table = mg.table_one(release, ["age", "gender"], by="hypertension").table
    >>> table.query("statistic == 'mean'")["group"].tolist()
    ['Overall', 'No', 'Yes']
    """
    check_positive("alpha", alpha, below=1)
    measurement = as_release(release, "table_one").measurement
    z = float(-ndtri(alpha / 2))
    naming = Naming.of([measurement.schema], labels, units)
    grouping = None if by is None else _grouping(measurement, by)
    by = grouping.name if grouping else None
    variables = _chosen(measurement, columns, by)
    has_shape = measurement.backend == "law"
    with one_thread():
        sizes, cautions = _sizes(measurement, grouping, z)
        figures, doubts = _figures(measurement, variables, grouping, sizes, z, has_shape)
    cautions += _without_values(figures) + doubts
    for caution in cautions:
        caution.warn()
    table = pd.DataFrame(figures, columns=Figure._fields)
    header, rows = lay_out(
        figures, {variable.name: naming.with_unit(variable.name) for variable in variables}
    )
    notes = [*cautions, *_notes(variables, naming.label(by) if by else None, sizes, has_shape)]
    title = "Characteristics of the participants" + (f", by {naming.label(by)}" if by else "")
    return TableOne(
        title, header, rows, [*notes, measurement.headline(), *measurement.notes()], table, cautions
    )


def _variable(measurement: Measurement, name: Any) -> Variable:
    name = as_spelled(name, measurement.schema.visible)
    if not isinstance(name, str) or name not in measurement.schema.visible:
        raise unknown_name(name, measurement.schema.visible, "released variable")
    return measurement.schema.visible[name]


def _is_zero_or_one(measurement: Measurement, variable: Variable) -> bool:
    """
    Whether a number declared to lie from 0 to 1 has E[x (1 − x)] = 0, as far as the noise can tell.
    """
    if variable.bounds != (0, 1):
        return False
    law = law_of(measurement, [variable.name]).complete()
    between = law.values[variable.name] * (1 - law.values[variable.name])
    return bool(
        between @ law.weights
        < 0.005 + 4 * np.sqrt(max(law.covariance(between[None]).noise.item(), 0))
    )


def _law(measurement: Measurement, name: str, by: Variable | None) -> Population:
    names = {name, by.name if by else name}
    if by is None or by.kind != "numeric":
        return law_of(measurement, names)
    ordered = tuple(name for name in measurement.schema.visible if name in names)
    return Columns(measurement, [], ordered, []).law(two_values={by.name: (0, 1)})


def _grouping(measurement: Measurement, by: Any) -> Variable:
    if not isinstance(by, str):
        raise MaskedGLMError(
            Argument("by"), f" takes the name of one variable, not {by!r}. Make a table for each."
        )
    variable = _variable(measurement, by)
    if variable.kind == "numeric" and not _is_zero_or_one(measurement, variable):
        raise MaskedGLMError(
            f"{by!r} is a numeric variable, so it has no groups. Choose a factor, or ask the "
            "custodian to release it in bands, as a column with levels."
        )
    return variable


def _chosen(measurement: Measurement, columns: Any, by: str | None) -> list[Variable]:
    visible = measurement.schema.visible
    if columns is None:
        return [variable for name, variable in visible.items() if name != by or len(visible) == 1]
    names = list(columns) if np.iterable(columns) and not isinstance(columns, str) else [columns]
    if not names:
        raise MaskedGLMError(
            "Name at least one column, or leave ", Argument("columns"), " out for all of them."
        )
    return list(
        {
            variable.name: variable for variable in (_variable(measurement, name) for name in names)
        }.values()
    )


def _sizes(
    measurement: Measurement, by: Variable | None, z: float
) -> tuple[list[Figure], list[Caution]]:
    """
    The number of rows, overall and in each group, and a caution for the groups that the noise
    swamps.
    """
    nobs, names = float(measurement.nobs), level_names(by) if by else []
    overall = "Overall"
    while overall in names:
        overall += " (all rows)"
    sizes = [Figure(by.name if by else "", None, overall, "n", nobs, 0.0, nobs, nobs)]
    if by is None:
        return sizes, []
    law = _law(measurement, by.name, by)
    members = 1.0 * (law.values[by.name] == np.arange(len(names))[:, None])
    shares = (members @ law.weights).clip(0, 1)
    parts = law.covariance(members, undamped=True)
    for name, share, variance in zip(names, shares, np.diag(parts.total).clip(0), strict=True):
        numbers = (
            np.array([share, np.sqrt(variance), *share_interval(share, variance, nobs, z)]) * nobs
        )
        sizes.append(Figure(by.name, None, name, "n", *numbers.tolist()))
    noise = np.sqrt(np.diag(parts.noise).clip(0))
    swamped = [
        name
        for name, low in zip(names, shares < WEAK_SIGNAL * noise + 0.5 / nobs, strict=True)
        if low
    ]
    text = (
        f"These groups of {by.name} are empty or swamped by the noise: {listing(swamped)}. Their "
        "figures are pulled towards the overall ones, and their intervals may not hold. Do not "
        "report them: the custodian can merge levels."
    )
    return sizes, [Caution(text, "rare_level")] if swamped else []


def _figures(
    measurement: Measurement,
    variables: Sequence[Variable],
    by: Variable | None,
    sizes: list[Figure],
    z: float,
    has_shape: bool,
) -> tuple[list[Figure], list[Caution]]:
    """
    The sizes and then each variable's figures, and cautions for the variables that have none, or
    poor ones.
    """
    groups = [
        Group(size.group, k - 1 if k else None, size.estimate) for k, size in enumerate(sizes)
    ]
    figures = list(sizes)
    cautions = []
    swamped = []
    noisy = measurement.sigma.any()
    emptied: list[Figure] = []
    for variable in variables:
        among, grouping = (groups[:1], None) if variable is by else (groups, by)
        try:
            law = _law(measurement, variable.name, grouping)
        except MaskedGLMError as error:
            # One odd column should not cost the whole table.
            cautions.append(
                Caution(f"{variable.name} has no figures, because " + error.message, "integration")
            )
            continue
        found, low = figures_of(law, variable, by.name if by else "", among, z, has_shape=has_shape)
        if (
            variable.kind == "numeric"
            and variable.bounds
            and measurement.is_at_its_bounds(variable.name)
        ):
            found = [quartile_at_a_bound(figure, variable.bounds) for figure in found]
        figures += found
        emptied += low if noisy else []
        if noisy and variable.kind == "numeric" and spread_is_swamped(law, variable.name):
            swamped.append(variable.name)
    text = (
        f"The noise swamps the spread of {listing(swamped)}, so report no figure of theirs but the "
        "mean. The custodian can narrow the bounds, or release fewer variables."
    )
    cautions += [Caution(text, "weak_signal")] * bool(swamped)
    return figures, cautions + _maybe_empty(emptied, sizes[0].group)


def _maybe_empty(counts: Sequence[Figure], overall: str) -> list[Caution]:
    places = [
        f"{f.variable} = {f.level}" + ("" if f.group == overall else f" in {f.group}")
        for f in counts
    ]
    text = (
        f"The noise is too large to tell whether anyone has {listing(places, 6)}. A count near 0 "
        "there does not mean that the group is empty: report its interval, and not its estimate."
    )
    return [Caution(text, "rare_level")] if places else []


def _without_values(figures: Sequence[Figure]) -> list[Caution]:
    empty = [
        f
        for f in figures
        if f.statistic == "missing" and 1 - f.estimate < WEAK_SIGNAL * f.std_err + 1e-4
    ]
    overall = [figure.variable for figure in empty if figure.group == figures[0].group]
    places = overall + [f"{f.variable} in {f.group}" for f in empty if f.variable not in overall]
    text = (
        f"The release cannot tell whether anyone has a value of {listing(places, 6)}. Do not "
        "report those figures, apart from the share missing."
    )
    return [Caution(text, "weak_signal")] if places else []


def _notes(
    variables: Sequence[Variable], by: str | None, sizes: Sequence[Figure], has_shape: bool
) -> list[str]:
    numbers = [variable for variable in variables if variable.kind == "numeric"]
    notes = [
        "Figures are unweighted estimates from the release, of values clipped to their bounds. "
        "After ± is a standard error, which includes sampling and noise. A level shows its count, "
        "and its share of the rows that have a value."
    ]
    if by:
        notes.append(
            f"A standardised difference is against {sizes[1].group}, over the root of the two "
            "groups' mean variance."
        )
    if by and has_shape:
        lacking = max(sizes[0].estimate - sum(size.estimate for size in sizes[1:]), 0)
        notes.append(
            f"Rows that lack {by} (an estimated {lacking:,.0f}) count in the overall column alone."
        )
    if numbers and has_shape:
        whole = (
            " For a scale of whole numbers, round them." if any(map(may_be_whole, numbers)) else ""
        )
        notes.append(
            "Quartiles are approximations, from a smooth distribution with the released moments, "
            f"and are roughest for a skewed variable.{whole}"
        )
    if not has_shape:
        notes.append(
            "This release includes only the means and cross-products of complete rows. So missing "
            "shares are left out, and so are a numeric variable's quartiles, SDs within groups "
            "and standardised differences. A Gaussian release gives them. A numeric variable's "
            "standard errors assume a smooth distribution, alike in each group."
        )
    return notes
