"""Refuse a design that cannot be fitted, and word the doubts about one that can."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.noisy_moments import WEAK_SIGNAL, NoisyMoments
from maskedglm.models.design import Design
from maskedglm.moments import Array

# The least share of a column's variance that the columns before it must leave unexplained.
_INDEPENDENT = 1e-11


def column_labels(design: Design) -> list[str]:
    outcome = design.outcome
    many = len(outcome.columns) > 1
    return [*([f"{outcome.name}={level}" for level in outcome.classes[1:]] if many else [outcome.name]), *design.names]


def check_rows(nobs: int, ncols: int) -> None:
    if nobs < ncols + 2:
        raise MaskedGLMError(
            f"Too few rows: a model of {ncols} columns needs at least {ncols + 2}, and there are {nobs}. Use more "
            "rows or fewer terms."
        )


def check_design(design: Design) -> None:
    problem, labels = design.problem, column_labels(design)
    check_rows(problem.moments.nobs, len(labels))
    variance = np.diag(problem.observed)
    sources = np.sqrt(np.diag(design.measurement.moments.covariance).clip(0))[design.map.positions]
    rounding = (1e-14 * problem.moments.mean) ** 2 + 1e-13 * (np.abs(design.map.matrix) @ sources) ** 2
    for label in np.array(labels, dtype=object)[variance <= rounding]:
        raise MaskedGLMError(
            f"The column {label} is constant, so it tells nothing. Leave it out, or drop a level that nobody has. "
            "An intercept is always included."
        )
    # Regressors go first, so that a collinear one is blamed before the outcome. A line may fit exactly.
    order = [*range(problem.outcomes, len(labels)), *range(problem.outcomes if design.outcome.classes else 0)]
    correlation = (problem.observed / np.sqrt(np.outer(variance, variance)))[np.ix_(order, order)]
    if (position := _first_dependent(correlation)) is not None:
        weights = np.linalg.solve(correlation[:position, :position], correlation[:position, position])
        others = [labels[order[index]] for index in np.flatnonzero(np.abs(weights) > 1e-6)]
        raise MaskedGLMError(
            f"The column {labels[order[position]]} is collinear with {', '.join(others)}. Leave one of them out."
        )


def _first_dependent(correlation: Array) -> int | None:
    factor, failed_at = dpotrf(correlation)
    pivots = np.diag(factor)[: failed_at - 1 if failed_at else None] ** 2
    small = np.flatnonzero(pivots < _INDEPENDENT)
    return int(small[0]) if len(small) else failed_at - 1 if failed_at else None


def outcome_variance_note(design: Design) -> str | None:
    """A 0/1 outcome has variance p(1 − p). If the corrected variance is not that, the noise or the outcome is wrong."""
    problem = design.problem
    for k, label in enumerate(column_labels(design)[: problem.outcomes]):
        share, noise, nobs = problem.moments.mean[k], problem.noise[k, k], problem.moments.nobs
        if abs(share - 0.5) > 0.5 + 7 * np.sqrt(problem.observed[k, k] / nobs):
            raise MaskedGLMError(
                f"The outcome {label} has mean {share:.4g}, so it was not 0/1 before masking. Recode it, as in "
                "I(y - 1) for 1/2, or use ols() for a numeric outcome."
            )
        expected, found = share * (1 - share), problem.corrected[k, k]
        if abs(found - expected) > 7 * np.sqrt((2 * noise**2 + noise) / nobs) + 7 * noise / nobs + 1e-4:
            return (
                f"The outcome {label} has a corrected variance of {found:.4g}, where a 0/1 outcome with its mean has "
                f"{expected:.4g}. Either sigma is wrong or the outcome was not 0/1, and so the estimates are wrong too."
            )
    return None


def weak_signal_note(problem: NoisyMoments, labels: list[str]) -> str | None:
    strength = problem.signal_strength
    if strength >= WEAK_SIGNAL:
        return None
    cause = "There are too few rows."
    if problem.noise.any():
        direction = np.abs(problem.whitener.T @ problem.spectrum[1][:, 0]) * np.sqrt(np.diag(problem.observed))
        weakest = [label for label, size in zip(labels, direction, strict=True) if size > 0.5 * direction.max()]
        cause = (
            f"The noise swamps {', '.join(weakest[:6])}, which may be rare, constant or collinear. Drop or merge such "
            "terms, or use a release with more rows or a larger epsilon."
        )
    return (
        f"Weak signal: strength is {strength:.2f}, under {WEAK_SIGNAL:g}, so the estimates and Wald intervals are not "
        f"to be trusted. {cause}"
    )
