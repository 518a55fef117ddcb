"""
Tell from n, ε and the width alone that a release would be too noisy to use.

The yardstick is the easiest thing that a release can be asked: the correlation r of two yes-or-no
variables that each split the people in half. Its log odds ratio is about 4r. Rare levels, numeric
variables and adjusted models fare worse.
"""

import math

from maskedglm.mechanisms.mechanism import Mechanism
from maskedglm.messages import Call, Message
from maskedglm.schema.schema import Schema

# With this much noise on r, an odds ratio of 1.5 is missed half of the time, however small the
# sampling error.
TOO_MUCH_NOISE = 0.05
# An adjusted model is usually held to need 10 events for each variable, which is 20 rows at the
# very least.
_ROWS_PER_VARIABLE = 20


def noise_warning(mechanism: Mechanism, schema: Schema, nobs: int, epsilon: float) -> str | None:
    """A warning, if the noise on r exceeds sampling error, and is large or leaves too few rows."""
    noise = 0.0 if math.isinf(epsilon) else mechanism.correlation_noise(schema, nobs, epsilon)
    if noise < nobs**-0.5:
        return None
    count = len(schema.visible)
    setting = f"With {nobs:,} rows, {count} variable{'s' * (count > 1)} and epsilon = {epsilon:.4g}"
    better = mechanism.wording.more_accurate
    other = f" {better}," if better else ""
    other += " fewer subgroups," * bool(schema.subgroups)
    cure = Message(
        f"Use fewer variables, more rows,{other} or a larger epsilon; ",
        Call("plan"),
        ", on pilot data, shows what each would gain.",
    )
    if noise >= TOO_MUCH_NOISE:
        # The largest log odds ratio whose 95% interval would include 0.
        reach = 1.96 * 4 * noise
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
    if worth >= _ROWS_PER_VARIABLE * count:
        return None
    return (
        f"{setting}, there are too many variables for the rows. The release is worth at most about "
        f"{worth:,.0f} rows without noise, so the noise would swamp most adjusted models. " + cure
    )
