"""How much noise a target (ε, δ) needs. docs/privacy.md proves the tight bound."""

import math
from functools import lru_cache

import numpy as np
from scipy import special, stats

from maskedglm.errors import check_positive, unknown_name
from maskedglm.mechanisms.guarantee import gaussian_delta, least_safe, least_safe_noise, log_excess
from maskedglm.mechanisms.mechanism import checked_size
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


def _tight_delta(epsilon: float, load: float, nobs: int, ncols: int) -> float:
    """
    δ at this ε, where `load` is W = Σ (range / σ)², over the d columns.

    The scatter and the means are independent, so for any split ε = ε₁ + ε₂, with ν = n − 1 − d,

        δ ≤ δ_scatter(ε₁, shift 2W / (√3 ν)) + δ_Gaussian(ε₂, shift √(W / n))

    Every split is safe. A grid over the logit of ε₁ / ε is refined five times, and the best is
    used.
    """
    dof = nobs - 1 - ncols
    scatter_shift = 2 * load / (math.sqrt(3) * dof)
    mean_shift = math.sqrt(load / nobs)
    logits, best = np.linspace(-16, 16, 33), 1.0
    for _ in range(5):
        with np.errstate(all="ignore"):
            scatter = _delta_scatter(epsilon * special.expit(logits), scatter_shift, dof)
            mean = gaussian_delta(epsilon * special.expit(-logits), mean_shift)
        total = np.nan_to_num(scatter + mean, nan=1.0)
        best = min(best, float(total.min()))
        # On a plateau near 1, a valley can only be where the two parts cross.
        crossing = min(int(np.sum(scatter > mean)), 32)
        centre = logits[np.argmin(total) if total.min() < 0.99 else crossing]
        logits = centre + np.linspace(-1, 1, 33) * (logits[1] - logits[0])
    return best


@lru_cache(maxsize=256)
def _tight_scale(epsilon: float, delta: float, nobs: int, ncols: int) -> float:
    def delta_of(sigma: float) -> float:
        return _tight_delta(epsilon, ncols / sigma**2, nobs, ncols)

    return least_safe_noise(delta_of, delta, start=0.5)


def _published_scale(epsilon: float, delta: float, nobs: int, ncols: int) -> float:
    """
    The bound of Nghiem, Ding and Wu. For d columns, it is the least σ with

        σ² ε ≥ (2√d + 1) γ / (2(n − d)) + √d

    where γ is the upper δ quantile of χ² on 2(n − d) degrees of freedom, with noncentrality d / σ².
    """
    dof, root = 2 * (nobs - ncols), math.sqrt(ncols)

    def excess(sigma: float) -> float:
        quantile = stats.ncx2.isf(delta, dof, ncols / sigma**2)
        return float((2 * root + 1) / dof * quantile + root - sigma**2 * epsilon)

    # The paper's columns have range 2.
    return least_safe(excess, math.sqrt((3 * root + 1) / epsilon)) / 2


def check_accountant(accountant: object) -> None:
    """Refuse a name that is not an accountant's."""
    if accountant not in ACCOUNTANTS:
        raise unknown_name(accountant, ACCOUNTANTS, "accountant")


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
        lambda epsilon: log_excess(_tight_delta(epsilon, ncols / sigma**2, nobs, ncols), delta), 1.0
    )
