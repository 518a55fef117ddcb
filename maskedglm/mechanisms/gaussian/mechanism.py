"""Release Σ z zᵀ plus symmetric noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from maskedglm.errors import MaskedGLMError, check_positive
from maskedglm.mechanisms.calibration import mu_for
from maskedglm.mechanisms.gaussian.embedding import Embedding
from maskedglm.mechanisms.gaussian.measurement import GaussianMeasurement
from maskedglm.mechanisms.gaussian.noise import discrete_gaussian
from maskedglm.mechanisms.gaussian.sums import GRID_BITS, noise_variance, sum_chunk
from maskedglm.mechanisms.guarantee import Guarantee, check_epsilon
from maskedglm.mechanisms.mechanism import Measured, Mechanism
from maskedglm.mechanisms.randomness import secret_source
from maskedglm.messages import Argument
from maskedglm.schema.schema import Schema
from maskedglm.tables.table import Table


@dataclass(frozen=True)
class GaussianMechanism(Mechanism):
    measurement_type = GaussianMeasurement
    endings = (".json",)
    keeps_empty_rows = True

    def __post_init__(self) -> None:
        if self.sigma is not None or self.accountant is not None:
            raise MaskedGLMError(
                Argument("accountant" if self.sigma is None else "sigma"),
                " belongs to the matrix mechanism. The Gaussian one sets its noise exactly, from ",
                Argument("epsilon"),
                " and ",
                Argument("delta"),
                ": give those alone.",
            )
        if self.epsilon is None:
            raise MaskedGLMError(
                "Give ",
                Argument("epsilon"),
                ", the privacy target, such as ",
                Argument("epsilon", 1),
                ".",
            )
        if self.epsilon != math.inf:
            check_epsilon(self.epsilon)
        check_positive("delta", self.delta, below=1)
        secret_source(self.seed)

    def guarantee(self) -> Guarantee:
        if self.epsilon is None or self.epsilon == math.inf:
            return Guarantee(mu=math.inf)
        epsilon, delta = float(self.epsilon), float(self.delta)
        return Guarantee(epsilon, delta, mu=mu_for(epsilon, delta), seeded=self.seed is not None)

    @property
    def mu(self) -> float | None:
        return self.guarantee().mu

    def measure(
        self, table: Table, schema: Schema, inferred: Sequence[str], strict: bool = True
    ) -> Measured:
        embedding = Embedding(schema)
        guarantee = replace(self.guarantee(), levels_from_data=tuple(inferred))
        total = table.fold(
            schema.column_types, partial(sum_chunk, schema, embedding, strict=strict)
        )
        nobs, steps, variance = total.counts.kept, total.on_grid(), 0
        if nobs < 2:
            raise MaskedGLMError(
                f"Too few rows: a release needs at least 2, and there are {nobs}. Check the table."
            )
        first, second = np.triu_indices(embedding.width)
        if guarantee.epsilon is not None and guarantee.mu is not None:
            variance = noise_variance(embedding.bound, embedding.width, nobs, guarantee.mu)
            source = secret_source(self.seed)
            noise = [
                discrete_gaussian(source, variance * (1 + diagonal))
                for diagonal in (first == second).tolist()
            ]
            steps = [step + draw for step, draw in zip(steps, noise, strict=True)]
        sums = np.empty((embedding.width, embedding.width))
        sums[first, second] = sums[second, first] = [step / 2**GRID_BITS for step in steps]
        measurement = GaussianMeasurement(
            schema, nobs, sums, math.sqrt(variance) / 2**GRID_BITS, guarantee
        )
        return Measured(measurement, None, total.counts)
