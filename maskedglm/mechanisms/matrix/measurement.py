"""All that a matrix release holds but its rows."""

from dataclasses import dataclass

from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.moments import Array, Moments
from maskedglm.schema.schema import Schema


@dataclass(frozen=True, eq=False)
class MatrixMeasurement:
    schema: Schema
    moments: Moments
    noise: Array
    guarantee: Guarantee
