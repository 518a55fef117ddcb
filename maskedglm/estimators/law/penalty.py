"""How far the law may stray from each noisy mean."""

from maskedglm.moments import Array

# A mean is missed by under one SD of its noise while its |η| is under this.
REACH = 10.0
# The size that η is taken to have: for a product of main effects, and with a shape column or a missing state in it.
MAIN_EFFECT = 2.0
SHAPE = 0.15
MISSING = 1.0
# A level's share is hardly pulled at all.
SHARE = 10.0
# With no noise, a cell that nobody is in keeps about this share of a row for each unit of η.
_EMPTY_CELL = 1e-3


def ridge(noise: Array, variance: Array, size: Array, nobs: int) -> Array:
    """
    ρ = √V / REACH + V / (H τ²) + a trace, for means with noise variance V, and variance H over rows.

    The first part keeps η finite when the noise has put the means beyond any law's reach. The second is what a
    normal prior on η, of SD τ = `size`, would ask: it sets aside a mean that is mostly noise.
    """
    return noise**0.5 / REACH + noise / (variance * size**2) + _EMPTY_CELL / nobs
