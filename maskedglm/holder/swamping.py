"""
Tell from n, ε and the width alone that a release would be swamped.

The yardstick is the easiest thing that a release can be asked: the correlation r of two yes-or-no variables that
each split the people in half. Its log odds ratio is about 4r. Rare levels, numbers and adjusted models fare worse.
"""

import math
from collections.abc import Callable

from maskedglm.mechanisms.calibration import mu_for
from maskedglm.mechanisms.gaussian.embedding import Embedding
from maskedglm.mechanisms.matrix.accountants import noise_scale
from maskedglm.schema.schema import Schema

# With this much noise on r, an odds ratio of 1.5 is missed half of the time, however small the sampling error.
SWAMPING_NOISE = 0.05


def _gaussian_noise(schema: Schema, nobs: int, epsilon: float, delta: float, _: str | None) -> float:
    # Such variables are ±1, so r is one of the sums over n, and the sums have noise of SD B/μ.
    return Embedding(schema).bound / (mu_for(epsilon, delta) * nobs)


def _matrix_noise(schema: Schema, nobs: int, epsilon: float, delta: float, accountant: str | None) -> float:
    if nobs < len(schema.columns) + 2:
        return math.inf
    # Each column has variance 1/4, and noise of k times that.
    k = 4 * noise_scale(epsilon, delta, nobs, len(schema.columns), accountant or "tight") ** 2
    return math.sqrt((2 * k + k**2) / nobs)


_NOISE: dict[str, Callable[..., float]] = {"gaussian": _gaussian_noise, "matrix": _matrix_noise}


def correlation_noise(
    schema: Schema, nobs: int, epsilon: float, delta: float, mechanism: str, accountant: str | None = None
) -> float:
    """The SD that the noise adds to r."""
    return 0.0 if math.isinf(epsilon) else _NOISE[mechanism](schema, nobs, epsilon, delta, accountant)


def swamped(
    schema: Schema, nobs: int, epsilon: float, delta: float, mechanism: str, accountant: str | None = None
) -> str | None:
    """A warning's text, if the noise on r is large, and larger than the sampling error."""
    noise = correlation_noise(schema, nobs, epsilon, delta, mechanism, accountant)
    if noise < max(SWAMPING_NOISE, nobs**-0.5):
        return None
    count, reach = len(schema.visible), 1.96 * 4 * noise
    hidden = f"an odds ratio of up to {math.exp(reach):.1f}" if reach < 2 else "almost any association"
    other = " the Gaussian mechanism," if mechanism == "matrix" else ""
    return (
        f"With {nobs:,} rows, {count} variable{'s' * (count > 1)} and epsilon = {epsilon:.4g}, the noise would swamp "
        f"this release. It could hide {hidden} even between two common yes-or-no variables, and others fare worse. "
        f"Use fewer variables, more rows,{other} or a larger epsilon; plan shows what each would gain."
    )
