"""A term's effect in each declared subgroup, with the tests of interaction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError, check_positive, listing, unknown_name
from maskedglm.estimators.newton import NoConvergenceError
from maskedglm.estimators.noisy_moments import WEAK_SIGNAL
from maskedglm.estimators.weighted import DependentColumnError
from maskedglm.fitting import summary
from maskedglm.fitting.design import Points
from maskedglm.fitting.fit import Fit
from maskedglm.fitting.labels import Naming, column_label, outcome_labels
from maskedglm.fitting.law_backend import column_strengths
from maskedglm.formulas.syntax import as_spelled
from maskedglm.law.mixture import Mixture
from maskedglm.mechanisms.laws import Columns, one_thread
from maskedglm.mechanisms.strata import Strata, is_everyone, strata_for
from maskedglm.messages import Argument, Call, FormulaCode, Message, joined
from maskedglm.moments import Array
from maskedglm.postestimation.derived import Estimates
from maskedglm.reporting.paper_table import (
    INDENT,
    PaperTable,
    interval_text,
    pvalue_phrase,
    pvalue_text,
)
from maskedglm.schema.subgroups import Subgroup


@dataclass(frozen=True, eq=False, repr=False)
class SubgroupEffects(PaperTable):
    """
    The result of `Results.by_subgroup`, with `as_text`, `as_csv`, `as_latex`, `as_html`, `save` and
    `plot`.

    Attributes
    ----------
    table : DataFrame
        `subgroup`, `level`, `term`, `nobs`, `estimate`, `std_err`, `lower`, `upper`, `pvalue` and
        `p_interaction`. The first rows are for everyone. The numbers are on the scale of `measure`.
    tests : DataFrame
        By subgroup, the Wald test that the effect is the same in all its groups: `statistic`, `df`
        and `pvalue`.
    measure : str
        Such as "odds ratio", or "coefficient".
    cautions : list of str
    """

    table: pd.DataFrame
    tests: pd.DataFrame
    measure: str
    alpha: float
    cautions: list[Caution]
    # By term's label, the rows of the figure, on the scale of the coefficients.
    series: dict[str, pd.DataFrame]

    def plot(self, ax: Any = None) -> Any:
        """
        Draw the subgroup forest plot, with each test of interaction beside its heading.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Figure
        """
        from maskedglm.reporting.forest import forest_plot

        interval, is_ratio = f"{100 * (1 - self.alpha):g}% CI", self.measure != _COEFFICIENT
        return forest_plot(self.series, self.title, interval, is_ratio, ax, measure=self.measure)


_COEFFICIENT = "coefficient"
_EVERYONE = "Overall"


@dataclass(frozen=True, eq=False)
class _Effects:
    """The term's coefficients in each group of one subgroup, with the groups varying slowest."""

    subgroup: Subgroup
    levels: list[str]
    sizes: list[float]
    estimates: Estimates
    # The groups whose coefficients the noise swamps.
    weak: list[str]


def _term_columns(fit: Fit, term: str) -> list[int]:
    """The places among the design's columns of a term, or of one coefficient."""
    columns = fit.model.design.columns
    if fit.model.kind.has_many_classes:
        raise MaskedGLMError(
            "Effects by subgroup are of one outcome. Fit a logistic model of ",
            FormulaCode("I(outcome == level)"),
            ".",
        )
    terms = [":".join(column.term) for column in columns]
    name = as_spelled(term, [*terms, *fit.model.design.names])
    found = [k for k, column in enumerate(columns) if name in (terms[k], column.name)]
    if not found:
        raise unknown_name(term, dict.fromkeys(terms), "term")
    return found


def _fit_within(
    fit: Fit, points: Points, inside: Array, wanted: list[int]
) -> tuple[Array, Array, bool] | None:
    """
    Some coefficients among the points `inside`, their influence on all points, and whether they are
    weak.
    """
    law, kept = points.law.given(inside), list(range(len(points.regressors)))
    time = None if points.time is None else points.time[inside]
    while True:
        own = Points(law, points.outcomes[:, inside], points.regressors[kept][:, inside], time)
        try:
            own.basis  # noqa: B018  (it finds a column that the group makes constant)
            regression = fit.model.regress(own)
            break
        except DependentColumnError as error:
            if kept.pop(error.position) in wanted:
                return None
        except (NoConvergenceError, np.linalg.LinAlgError):
            return None
    rows = [1 + kept.index(k) for k in wanted]
    influence = np.zeros((len(rows), len(inside)))
    influence[:, inside] = (
        regression.back[rows] @ regression.influence * points.law.share / law.share
    )
    strengths = column_strengths(own)
    checked = [*range(len(own.outcomes)), *(len(own.outcomes) + row - 1 for row in rows)]
    return regression.params[0, rows], influence, bool(strengths[checked].min() < WEAK_SIGNAL)


