"""How much noise a target (ε, δ) needs. docs/privacy.md proves the tight bound."""

import math
from functools import lru_cache
from numbers import Integral

import numpy as np
from scipy import special, stats

from maskedglm.errors import MaskedGLMError, check_positive, unknown_name
from maskedglm.mechanisms.calibration import gaussian_delta, least_safe, log_excess
from maskedglm.messages import Argument
from maskedglm.moments import Array

ACCOUNTANTS = ("tight", "published")


def _delta_scatter(epsilon: Array, shift: float, dof: int) -> Array:
    """δ of a test between log χ² and the same moved up by `shift`. Only upper tails are used."""
    threshold = (2 * epsilon + dof * shift) / -np.expm1(-shift)
    power = special.chdtrc(dof, threshold * np.exp(-shift))
    size = special.chdtrc(dof, threshold)
    # Where the size underflows, leaving it out can only overstate δ.
    allowed = np.where(size > 1e-300, np.exp(epsilon + np.log(size)), 0)
    valid = 2 * epsilon >= dof * (np.expm1(shift) - shift)
    return np.where(valid, np.maximum(power - allowed, 0), 1)


def tight_delta(epsilon: float, load: float, nobs: int, ncols: int) -> float:
    """
    δ at this ε, where `load` is W = Σ (range / σ)². Every split of ε is safe; the best found is
    used.
    """
    dof = nobs - 1 - ncols
    logits, best = np.linspace(-16, 16, 33), 1.0
    for _ in range(5):
        with np.errstate(all="ignore"):
            scatter = _delta_scatter(
                epsilon * special.expit(logits), 2 * load / (math.sqrt(3) * dof), dof
            )
            mean = gaussian_delta(epsilon * special.expit(-logits), math.sqrt(load / nobs))
        total = np.nan_to_num(scatter + mean, nan=1.0)
        best = min(best, float(total.min()))
        # On a plateau near 1, a valley can only be where the two parts cross.
        centre = logits[
            np.argmin(total) if total.min() < 0.99 else min(int(np.sum(scatter > mean)), 32)
        ]
        logits = centre + np.linspace(-1, 1, 33) * (logits[1] - logits[0])
    return best


@lru_cache(maxsize=256)
def _tight_scale(epsilon: float, delta: float, nobs: int, ncols: int) -> float:
    sigma = least_safe(
        lambda scale: log_excess(tight_delta(epsilon, ncols / scale**2, nobs, ncols), delta), 0.5
    )
    if math.isinf(sigma):
        raise MaskedGLMError("No finite noise reaches that epsilon and delta. Choose larger ones.")
    return sigma


def _published_scale(epsilon: float, delta: float, nobs: int, ncols: int) -> float:
    dof, root = 2 * (nobs - ncols), math.sqrt(ncols)

    def excess(sigma: float) -> float:
        return float(
            (2 * root + 1) / dof * stats.ncx2.isf(delta, dof, ncols / sigma**2)
            + root
            - sigma**2 * epsilon
        )

    # The paper's columns have range 2.
    return least_safe(excess, math.sqrt((3 * root + 1) / epsilon)) / 2


def check_accountant(accountant: str) -> None:
    if accountant not in ACCOUNTANTS:
        raise unknown_name(accountant, ACCOUNTANTS, "accountant")


def checked_size(nobs: float, ncols: float) -> tuple[int, int]:
    for name, value in [("nobs", nobs), ("ncols", ncols)]:
        check_positive(name, value)
        if not isinstance(value, Integral) and not float(value).is_integer():
            raise MaskedGLMError(Argument(name), f" must be a whole number, not {value!r}.")
    if nobs < ncols + 2:
        raise MaskedGLMError(
            f"Too few rows: {ncols} columns need at least {ncols + 2} complete rows, and there are "
            f"{nobs}. Use more rows or fewer columns."
        )
    return int(nobs), int(ncols)


def noise_scale(
    epsilon: float, delta: float, nobs: int, ncols: int, accountant: str = "tight"
) -> float:
    """
    The noise SD that makes a matrix release (ε, δ)-private, for columns of range 1.

    A column of range r gets r times this.

    Parameters
    ----------
    epsilon, delta : float
    nobs : int
    ncols : int
        Released columns. A factor with k levels counts k − 1.
    accountant : {"tight", "published"}
        "tight" covers replacing one whole row; it is this project's, and not peer reviewed.
        "published" is the bound in Nghiem, Ding and Wu, which covers a smaller change.

    Returns
    -------
    float
    """
    check_positive("epsilon", epsilon)
    check_positive("delta", delta, below=1)
    check_accountant(accountant)
    nobs, ncols = checked_size(nobs, ncols)
    if accountant == "published":
        return _published_scale(epsilon, delta, nobs, ncols)
    return _tight_scale(float(epsilon), float(delta), nobs, ncols)


def privacy_loss(sigma: float, delta: float, nobs: int, ncols: int) -> float:
    """
    The ε that noise of SD `sigma` gives `ncols` columns of range 1, by the tight accountant.

    It is the inverse of `noise_scale`, and infinite with no noise.

    Parameters
    ----------
    sigma, delta : float
    nobs, ncols : int

    Returns
    -------
    float
    """
    check_positive("delta", delta, below=1)
    nobs, ncols = checked_size(nobs, ncols)
    if sigma != 0:
        check_positive("sigma", sigma)
    if sigma < 1e-100:
        return math.inf
    return least_safe(
        lambda epsilon: log_excess(tight_delta(epsilon, ncols / sigma**2, nobs, ncols), delta), 1.0
    )
