"""Refuse a model that its law cannot fit, and word the doubts about one that it can."""

import numpy as np

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.noisy_moments import WEAK_SIGNAL
from maskedglm.estimators.weighted import DependentColumnError
from maskedglm.expressions.splines import Basis
from maskedglm.mechanisms.laws import law_of
from maskedglm.mechanisms.support import with_terms
from maskedglm.models.assumptions import Cells, class_names, empty_cells
from maskedglm.models.checks import check_constants, check_rows, collinear, weak_signal
from maskedglm.models.design import Design, Points

_MOSTLY_COMPLETE = 0.5
# The share of a function's variance that a cubic may leave out.
_NEARLY_CUBIC = 0.02


def check_points(design: Design) -> None:
    points = design.points
    check_rows(round(points.law.nobs), len(design.labels))
    if design.outcome.classes:
        _check_classes(design, points)
    mean, covariance = points.moments
    # With no noise, the law leaves a small part of a row in a state that nobody has.
    indicators = np.array([polynomial.is_indicator for polynomial in design.polynomials])
    exact = not design.measurement.sigma.any()
    check_constants(design, covariance, (1e-12 * mean) ** 2 + exact * indicators * 0.1 / points.law.nobs)
    try:
        basis = points.basis
    except DependentColumnError as error:
        raise collinear(design.names[error.position], [design.names[k] for k in error.others]) from None
    # A number may lie on a line, but classes may not.
    slopes = points.outcomes * basis.weights @ basis.design[1:].T
    for k in range(len(slopes) if design.outcome.classes else 0):
        if slopes[k] @ slopes[k] > (1 - 1e-11) * covariance[k, k]:
            sizes = np.abs(basis.back[1:, 1:] @ slopes[k]) * np.sqrt(np.diag(covariance)[len(slopes) :])
            raise collinear(design.labels[k], [design.names[j] for j in np.flatnonzero(sizes > 1e-6)])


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


def approximations(design: Design) -> list[Caution]:
    return (design.released.cautions or _far_from_cubic(design)) + _splines(design)


def _splines(design: Design) -> list[Caution]:
    splines = [code for code, value in design.values.items() if isinstance(value, Basis) and value.is_spline]
    if not splines:
        return []
    text = (
        f"The spline {', '.join(splines)} is an approximation, and its knots and ends come from the release, not the "
        "rows. Compare its predictions with those of other fits, and not its coefficients."
    )
    return [Caution(text, "approximation")]


def _far_from_cubic(design: Design) -> list[Caution]:
    """A log or a root is known only as far as it is a cubic, where the number's mass is. A skewed one's is not."""
    schema, law, poor = design.measurement.schema, design.points.law, []
    for (term, polynomial), column in zip(
        design.released.named, [*design.points.outcomes, *design.points.regressors], strict=True
    ):
        names = polynomial.variables
        if len(names) != 1 or not any(atom.arguments for monomial in polynomial.terms for atom in monomial):
            continue
        if not names <= schema.visible.keys() or schema.visible[min(names)].kind != "numeric":
            continue
        root, number = np.sqrt(law.weights), law.values[min(names)]
        powers = np.vander((number - number @ law.weights) / np.ptp(number), 4) * root[:, None]
        centred = (column - column @ law.weights) * root
        rest = centred - powers @ np.linalg.lstsq(powers, centred, rcond=None)[0]
        if rest @ rest > _NEARLY_CUBIC * centred @ centred:
            poor.append(term)
    text = (
        f"{', '.join(dict.fromkeys(poor))} is a poor approximation: the release knows a number's shape only to "
        "the third degree, and this one is too skewed for that. Its estimates and intervals may be far off. The "
        "holder can make it exact by declaring it, with mask(..., terms=[...])."
    )
    return [Caution(text, "approximation")] if poor else []


def mostly_incomplete(points: Points) -> list[Caution]:
    if points.law.share >= _MOSTLY_COMPLETE:
        return []
    text = (
        f"Only {points.law.share:.0%} of the rows are complete in this model's variables. If they differ in kind from "
        "the rest, this fit gives the relations among all rows, not the complete-case fit. Drop the emptiest variable "
        "to check."
    )
    return [Caution(text, "incomplete")]


def signal_strength(design: Design) -> tuple[float, list[Caution]]:
    """The least, over columns, of the variance that the others do not explain, in SDs of its noise."""
    points = design.points
    own = points.basis.back[1:, 1:] @ points.basis.design[1:]
    own = np.vstack([points.outcomes - (points.outcomes @ points.law.weights)[:, None], own])
    variances, measured = own**2 @ points.law.weights, points.law.measured(own)
    noise = np.diag(measured.noise_sd())
    # A law cannot lie exactly on a line, but exact sums show that the rows do.
    flat = [label for label, k in zip(design.labels, np.diag(measured.means) < 1e-3 * variances, strict=True) if k]
    if flat and not noise.any():
        raise MaskedGLMError(
            f"The rows are collinear in {', '.join(flat)}, or nobody has their base level. Leave one out."
        )
    if noise.any() and design.released.has_tied_term:
        # A term that is rebuilt from its parents has their noise too.
        noise = np.maximum(noise, np.sqrt(np.diag(points.law.covariance(own**2).noise).clip(0)))
    with np.errstate(divide="ignore"):
        strengths = variances / noise
    weakest = [label for label, strength in zip(design.labels, strengths, strict=True) if strength < WEAK_SIGNAL]
    return float(strengths.min()), [weak_signal(strengths.min(), weakest)] if weakest else []


def cell_cautions(design: Design, events_only: bool) -> list[Caution]:
    """Each level of each factor, crossed with the outcome's classes, must be seen to hold some rows."""
    if not design.groups:
        return []
    points, measurement = design.points, design.measurement
    values = with_terms(measurement.schema, points.law.values)
    groups = np.array([measurement.in_released_columns(group).evaluate(values) for _, group in design.groups])
    classes = points.classes if design.outcome.classes else np.ones((1, len(points.law.weights)))
    measured, across = points.law.measured(np.vstack([groups, classes])), np.s_[: len(groups), len(groups) :]
    noise, shares = measured.noise_sd()[across], groups * points.law.weights @ classes.T
    if not noise.any():
        # Drawn points leave a few rows' weight in an empty cell, which exact sums show to have none.
        shares = np.minimum(shares, measured.means[across].clip(0)) if points.law.share > 0.999 else shares
    names = [name for name, _ in design.groups], class_names(design) or ["any outcome"]
    cells = Cells(*names, shares, noise, points.law.nobs)
    if not noise.any() and len(nobody := np.flatnonzero(cells.shares.sum(axis=1) * cells.nobs < 0.5)):
        raise MaskedGLMError(
            f"No complete row has {cells.groups[nobody[0]]}. Merge it with another level, or drop the term."
        )
    relevant = np.arange(len(classes)) >= events_only
    separated = empty_cells(cells, relevant) if design.outcome.classes else None
    swamped = cells.may_be_empty & ~cells.is_measured & relevant
    text = (
        "A rare level or cell is swamped by the noise: the release cannot tell whether anyone has "
        f"{cells.named(swamped)}. Its coefficient and its interval may not hold. Merge it with another level."
    )
    return list(filter(None, [separated, Caution(text, "rare_level") if swamped.any() else None]))