def _effects_in(fit: Fit, strata: Strata, wanted: list[int]) -> _Effects:
    design, subgroup = fit.model.design, strata.layer.subgroup
    points = design.points_on(Columns.within(design.measurement, design.named_columns, strata))
    assert isinstance(points.law.law, Mixture)
    stratum = np.array(strata.seen)[points.law.law.stratum[points.law.places]]
    fits = {}
    for k in np.unique(stratum[stratum < subgroup.size - 1]):
        if found := _fit_within(fit, points, stratum == k, wanted):
            fits[subgroup.labels[k]] = (*found, points.law.given(stratum == k).nobs)
    if len(fits) < 2:
        raise MaskedGLMError("Fewer than two of its groups can be fitted.")
    values, influences, weak, sizes = zip(*fits.values(), strict=True)
    estimates = Estimates(
        np.concatenate(values), points.law.covariance(np.vstack(influences)).total
    )
    lost = [
        label for k, label in enumerate(subgroup.labels) if k in strata.chosen and label not in fits
    ]
    swamped = [label for label, is_weak in zip(fits, weak, strict=True) if is_weak]
    return _Effects(
        subgroup, list(fits), list(sizes), estimates, swamped + lost * design.measurement.is_noisy
    )


def _chosen_strata(
    fit: Fit, wanted: list[int], subgroups: str | Sequence[str] | None
) -> list[Strata]:
    design = fit.model.design
    measurement = design.measurement
    if not measurement.layers:
        raise MaskedGLMError(
            "This release declares no subgroups. The custodian can add a row of the type "
            "subgroup to the codebook, or give ",
            Call("mask", ..., subgroups=[FormulaCode("sex"), FormulaCode("age >= 65")]),
            ".",
        )
    subset = (
        None if design.subset is None or is_everyone(measurement, design.subset) else design.subset
    )
    every = {
        s.layer.subgroup.text: s
        for s in sorted(strata_for(measurement, subset), key=lambda s: s.position)
    }
    if subgroups is None:
        own = set().union(*(c.variables for c in design.outcome.columns))
        own |= set().union(*(design.columns[k].polynomial.variables for k in wanted))
        own |= design.outcome.time[1].variables if design.outcome.time else set()
        return [strata for strata in every.values() if not strata.layer.subgroup.variables & own]
    texts = [
        Subgroup.of(text, measurement.schema.variables).text
        for text in ([subgroups] if isinstance(subgroups, str) else subgroups)
    ]
    if unknown := [text for text in texts if text not in every]:
        raise unknown_name(unknown[0], every, "subgroup" + " within this subset" * bool(subset))
    return [every[text] for text in texts]


def _tidy(
    subgroup: str,
    levels: Sequence[str],
    sizes: Sequence[float],
    terms: Sequence[str],
    estimates: Estimates,
    alpha: float,
) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(
        [[subgroup], levels, terms], names=["subgroup", "level", "term"]
    )
    table = estimates.frame(index, alpha).assign(pvalue=estimates.pvalues)
    table.insert(0, "nobs", np.repeat(np.round(sizes).astype(int), len(terms)))
    return table.reset_index()


def subgroup_effects(
    fit: Fit, term: str, alpha: float, subgroups: str | Sequence[str] | None, naming: Naming
) -> SubgroupEffects:
    """For `Results.by_subgroup`. The groups of one subgroup share a law, and so a covariance."""
    check_positive("alpha", alpha, below=1)
    design, wanted = fit.model.design, _term_columns(fit, term)
    chosen = _chosen_strata(fit, wanted, subgroups)
    if fit.method != "maxent":
        raise MaskedGLMError(
            "Effects by subgroup need ", Argument("method", "maxent"), ". Fit the model with that."
        )
    found, left_out = [], []
    with one_thread():
        for strata in chosen:
            try:
                found.append(_effects_in(fit, strata, wanted))
            except MaskedGLMError as error:
                subgroup = FormulaCode(strata.layer.subgroup.text)
                left_out.append(Message(subgroup, " is left out. ", error.message))
    if not found:
        reasons = (
            joined(" ", left_out)
            or "Each is of the term or of the outcome, or lies across the subset."
        )
        raise MaskedGLMError("No declared subgroup can be used with this term. ", reasons)
    terms = [design.names[k] for k in wanted]
    overall = fit.estimate.select([fit.positions.index(1 + k) for k in wanted])
    parts = [
        _tidy(_EVERYONE, [""], [fit.nobs], terms, Estimates(overall.params[0], overall.cov), alpha)
    ]
    tests = {}
    for effects in found:
        same = np.kron(np.diff(np.eye(len(effects.levels)), axis=0), np.eye(len(terms)))
        text = effects.subgroup.text
        tests[text] = effects.estimates.wald_test(same)
        part = _tidy(text, effects.levels, effects.sizes, terms, effects.estimates, alpha)
        parts.append(part.assign(p_interaction=tests[text][2]))
    cautions = _weak_groups(found)
    for caution in cautions:
        caution.warn()
    tested = pd.DataFrame(
        list(tests.values()), pd.Index(tests, name="subgroup"), ["statistic", "df", "pvalue"]
    )
    headings = {_EVERYONE: _EVERYONE} | {
        e.subgroup.text: " and ".join(map(naming.expression, e.subgroup.parts)) for e in found
    }
    labels = {design.names[k]: column_label(design, design.columns[k], naming) for k in wanted}
    table = pd.concat(parts, ignore_index=True)
    return _as_table(fit, table, tested, headings, labels, alpha, cautions, left_out, naming)


