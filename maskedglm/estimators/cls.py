"""Corrected least squares (Nghiem, Ding and Wu), for two classes or more."""

import numpy as np

from maskedglm.estimators.estimate import Estimate
from maskedglm.estimators.influence import Influence, covariance_of, normal_covariance
from maskedglm.estimators.noisy_moments import NoisyMoments, RowAccess
from maskedglm.moments import Array, inverse


def slopes(problem: NoisyMoments) -> Array:
    """β = −K[y, W], with shape (outcomes, regressors)."""
    return -problem.precision[: problem.outcomes, problem.outcomes :]


def has_intercept(problem: NoisyMoments) -> bool:
    """Noise can take a rare class's share below zero, where its log odds do not exist."""
    shares = problem.moments.mean[: problem.outcomes]
    return bool(shares.min() > 0 and shares.sum() < 1)


def class_gaps(problem: NoisyMoments) -> tuple[Array, Array]:
    """The inverse covariance of the class indicators, and each class's mean of W less the base's."""
    shares = problem.moments.mean[: problem.outcomes]
    weights = np.diag(1 / shares) + 1 / (1 - shares.sum())
    return weights, weights @ problem.corrected[: problem.outcomes, problem.outcomes :]


def corrected_least_squares(problem: NoisyMoments, rows: RowAccess | None, with_intercept: bool) -> Estimate:
    """Slopes and, if asked, intercepts. `rows` chooses the sandwich over the moments covariance."""
    classes, width, nobs = problem.outcomes, len(problem.noise), problem.moments.nobs
    precision, beta = problem.precision, slopes(problem)
    params = np.column_stack([np.full(classes, np.nan), beta])
    # dβ[k] = K[k] dS K[W]. The second set of left vectors picks rows of dS, for the intercepts.
    left = np.vstack([precision[:classes], np.eye(classes, width)])
    right = np.zeros((2 * classes, *params.shape, width))
    linear = np.zeros((*params.shape, width))
    for k in range(classes):
        right[k, k, 1:] = precision[classes:]
    if with_intercept:
        params[:, 0] = _fill_intercepts(problem, linear[:, 0], right[:, :, 0])
    used = 2 * classes if with_intercept else classes
    influence = Influence(linear.reshape(-1, width), left[:used], right[:used].reshape(used, -1, width))
    if with_intercept:
        cov = _covariance_with_indicators(problem, influence, rows)
    else:
        cov = covariance_of(influence, problem.observed, nobs, rows)
    return Estimate.from_centred(params, cov, problem.moments.mean[classes:])


def _fill_intercepts(problem: NoisyMoments, linear: Array, right: Array) -> Array:
    """
    The intercepts at the mean of W, log(pₖ/p₀) − midpointₖ·βₖ. Their derivatives are written into `linear`
    (classes, d) and `right` (2 classes, classes, d).

    That product is a sum of gapⱼ·βₘ, which only noise makes asymmetric in j and m. Its symmetric part is used,
    so that predictions do not depend on the base class.
    """
    classes, beta = problem.outcomes, slopes(problem)
    shares = problem.moments.mean[:classes]
    weights, gaps = class_gaps(problem)
    separations, intercepts = gaps @ beta.T, np.log(shares / (1 - shares.sum()))
    for k, unit in enumerate(np.eye(classes)):
        mix = np.outer(unit / 2 - shares, unit)
        mix = (mix + mix.T) / 2
        intercepts[k] -= np.sum(mix * separations)
        # d(gaps) = weights (dS[y, W] − d(diag(p) − ppᵀ) gaps)
        pulls = weights @ mix
        crossed = pulls @ separations.T
        through_gaps = np.diag(crossed) - (crossed + crossed.T) @ shares
        linear[k, :classes] = weights[k] + (separations[k] + separations[:, k]) / 2 + through_gaps
        linear[k, classes:] = -beta[k]
        right[:classes, k] = -mix @ gaps @ problem.precision[classes:]
        right[classes:, k, classes:] = -pulls @ beta
    return intercepts


def _covariance_with_indicators(problem: NoisyMoments, influence: Influence, rows: RowAccess | None) -> Array:
    """
    The delta method, minding that y*² = y*.

    In raw rows h = S[y, y] − (diag(p) − ppᵀ) is exactly zero, which masked rows, being normal, cannot show.
    So subtract from each intercept the multiple of h that frees it of y's third and fourth moments. That
    changes nothing in raw data; what it changes in the noise's part of the variance is then put back.
    """
    classes, nobs = problem.outcomes, problem.moments.nobs
    shares = problem.moments.mean[:classes]
    multinomial = np.diag(shares) - np.outer(shares, shares)
    block = problem.corrected[:classes, :classes]
    scale = inverse(block if np.linalg.eigvalsh(block)[0] > 0 else multinomial)
    regression = problem.corrected[:, :classes] @ scale
    linear, right = influence.linear.copy(), influence.right.copy()
    for intercept in range(0, len(linear), len(linear) // classes):
        multiple = (influence.left @ regression).T @ (influence.right[:, intercept] @ regression)
        multiple = (multiple + multiple.T) / 2
        right[classes:, intercept, :classes] -= multiple
        linear[intercept, :classes] += np.diag(multiple) - 2 * multiple @ shares
    freed = Influence(linear, influence.left, right)

    def from_noise(derivative: Influence) -> Array:
        raw = normal_covariance(derivative, problem.raw_covariance(), nobs)
        return normal_covariance(derivative, problem.observed, nobs) - raw

    cov = covariance_of(freed, problem.observed, nobs, rows)
    if not problem.noise.any():
        return cov
    cov += from_noise(influence) - from_noise(freed)
    # When the noise swamps the outcome, that difference can leave a negative variance. The plain one cannot.
    scale = np.sqrt(np.abs(np.diag(cov)))
    possible = np.linalg.eigvalsh(cov / np.outer(scale, scale))[0] >= 0
    return cov if possible else covariance_of(influence, problem.observed, nobs, rows)
