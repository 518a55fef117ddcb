"""A fit as a plain record, which `Results` dresses in statsmodels' names."""

from dataclasses import dataclass

from maskedglm.cautions import Caution
from maskedglm.estimators.estimate import Estimate
from maskedglm.models.base import MaskedModel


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
