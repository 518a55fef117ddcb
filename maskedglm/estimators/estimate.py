"""What an estimator returns."""

from dataclasses import dataclass

import numpy as np

from maskedglm.moments import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """
    Attributes
    ----------
    params : ndarray, shape (outcomes, 1 + regressors)
        For each outcome, the intercept and then the slopes. An intercept that is not identified is NaN.
    cov : ndarray
        The covariance of `params.ravel()`.
    """

    params: Array
    cov: Array
    integration_error: float | None = None

    @classmethod
    def from_centred(cls, params: Array, cov: Array, mean: Array) -> "Estimate":
        """Move intercepts from the regressors' means to zero. Doing it last spares the slopes any rounding."""
        shift = np.eye(params.shape[1])
        shift[0, 1:] = -mean
        every = np.kron(np.eye(len(params)), shift)
        moved = params.copy()
        moved[:, 0] -= params[:, 1:] @ mean
        cov = every @ cov @ every.T
        return cls(moved, (cov + cov.T) / 2)
