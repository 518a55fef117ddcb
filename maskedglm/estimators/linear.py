"""Linear regression, corrected for the noise."""

import numpy as np

from maskedglm.estimators.estimate import Estimate
from maskedglm.estimators.influence import Influence, covariance_of
from maskedglm.estimators.noisy_moments import NoisyMoments, RowAccess
from maskedglm.moments import inverse


def corrected_ols(noisy: NoisyMoments, rows: RowAccess | None) -> Estimate:
    """
    The paper's b = Q⁻¹ avg(wᵢyᵢ), whose slopes are (S − N)[W, W]⁻¹ (S − N)[W, y].

    With no noise, the moments covariance is the classical one and the sandwich is HC0.
    """
    nobs, mean, width = noisy.moments.nobs, noisy.moments.mean, len(noisy.noise)
    bread = inverse(noisy.corrected[1:, 1:])
    slopes = bread @ noisy.corrected[1:, 0]
    residual = np.concatenate([[1.0], -slopes])
    linear, right = np.zeros((width, width)), np.zeros((1, width, width))
    linear[0], right[0, 1:, 1:] = residual, bread
    cov = covariance_of(Influence(linear, residual[None], right), noisy.observed, nobs, rows)
    if rows is None:
        cov *= nobs / (nobs - width)
    return Estimate.from_centred(np.concatenate([mean[:1], slopes])[None], cov, mean[1:])
