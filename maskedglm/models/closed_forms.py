"""The estimators that work on masked rows and their moments."""

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.cls import corrected_least_squares, has_intercept
from maskedglm.estimators.estimate import Estimate
from maskedglm.estimators.linear import corrected_ols
from maskedglm.estimators.naive import naive_mle
from maskedglm.estimators.noisy_moments import WEAK_SIGNAL, NoisyMoments, RowAccess
from maskedglm.models.assumptions import cells_from_moments, empty_cells, not_normal, steep_slopes
from maskedglm.models.base import MaskedModel
from maskedglm.models.checks import outcome_variance_caution, weak_signal_caution
from maskedglm.models.design import Design
from maskedglm.models.fit import Solution
from maskedglm.models.maxent import fit_maxent

_ROBUST = " Robust intervals, conf_int(method='robust'), keep their coverage."
NO_INTERCEPT = Caution(
    "The noise has taken a class's share below zero, so there is no intercept. It is too rare.", "rare_level"
)


def identified_by_cls(design: Design) -> list[int]:
    """The covariates' slopes; and the intercept, if there are no confounders and the noise has left one."""
    covariates = [k for k, column in enumerate(design.columns, 1) if column.term not in design.confounders]
    lost = design.affine is not None and not has_intercept(design.noisy)
    return covariates if design.confounders or lost else [0, *covariates]


def _rows(model: MaskedModel, purpose: str) -> RowAccess:
    if model.rows is None:
        raise MaskedGLMError(
            f"{purpose} needs the masked rows, and this release holds moments only. Use the default, "
            "cov_type='moments' with method='cls', or ask for the release as .csv or .parquet."
        )
    return model.design.row_access(model.rows)


def _rows_for(model: MaskedModel, cov_type: str) -> RowAccess | None:
    return _rows(model, "The sandwich covariance") if cov_type == "sandwich" else None


def _separation(design: Design) -> Caution | None:
    noisy, cells = design.noisy, cells_from_moments(design)
    if cells and (caution := empty_cells(cells)):
        return caution
    if noisy.signal_strength < WEAK_SIGNAL:
        return None
    return steep_slopes(design, noisy.moments.mean, noisy.corrected, noisy.noise, noisy.moments.nobs)


def moment_cautions(design: Design, advice: str = "") -> list[Caution]:
    """The doubts that masked moments raise about any model of classes."""
    weak = weak_signal_caution(design.noisy, design.labels, advice)
    wrong = outcome_variance_caution(design)
    return list(filter(None, [weak, wrong or _separation(design)]))


def _logistic(model: MaskedModel, estimate: Estimate, positions: list[int], advice: str = "") -> Solution:
    design = model.design
    cautions = moment_cautions(design, advice) + ([] if 0 in positions or design.confounders else [NO_INTERCEPT])
    return Solution(estimate, positions, design.noisy.signal_strength, cautions)


def _least_squares(model: MaskedModel, noisy: NoisyMoments, cov_type: str, advice: str = "") -> Solution:
    positions = identified_by_cls(model.design)
    estimate = corrected_least_squares(noisy, _rows_for(model, cov_type), with_intercept=0 in positions)
    return _logistic(model, estimate, positions, advice)


def logistic_cls(model: MaskedModel, cov_type: str) -> Solution:
    solution = _least_squares(model, model.design.noisy, cov_type, _ROBUST)
    solution.cautions.extend(filter(None, [not_normal(model.design)]))
    return solution


def logistic_naive_ls(model: MaskedModel, cov_type: str) -> Solution:
    return _least_squares(model, model.design.noisy.without_noise(), cov_type)


def logistic_naive_mle(model: MaskedModel, _: str) -> Solution:
    return _logistic(
        model, naive_mle(model.design.noisy, _rows(model, "The naive MLE")), identified_by_cls(model.design)
    )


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
