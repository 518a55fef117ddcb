"""The estimators that work on the law's weighted points."""

from collections.abc import Callable

import numpy as np

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.estimate import Estimate
from maskedglm.estimators.newton import NoConvergenceError
from maskedglm.estimators.noisy_moments import WEAK_SIGNAL
from maskedglm.estimators.ranking import area_under_curve
from maskedglm.estimators.weighted import Regression, discriminant
from maskedglm.expressions.splines import Basis
from maskedglm.mechanisms.laws import Columns, law_of, one_thread
from maskedglm.mechanisms.support import with_terms
from maskedglm.models.assumptions import Cells, class_names, empty_cells, not_normal, steep_on_the_law, steep_slopes
from maskedglm.models.base import MaskedModel
from maskedglm.models.checks import check_columns, check_rows, weak_signal
from maskedglm.models.closed_forms import identified_by_cls, moment_cautions
from maskedglm.models.design import Design, Points
from maskedglm.models.fit import Solution
from maskedglm.moments import Array, inverse

_MOSTLY_COMPLETE = 0.5
# The share of a function's variance that a cubic may leave out.
_NEARLY_CUBIC = 0.02
# A law that ranks the classes this well is about as sharp as its sums can make it.
_SHARPEST_AUC = 0.98


def maximum_likelihood(model: MaskedModel, _: str) -> Solution:
    """What the ordinary fit gives on the law."""
    solution = _solve(model, model.regress, list(range(1 + len(model.design.columns))))
    design, points = model.design, model.design.points
    if design.outcome.classes and model.ratio in (None, "odds ratio") and design.affine is None:
        scores = solution.estimate.params[:, 1:] @ points.regressors
        areas = [
            area_under_curve(score, y, points.law.weights)[0] for score, y in zip(scores, points.outcomes, strict=True)
        ]
        if max(areas) > _SHARPEST_AUC and not _has(solution, "separation") and not _all_discrete(design):
            solution.cautions.append(steep_on_the_law(design))
    return solution


def cls_on_the_law(model: MaskedModel, _: str) -> Solution:
    design = model.design
    solution = _solve(model, _discriminant, identified_by_cls(design))
    mean, covariance = _moments(design.points)
    steep = steep_slopes(design, mean, covariance, 0 * covariance, design.points.law.nobs)
    doubted = _has(solution, "separation") or solution.signal_strength < WEAK_SIGNAL
    solution.cautions.extend(filter(None, [None if doubted else steep, not_normal(design)]))
    return solution


def _discriminant(points: Points) -> Regression:
    return discriminant(points.outcomes, points.regressors, points.law.weights)


def _has(solution: Solution, kind: str) -> bool:
    return any(caution.kind == kind for caution in solution.cautions)


def _all_discrete(design: Design) -> bool:
    return all(atom.is_indicator for c in design.columns for monomial in c.polynomial.terms for atom in monomial)


def _moments(points: Points) -> tuple[Array, Array]:
    columns = np.vstack([points.outcomes, points.regressors])
    centred = columns - (mean := columns @ points.law.weights)[:, None]
    return mean, centred * points.law.weights @ centred.T


def _solve(model: MaskedModel, regress: Callable[[Points], Regression], positions: list[int]) -> Solution:
    design = model.design
    with one_thread():
        points = design.points
        _check(design, points)
        strength, cautions = _signal(model, points)
        try:
            regression = regress(points)
        except (NoConvergenceError, np.linalg.LinAlgError):
            raise MaskedGLMError(
                "The fit did not converge: a covariate may separate the outcome, or be lost in the noise. Merge rare "
                "levels, or drop terms."
            ) from None
        parts = points.law.covariance(regression.influence)
    variances = np.diag(parts.total)
    error = float(np.sqrt(np.max(np.diag(parts.integration).clip(0) / np.where(variances > 0, variances, np.inf))))
    cautions += _approximations(design) + _far_from_cubic(design) + _incomplete(points)
    return Solution(Estimate(regression.params, parts.total, error), positions, strength, cautions)


def _check(design: Design, points: Points) -> None:
    check_rows(round(points.law.nobs), len(design.labels))
    if design.outcome.classes:
        _check_classes(design, points)
    mean, covariance = _moments(points)
    # With no noise, the law leaves a small part of a row in a state that nobody has.
    indicators = np.array([polynomial.is_indicator for polynomial in design.polynomials])
    exact = not design.measurement.sigma.any()
    rounding = (1e-9 * mean) ** 2 + exact * indicators * 0.1 / points.law.nobs
    check_columns(design, covariance, rounding, 1e-11)


def _check_classes(design: Design, points: Points) -> None:
    """An outcome that was released as a number must have been 0 or 1."""
    two_valued = np.all(np.abs(points.outcomes * (1 - points.outcomes)) < 1e-9)
    for name, (zero, one) in design.two_valued_numbers.items() if design.affine is None else ():
        law = law_of(design.measurement, [name]).complete()
        between = np.abs((law.values[name] - zero) * (one - law.values[name])) / (one - zero) ** 2
        two_valued &= between @ law.weights < 0.01 + 5 * np.sqrt(law.covariance(between[None]).noise.item())
    if not two_valued:
        raise MaskedGLMError(
            f"The outcome {design.outcome.name} is not 0/1. Use ols() for a numeric outcome, or make a condition "
            f"of it, as in I({design.outcome.name} > 0)."
        )


