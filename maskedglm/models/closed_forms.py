"""The estimators that work on masked rows and their moments."""

from dataclasses import dataclass, field

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.cls import corrected_least_squares
from maskedglm.estimators.estimate import Estimate
from maskedglm.estimators.linear import corrected_ols
from maskedglm.estimators.naive import naive_mle
from maskedglm.estimators.noisy_moments import NoisyMoments, RowAccess
from maskedglm.models.base import MaskedModel
from maskedglm.models.checks import outcome_variance_caution, weak_signal_caution
from maskedglm.models.maxent import fit_maxent

_ROBUST = " Robust intervals, conf_int(method='robust'), keep their coverage."
NO_INTERCEPT = Caution(
    "The noise has taken a class's share below zero, so there is no intercept. It is too rare.", "rare_level"
)


@dataclass(frozen=True, eq=False)
class Solution:
    """An estimate of (intercept, regressors), and the `positions` in it that mean something."""

    estimate: Estimate
    positions: list[int]
    signal_strength: float
    cautions: list[Caution] = field(default_factory=list)


def _rows(model: MaskedModel, purpose: str) -> RowAccess:
    if model.rows is None:
        raise MaskedGLMError(
            f"{purpose} needs the masked rows, and this release holds moments only. Use the default, "
            "cov_type='moments' with method='cls', or ask for the release as .csv or .parquet."
        )
    return model.design.row_access(model.rows)


def _rows_for(model: MaskedModel, cov_type: str) -> RowAccess | None:
    return _rows(model, "The sandwich covariance") if cov_type == "sandwich" else None


def _logistic(model: MaskedModel, estimate: Estimate, positions: list[int], advice: str = "") -> Solution:
    design = model.design
    cautions = [
        weak_signal_caution(design.noisy, design.labels, advice),
        outcome_variance_caution(design),
        None if 0 in positions or design.confounders else NO_INTERCEPT,
    ]
    return Solution(estimate, positions, design.noisy.signal_strength, list(filter(None, cautions)))


def _least_squares(model: MaskedModel, noisy: NoisyMoments, cov_type: str, advice: str = "") -> Solution:
    positions = model.identified()
    estimate = corrected_least_squares(noisy, _rows_for(model, cov_type), with_intercept=0 in positions)
    return _logistic(model, estimate, positions, advice)


def logistic_cls(model: MaskedModel, cov_type: str) -> Solution:
    return _least_squares(model, model.design.noisy, cov_type, _ROBUST)


def logistic_naive_ls(model: MaskedModel, cov_type: str) -> Solution:
    return _least_squares(model, model.design.noisy.without_noise(), cov_type)


def logistic_naive_mle(model: MaskedModel, _: str) -> Solution:
    return _logistic(model, naive_mle(model.design.noisy, _rows(model, "The naive MLE")), model.identified())


def logistic_maxent(model: MaskedModel, _: str) -> Solution:
    estimate, cautions = fit_maxent(model.design)
    solution = _logistic(model, estimate, list(range(estimate.params.shape[1])))
    solution.cautions.extend(cautions)
    return solution


def _linear(model: MaskedModel, noisy: NoisyMoments, cov_type: str) -> Solution:
    # Only the regressors' covariance is inverted.
    every = model.design.noisy
    regressors = NoisyMoments(every.moments.select(range(1, len(every.noise))), every.noise[1:, 1:], 0)
    weak = weak_signal_caution(regressors, model.design.names)
    estimate = corrected_ols(noisy, _rows_for(model, cov_type))
    return Solution(estimate, model.identified(), regressors.signal_strength, [weak] if weak else [])


def linear_cls(model: MaskedModel, cov_type: str) -> Solution:
    return _linear(model, model.design.noisy, cov_type)


def linear_naive_ls(model: MaskedModel, cov_type: str) -> Solution:
    return _linear(model, model.design.noisy.without_noise(), cov_type)
