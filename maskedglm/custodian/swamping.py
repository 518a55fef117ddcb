"""
Tell from n, ε and the width alone that a release would be swamped.

The yardstick is the easiest thing that a release can be asked: the correlation r of two yes-or-no
variables that each split the people in half. Its log odds ratio is about 4r. Rare levels, numbers
and adjusted models fare worse.
"""

import math
from collections.abc import Callable

from maskedglm.mechanisms.calibration import mu_for
from maskedglm.mechanisms.gaussian.embedding import Embedding
from maskedglm.mechanisms.matrix.accountants import noise_scale
from maskedglm.messages import Call, Message
from maskedglm.schema.schema import Schema

# With this much noise on r, an odds ratio of 1.5 is missed half of the time, however small the
# sampling error.
SWAMPING_NOISE = 0.05
# An adjusted model is usually held to need 10 events for each variable, which is 20 rows at the
# very least.
ROWS_PER_VARIABLE = 20


def _gaussian_noise(
    schema: Schema, nobs: int, epsilon: float, delta: float, _: str | None
) -> float:
    # Such variables are ±1, so r is one of the sums over n, and the sums have noise of SD B/μ.
    return Embedding(schema).bound / (mu_for(epsilon, delta) * nobs)


def _matrix_noise(
    schema: Schema, nobs: int, epsilon: float, delta: float, accountant: str | None
) -> float:
    if nobs < len(schema.columns) + 2:
        return math.inf
    # Each column has variance 1/4, and noise of k times that.
    k = 4 * noise_scale(epsilon, delta, nobs, len(schema.columns), accountant or "tight") ** 2
    return math.sqrt((2 * k + k**2) / nobs)


_NOISE: dict[str, Callable[..., float]] = {"gaussian": _gaussian_noise, "matrix": _matrix_noise}


def correlation_noise(
    schema: Schema,
    nobs: int,
    epsilon: float,
    delta: float,
    mechanism: str,
    accountant: str | None = None,
) -> float:
    """The SD that the noise adds to r."""
    return (
        0.0 if math.isinf(epsilon) else _NOISE[mechanism](schema, nobs, epsilon, delta, accountant)
    )


def swamped(
    schema: Schema,
    nobs: int,
    epsilon: float,
    delta: float,
    mechanism: str,
    accountant: str | None = None,
) -> str | None:
    """
    A warning's text, if the noise on r exceeds the sampling error, and is large or leaves too few
    rows' worth.
    """
    noise = correlation_noise(schema, nobs, epsilon, delta, mechanism, accountant)
    if noise < nobs**-0.5:
        return None
    count, reach = len(schema.visible), 1.96 * 4 * noise
    setting = f"With {nobs:,} rows, {count} variable{'s' * (count > 1)} and epsilon = {epsilon:.4g}"
    other = " the Gaussian mechanism," if mechanism == "matrix" else ""
    cure = Message(
        f"Use fewer variables, more rows,{other} or a larger epsilon; ",
        Call("plan"),
        ", on pilot data, shows what each would gain.",
    )
    if noise >= SWAMPING_NOISE:
        hidden = (
            f"an odds ratio of up to {math.exp(reach):.1f}"
            if reach < 2
            else "almost any association"
        )
        return (
            f"{setting}, the noise would swamp this release. It could hide {hidden} even between "
            "two common yes-or-no variables, and others fare worse. " + cure
        )
    # A table of this many rows, with no noise, would give r the same variance.
    worth = 1 / (1 / nobs + noise**2)
    if worth >= ROWS_PER_VARIABLE * count:
        return None
    return (
        f"{setting}, there are too many variables for the rows. The release is worth at most about "
        f"{worth:,.0f} rows without noise, so the noise would swamp most adjusted models. " + cure
    )
