"""Refuse a design that cannot be fitted, and word the doubts about one that can."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.noisy_moments import WEAK_SIGNAL, NoisyMoments
from maskedglm.models.design import Design
from maskedglm.moments import Array

# The least share of a column's variance that the columns before it must leave unexplained.
_INDEPENDENT = 1e-11


def check_rows(nobs: int, ncols: int) -> None:
    if nobs < ncols + 2:
        raise MaskedGLMError(
            f"Too few rows: a model of {ncols} columns needs at least {ncols + 2}, and there are {nobs}. Use more "
            "rows or fewer terms."
        )


def check_design(design: Design) -> None:
    """All that can be checked without fitting a law."""
    if design.affine is None:
        design.released  # noqa: B018  (it refuses what the release cannot answer)
        return
    noisy = design.noisy
    check_rows(noisy.moments.nobs, len(design.labels))
    sources = np.sqrt(np.diag(design.map.source.covariance).clip(0))
    rounding = (1e-14 * noisy.moments.mean) ** 2 + 1e-13 * (np.abs(design.map.matrix) @ sources) ** 2
    check_columns(design, noisy.observed, rounding)


def check_constants(design: Design, covariance: Array, rounding: Array) -> None:
    """Refuse a column whose variance is only `rounding`."""
    if len(constant := np.flatnonzero(np.diag(covariance) <= rounding)):
        raise collinear(design.labels[constant[0]], [])


def collinear(label: str, others: Sequence[str]) -> MaskedGLMError:
    """The refusal of a column that `others` explain; or, with none, that is constant."""
    if others:
        return MaskedGLMError(f"The column {label} is collinear with {', '.join(others)}. Leave one of them out.")
    return MaskedGLMError(
        f"The column {label} is constant, so it tells nothing. Leave it out, or merge a level that nobody has with "
        "another. An intercept is always included."
    )


def check_columns(design: Design, covariance: Array, rounding: Array) -> None:
    """Refuse a column whose variance is only `rounding`, or that the others explain."""
    check_constants(design, covariance, rounding)
    labels, outcomes, variance = design.labels, len(design.outcome.columns), np.diag(covariance)
    # Regressors go first, so that a collinear one is blamed before the outcome. A line may fit exactly.
    order = [*range(outcomes, len(labels)), *range(outcomes if design.outcome.classes else 0)]
    correlation = (covariance / np.sqrt(np.outer(variance, variance)))[np.ix_(order, order)]
    if (position := _first_dependent(correlation)) is not None:
        weights = np.linalg.solve(correlation[:position, :position], correlation[:position, position])
        others = [labels[order[index]] for index in np.flatnonzero(np.abs(weights) > 1e-6)]
        raise collinear(labels[order[position]], others)


def _first_dependent(correlation: Array) -> int | None:
    factor, failed_at = dpotrf(correlation)
    pivots = np.diag(factor)[: failed_at - 1 if failed_at else None] ** 2
    small = np.flatnonzero(pivots < _INDEPENDENT)
    return int(small[0]) if len(small) else failed_at - 1 if failed_at else None


def outcome_variance_caution(design: Design) -> Caution | None:
    """A 0/1 outcome has variance p(1 − p). If the corrected variance is not that, the noise or the outcome is wrong."""
    noisy = design.noisy
    for k, label in enumerate(design.labels[: noisy.outcomes]):
        share, noise, nobs = noisy.moments.mean[k], noisy.noise[k, k], noisy.moments.nobs
        if abs(share - 0.5) > 0.5 + 7 * np.sqrt(noisy.observed[k, k] / nobs):
            raise MaskedGLMError(
                f"The outcome {label} has mean {share:.4g}, so it was not 0/1 before masking. Recode it, as in "
                "I(y - 1) for 1/2, or use ols() for a numeric outcome."
            )
        expected, found = share * (1 - share), noisy.corrected[k, k]
        if abs(found - expected) > 7 * np.sqrt((2 * noise**2 + noise) / nobs) + 7 * noise / nobs + 1e-4:
            return Caution(
                f"The outcome {label} has a corrected variance of {found:.4g}, where a 0/1 outcome with its mean has "
                f"{expected:.4g}. Either sigma is wrong or the outcome was not 0/1, and so the estimates are "
                "wrong too.",
                "outcome_variance",
            )
    return None


def weak_signal(strength: float, weakest: Sequence[str], advice: str = "") -> Caution:
    """`weakest` names the columns that the noise swamps, if there is noise."""
    cause = "There are too few rows."
    if weakest:
        cause = (
            f"The noise swamps {', '.join(weakest[:6])}, which may be rare, constant or collinear. Drop or merge such "
            "terms, or use a release with more rows or a larger epsilon."
        )
    return Caution(
        f"Weak signal: strength is {strength:.2f}, under {WEAK_SIGNAL:g}, so the estimates and Wald intervals are not "
        f"to be trusted. {cause}{advice}",
        "weak_signal",
    )


def weak_signal_caution(noisy: NoisyMoments, labels: list[str], advice: str = "") -> Caution | None:
    if noisy.signal_strength >= WEAK_SIGNAL:
        return None
    direction = np.abs(noisy.whitener.T @ noisy.spectrum[1][:, 0]) * np.sqrt(np.diag(noisy.observed))
    weakest = [label for label, size in zip(labels, direction, strict=True) if size > 0.5 * direction.max()]
    return weak_signal(noisy.signal_strength, weakest if noisy.noise.any() else [], advice)
