"""
How far the law may stray from each noisy mean.

The method is under "The ridge" in docs/methods.md.
"""

import numpy as np

from maskedglm.moments import Array

# A mean is missed by under one SD of its noise while its |η| is under this.
REACH = 10.0
# The size that η is taken to have: for a product of main effects, and with a shape column or a
# missing state in it.
MAIN_EFFECT = 2.0
SHAPE = 0.15
MISSING = 1.0
# A level's share is hardly pulled at all.
SHARE = 10.0
# The share of its ridge that a number's shape keeps, once its own law has been fitted.
_HELD = 0.05
# With no noise, a cell that nobody is in keeps about this share of a row for each unit of η.
_EMPTY_CELL = 1e-3


def ridge_for(noise: Array, variance: Array, size: Array, nobs: float) -> Array:
    """
    ρ = √V / REACH + V / (H τ²) + a trace, for means with noise variance V, and variance H over
    rows.

    The first part keeps η finite when the noise has put the means beyond any law's reach. The
    second is what a normal prior on η, of SD τ = `size`, would ask: it sets aside a mean that is
    mostly noise.
    """
    return noise**0.5 / REACH + noise / (variance * size**2) + _EMPTY_CELL / nobs


def holding_shapes(rho: Array, shape_variance: Array, nobs: float) -> tuple[Array, Array]:
    """
    The ridge of the joint fit, and the share of each mean's error that reaches it.

    A number's own fit has already kept only H/(H + ρ) of the noise in its shape. The joint fit
    holds that shape almost fixed. Pulling it again would let the number drift towards a mixture of
    its classes, which flattens steep slopes.
    """
    is_shape, kept = shape_variance > 0, shape_variance / (shape_variance + rho)
    held = np.where(is_shape, np.maximum(_HELD * kept * rho, _EMPTY_CELL / nobs), rho)
    return held, (shape_variance + held) / (shape_variance + rho)
