"""The estimators that work on the law's weighted points."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.estimate import Estimate, square_root
from maskedglm.estimators.newton import NoConvergenceError
from maskedglm.estimators.noisy_moments import WEAK_SIGNAL
from maskedglm.estimators.ranking import area_under_curve
from maskedglm.estimators.weighted import Regression, discriminant
from maskedglm.mechanisms.laws import one_thread
from maskedglm.models.assumptions import not_normal, steep_on_the_law, steep_slopes, varies_smoothly
from maskedglm.models.base import MaskedModel
from maskedglm.models.closed_forms import identified_by_cls, moment_cautions
from maskedglm.models.design import Design, Points
from maskedglm.models.fit import Solution
from maskedglm.models.law_checks import approximations, cell_cautions, check_points, mostly_incomplete, signal_strength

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
    mean, covariance = design.points.moments
    steep = steep_slopes(design, mean, covariance, 0 * covariance, design.points.law.nobs)
    doubted = _has(solution, "separation") or solution.signal_strength < WEAK_SIGNAL
    solution.cautions.extend(filter(None, [None if doubted else steep, not_normal(design)]))
    return solution


def _discriminant(points: Points) -> Regression:
    return discriminant(points.outcomes, points.basis)


def _has(solution: Solution, kind: str) -> bool:
    return any(caution.kind == kind for caution in solution.cautions)


def _all_discrete(design: Design) -> bool:
    return not any(varies_smoothly(column.polynomial, design.at_their_bounds) for column in design.columns)


def _solve(model: MaskedModel, regress: Callable[[Points], Regression], positions: list[int]) -> Solution:
    design = model.design
    with one_thread():
        points = design.points
        check_points(design)
        strength, cautions = _signal(model)
        try:
            regression = regress(points)
        except (NoConvergenceError, np.linalg.LinAlgError):
            raise MaskedGLMError(
                "The fit did not converge: a covariate may separate the outcome, or be lost in the noise. Merge rare "
                "levels, or drop terms."
            ) from None
        parts = points.law.covariance(regression.influence)
    estimate = Estimate.from_basis(regression.params, regression.back, parts.total)
    drawing = np.sum((regression.back @ square_root(parts.integration)) ** 2, axis=1)
    error = float(np.sqrt(np.max(drawing / np.diag(estimate.cov).clip(1e-300)))) if parts.integration.any() else 0.0
    cautions += approximations(design) + mostly_incomplete(points)
    return Solution(replace(estimate, integration_error=error), positions, strength, cautions)


def _signal(model: MaskedModel) -> tuple[float, list[Caution]]:
    design = model.design
    if design.affine is not None and design.outcome.classes:
        return design.noisy.signal_strength, moment_cautions(design)
    strength, cautions = signal_strength(design)
    # A ratio of risks stays finite where everyone has the event.
    return strength, cautions + ([] if design.affine else cell_cautions(design, model.ratio == "risk ratio"))
