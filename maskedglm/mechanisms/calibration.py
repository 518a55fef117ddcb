"""
The privacy curve of Gaussian noise (Balle and Wang 2018), and root-finding that errs on the safe
side.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from maskedglm.errors import MaskedGLMError
from maskedglm.moments import Array

# Roots are moved this far to the safe side, which is well past the error of the tail functions.
_MARGIN = 1e-7


def gaussian_delta(epsilon: Array | float, shift: float) -> Array:
    """
    δ of a Gaussian mechanism whose mean moves by `shift` standard deviations.

        δ = Φ(μ/2 − ε/μ) − exp(ε) Φ(−μ/2 − ε/μ),    μ = shift
    """
    near = special.log_ndtr(shift / 2 - epsilon / shift)
    far = special.log_ndtr(-shift / 2 - epsilon / shift)
    return np.exp(near) * -np.expm1(np.minimum(epsilon + far - near, 0))


def least_safe(excess: Callable[[float], float], start: float) -> float:
    """The least positive x with excess(x) ≤ 0, for a decreasing function, rounded up."""

    def on_logs(log_x: float) -> float:
        value = excess(math.exp(log_x))
        if math.isnan(value):
            raise MaskedGLMError(
                "The accountant failed numerically. Try a less extreme epsilon or delta."
            )
        return value

    low = high = math.log(start)
    while on_logs(high) > 0:
        low, high = high, high + 2
        if high > 100:
            return math.inf
    while on_logs(low) <= 0:
        low, high = low - 2, low
        if low < -40:
            return math.exp(high)
    root, step = optimize.brentq(on_logs, low, high, xtol=1e-10), _MARGIN
    while on_logs(root + step) > 0:
        step *= 4
    return math.exp(root + step)


def log_excess(achieved: float, delta: float) -> float:
    return math.log(max(achieved, 1e-305)) - math.log(delta)


def mu_for(epsilon: float, delta: float) -> float:
    """The greatest μ for which μ-Gaussian privacy implies (ε, δ)-privacy, rounded down."""
    sd = least_safe(lambda scale: log_excess(float(gaussian_delta(epsilon, 1 / scale)), delta), 1.0)
    if math.isinf(sd):
        raise MaskedGLMError("No finite noise reaches that epsilon and delta. Choose larger ones.")
    return 1 / sd


def epsilon_for(mu: float, delta: float) -> float:
    """The least ε that μ-Gaussian privacy gives at this δ, rounded up."""
    return least_safe(lambda epsilon: log_excess(float(gaussian_delta(epsilon, mu)), delta), 1.0)