def _weak_groups(found: Sequence[_Effects]) -> list[Caution]:
    weak = [f"{effects.subgroup.text}: {level}" for effects in found for level in effects.weak]
    text = (
        f"The noise swamps these groups: {listing(weak)}. Their estimates, if any are shown, may "
        "be far off, and their intervals and the tests of interaction may not hold."
    )
    return [Caution(text, "weak_signal")] if weak else []


def _as_table(
    fit: Fit,
    table: pd.DataFrame,
    tests: pd.DataFrame,
    headings: dict[str, str],
    labels: dict[str, str],
    alpha: float,
    cautions: list[Caution],
    left_out: Sequence[str],
    naming: Naming,
) -> SubgroupEffects:
    """
    From a tidy `table` on the scale of the coefficients, with `headings` by subgroup and `labels`
    by term.
    """
    design, measure = fit.model.design, fit.model.kind.ratio or _COEFFICIENT
    ends, shown = ["estimate", "lower", "upper"], table.copy()
    if measure != _COEFFICIENT:
        with np.errstate(over="ignore"):
            shown[ends] = np.exp(table[ends])
        shown["std_err"] *= shown["estimate"]
    names = [
        _EVERYONE if row.subgroup == _EVERYONE else f"{headings[row.subgroup]}: {row.level}"
        for row in table.itertuples()
    ]
    groups = table.drop_duplicates(["subgroup", "level"])
    first = ~groups["subgroup"].duplicated() & groups["p_interaction"].notna()
    remarks = np.where(first, "Interaction p " + groups["p_interaction"].map(pvalue_phrase), "")
    named = table.set_axis(names)
    series = {
        label: named.loc[named["term"] == term, ends].assign(remark=remarks)
        for term, label in labels.items()
    }
    interval = f"{measure.capitalize()} ({100 * (1 - alpha):g}% CI)"
    columns = (
        [interval] if len(labels) == 1 else [f"{label}: {interval}" for label in labels.values()]
    )
    notes = [
        *cautions,
        *left_out,
        "The model is fitted again within each group. n is the estimated number of complete "
        "rows. The test of interaction is a Wald test that the effect is the same in all of a "
        "subgroup's groups. A large p-value may only mean that the noise hides a difference.",
        *(note for note in summary.notes(fit) if not note.startswith("No. Observations")),
        design.measurement.headline(),
    ]
    effect = next(iter(labels.values())) if len(labels) == 1 else "Effects"
    title = f"{effect}, by subgroup. Outcome: {outcome_labels(design, naming)[0]}"
    header = ["Subgroup", "n", *columns, "p for interaction"]
    rows = list(_rows(shown, headings, len(header)))
    return SubgroupEffects(
        title, header, rows, notes, shown, tests, measure, alpha, cautions, series
    )


def _rows(table: pd.DataFrame, headings: dict[str, str], width: int) -> Iterator[list[str]]:
    for subgroup, own in table.groupby("subgroup", sort=False):
        if subgroup != _EVERYONE:
            yield [
                headings[subgroup],
                *[""] * (width - 2),
                pvalue_text(own["p_interaction"].iloc[0]),
            ]
        for level, rows in own.groupby("level", sort=False):
            cells = [interval_text(row.estimate, row.lower, row.upper) for row in rows.itertuples()]
            yield [INDENT + level if level else _EVERYONE, f"{rows['nobs'].iloc[0]:,}", *cells, ""]
