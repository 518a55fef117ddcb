"""Release M X + noise, where M is a secret uniform rotation that keeps means and cross-products."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maskedglm.errors import MaskedGLMError, check_positive
from maskedglm.mechanisms.guarantee import Guarantee, check_epsilon
from maskedglm.mechanisms.matrix.accountants import (
    check_accountant,
    checked_size,
    noise_scale,
    privacy_loss,
)
from maskedglm.mechanisms.matrix.measurement import MatrixMeasurement
from maskedglm.mechanisms.matrix.rows import DrawnRows
from maskedglm.mechanisms.matrix.sampler import add_noise, round_to_grid
from maskedglm.mechanisms.mechanism import Measured, Mechanism
from maskedglm.mechanisms.randomness import secret_source
from maskedglm.messages import Argument
from maskedglm.moments import Array
from maskedglm.schema.schema import Schema
from maskedglm.schema.tally import tally_table
from maskedglm.tables.table import Table


@dataclass(frozen=True)
class MatrixMechanism(Mechanism):
    measurement_type = MatrixMeasurement
    endings = (".csv", ".parquet", ".json")
    keeps_empty_rows = False

    def __post_init__(self) -> None:
        if (self.epsilon is None) == (self.sigma is None):
            raise MaskedGLMError(
                "Give either ",
                Argument("epsilon"),
                ", the privacy target, or ",
                Argument("sigma"),
                ", the SD of the noise, but not both.",
            )
        check_accountant("tight" if self.accountant is None else self.accountant)
        check_positive("delta", self.delta, below=1)
        if self.epsilon is not None:
            check_epsilon(self.epsilon)
        elif self.accountant == "published":
            raise MaskedGLMError(
                "The published accountant sets the noise from epsilon. Give ",
                Argument("epsilon"),
                " instead of ",
                Argument("sigma"),
                ".",
            )
        secret_source(self.seed)

    @property
    def needs_bounds(self) -> bool:
        return self.sigma is None

    def measure(
        self, table: Table, schema: Schema, inferred: Sequence[str], strict: bool = True
    ) -> Measured:
        schema, total = tally_table(table, schema, inferred, strict)
        nobs, _ = checked_size(total.moments.nobs, len(schema.columns))
        noise, guarantee = self._noise(schema, nobs)
        source = secret_source(self.seed)
        moments = (
            add_noise(total.moments, noise, source)
            if np.isfinite(total.moments.scatter).all()
            else None
        )
        if moments is None or not np.isfinite(moments.scatter).all():
            raise MaskedGLMError(
                "The values or the noise are too large to square. Rescale the columns."
            )
        if noise.min() > 1e-100:
            moments = round_to_grid(moments, noise)
        guarantee = replace(
            guarantee, seeded=self.seed is not None, levels_from_data=tuple(inferred)
        )
        rows = DrawnRows(moments, source.getrandbits(128))
        return Measured(MatrixMeasurement(schema, moments, noise, guarantee), rows, total.counts)

    def _noise(self, schema: Schema, nobs: int) -> tuple[Array, Guarantee]:
        if self.epsilon is not None:
            return calibrate(
                schema.widths,
                float(self.epsilon),
                float(self.delta),
                nobs,
                self.accountant or "tight",
            )
        noise = schema.noise_by_column(self.sigma)
        return noise, _guarantee_of_noise(noise, schema.widths, float(self.delta), nobs)


def calibrate(
    widths: Array, epsilon: float, delta: float, nobs: int, accountant: str
) -> tuple[Array, Guarantee]:
    scale = noise_scale(epsilon, delta, nobs, len(widths), accountant)
    tight = epsilon if accountant == "tight" else privacy_loss(scale, delta, nobs, len(widths))
    return scale * widths, Guarantee(epsilon, delta, accountant, tight)


def _guarantee_of_noise(noise: Array, widths: Array, delta: float, nobs: int) -> Guarantee:
    # The accountant depends on the columns only through Σ (range / σ)².
    with np.errstate(divide="ignore", over="ignore"):
        equivalent = float(np.mean((widths / noise) ** 2) ** -0.5)
    epsilon = privacy_loss(equivalent, delta, nobs, len(noise))
    return Guarantee() if math.isinf(epsilon) else Guarantee(epsilon, delta, "tight", epsilon)
