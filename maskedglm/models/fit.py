"""A fit as plain records, which `Results` dresses in statsmodels' names."""

from dataclasses import dataclass, field

from maskedglm.cautions import Caution
from maskedglm.estimators.estimate import Estimate
from maskedglm.models.base import MaskedModel


@dataclass(frozen=True, eq=False)
class Solution:
    """An estimate of (intercept, regressors), and the `positions` in it that mean something."""

    estimate: Estimate
    positions: list[int]
    signal_strength: float
    cautions: list[Caution] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Fit:
    """`positions` says which of (intercept, regressors) the estimate holds."""

    model: MaskedModel
    estimate: Estimate
    positions: list[int]
    method: str
    cov_type: str
    signal_strength: float
    cautions: list[Caution]
    nobs: int
