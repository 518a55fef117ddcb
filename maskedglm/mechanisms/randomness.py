"""Where a mechanism's secret random numbers come from."""

import random
from numbers import Integral

from maskedglm.errors import MaskedGLMError
from maskedglm.messages import Argument


def secret_source(seed: int | None) -> random.Random:
    """The operating system's cryptographic generator, unless a seed asks for a repeatable one."""
    if seed is None:
        return random.SystemRandom()
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise MaskedGLMError(Argument("seed"), f" must be a whole number, 0 or more, not {seed!r}.")
    return random.Random(int(seed))