def _signal(model: MaskedModel, points: Points) -> tuple[float, list[Caution]]:
    """The signal strength: the least, over columns, of the variance that is its own, in SDs of its noise."""
    design, law = model.design, points.law
    if design.affine is not None and design.outcome.classes:
        return design.noisy.signal_strength, moment_cautions(design)
    (mean, covariance), outcomes = _moments(points), len(points.outcomes)
    own = inverse(covariance[outcomes:, outcomes:]) @ (points.regressors - mean[outcomes:, None])
    squares = np.vstack([points.outcomes - mean[:outcomes, None], own]) ** 2
    with np.errstate(divide="ignore"):
        strengths = squares @ law.weights / _noise_sd(design, points, squares)
    weakest = [label for label, strength in zip(design.labels, strengths, strict=True) if strength < WEAK_SIGNAL]
    cautions = [weak_signal(strengths.min(), weakest)] if weakest else []
    return float(strengths.min()), cautions + _cell_cautions(model, points)


def _noise_sd(design: Design, points: Points, functions: Array) -> Array:
    if not design.measurement.sigma.any():
        return np.zeros(len(functions))
    return np.sqrt(np.diag(points.law.covariance(functions).noise).clip(0))


def _cell_cautions(model: MaskedModel, points: Points) -> list[Caution]:
    design, law = model.design, points.law
    if not design.groups or design.affine is not None:
        return []
    values = with_terms(design.measurement.schema, law.values)
    indicators = [design.measurement.in_released_columns(polynomial) for _, polynomial in design.groups]
    groups = Columns(design.measurement, [("", part) for part in indicators], (), []).at(values)
    classes = np.ones((1, len(law.weights)))
    if design.outcome.classes:
        classes = np.vstack([1 - points.outcomes.sum(axis=0), points.outcomes])
    shares = groups * law.weights @ classes.T
    # Only a small cell can be in doubt, and each one's noise takes a pass over the points.
    noise, small = np.zeros_like(shares), np.argwhere(shares < 0.2)
    if len(small):
        noise[tuple(small.T)] = _noise_sd(design, points, groups[small[:, 0]] * classes[small[:, 1]])
    cells = Cells([name for name, _ in design.groups], class_names(design) or ["any outcome"], shares, noise, law.nobs)
    # A ratio of risks or rates stays finite where everyone has the event.
    relevant = np.arange(len(classes)) >= (model.ratio == "risk ratio")
    separated = empty_cells(cells, relevant) if design.outcome.classes else None
    swamped = cells.may_be_empty & ~cells.is_measured & relevant
    text = (
        f"A rare level or cell is swamped by the noise: the release cannot tell whether anyone has "
        f"{cells.named(swamped)}. Its coefficient and its interval may not hold. Merge it with another level."
    )
    return list(filter(None, [separated, Caution(text, "rare_level") if swamped.any() else None]))


def _approximations(design: Design) -> list[Caution]:
    splines = [code for code, value in design.values.items() if isinstance(value, Basis) and value.is_spline]
    if not splines:
        return design.released.cautions
    text = (
        f"The spline {', '.join(splines)} is an approximation, and its knots and ends come from the release, not the "
        "rows. Compare its predictions with those of other fits, and not its coefficients."
    )
    return [*design.released.cautions, Caution(text, "approximation")]


def _far_from_cubic(design: Design) -> list[Caution]:
    """A log or a root is known only as far as it is a cubic, where the number's mass is. A skewed one's is not."""
    schema, law, poor = design.measurement.schema, design.points.law, []
    for (term, polynomial), column in zip(
        design.released.named, [*design.points.outcomes, *design.points.regressors], strict=True
    ):
        names = polynomial.variables
        if len(names) != 1 or not any(atom.arguments for monomial in polynomial.terms for atom in monomial):
            continue
        if design.released.cautions or not names <= schema.visible.keys():
            continue
        root, number = np.sqrt(law.weights), law.values[min(names)]
        powers = np.vander((number - number @ law.weights) / np.ptp(number), 4) * root[:, None]
        centred = (column - column @ law.weights) * root
        if (
            np.sum((centred - powers @ np.linalg.lstsq(powers, centred, rcond=None)[0]) ** 2)
            > _NEARLY_CUBIC * centred @ centred
        ):
            poor.append(term)
    text = (
        f"{', '.join(dict.fromkeys(poor))} is a poor approximation: the release knows a number's shape only to "
        "the third degree, and this one is too skewed for that. Its estimates and intervals may be far off. The "
        "holder can make it exact by declaring it, with mask(..., terms=[...])."
    )
    return [Caution(text, "approximation")] if poor else []


def _incomplete(points: Points) -> list[Caution]:
    if points.law.share >= _MOSTLY_COMPLETE:
        return []
    text = (
        f"Only {points.law.share:.0%} of the rows are complete in this model's variables. If they differ in kind from "
        "the rest, this fit gives the relations among all rows, not the complete-case fit. Drop the emptiest variable "
        "to check."
    )
    return [Caution(text, "incomplete")]
