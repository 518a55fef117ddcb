"""A pilot table, and the measurement that a release of any size and ε would give on average."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Sequence
from typing import Self

import numpy as np

from maskedglm.errors import check_positive
from maskedglm.mechanisms.gaussian.embedding import Embedding
from maskedglm.mechanisms.gaussian.measurement import GaussianMeasurement
from maskedglm.mechanisms.gaussian.mechanism import GaussianMechanism
from maskedglm.mechanisms.gaussian.sums import GRID_BITS, noise_variance
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.mechanisms.matrix.accountants import checked_size, noise_scale
from maskedglm.mechanisms.matrix.measurement import MatrixMeasurement
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.moments import Array, Moments
from maskedglm.schema.schema import Schema
from maskedglm.schema.tally import Counts, tally_table
from maskedglm.study.exact import exact_sums, narrowed
from maskedglm.tables.table import Table


class Pilot(ABC):
    """
    `schema` is what would be released. The table may lack some of its variables, which count only
    for their noise.

    `exact` is the table's measurement with no noise, and `counts` says what was done to its rows.
    """

    exact: Measurement
    counts: Counts

    def __init__(
        self,
        table: Table,
        schema: Schema,
        inferred: Sequence[str],
        delta: float,
        accountant: str | None,
    ) -> None:
        self.table, self.schema, self.delta, self.accountant = table, schema, delta, accountant
        self.absent = [name for name in schema.variables if name not in table.names]
        self._measure(narrowed(schema, table.names) if self.absent else schema, inferred)

    def without(self, names: Collection[str]) -> Self:
        return type(self)(self.table, self.schema_without(names), [], self.delta, self.accountant)

    def schema_without(self, names: Collection[str]) -> Schema:
        return narrowed(self.schema, self.schema.variables.keys() - set(names))

    def checked_nobs(self, nobs: float) -> int:
        check_positive("nobs", nobs, below=1e16)
        return checked_size(nobs, len(self.schema.columns))[0]

    @abstractmethod
    def _measure(self, schema: Schema, inferred: Sequence[str]) -> None: ...

    @abstractmethod
    def expected(self, nobs: int, epsilon: float) -> Measurement:
        """
        The pilot's statistics at this size, with the noise's SD attached and none of it drawn.
        """

    @abstractmethod
    def cost(self, schema: Schema) -> Hashable:
        """Two narrower schemas with the same cost give a model the same precision."""

    @abstractmethod
    def facts(self) -> list[tuple[str, str]]: ...


class MatrixPilot(Pilot):
    exact: MatrixMeasurement
    accountant: str

    def _measure(self, schema: Schema, inferred: Sequence[str]) -> None:
        schema, total = tally_table(self.table, schema, inferred)
        self.schema = self.schema if self.absent else schema
        self.exact = MatrixMeasurement(
            schema, total.moments, np.zeros(len(schema.names)), Guarantee()
        )
        self.counts, self.accountant = total.counts, self.accountant or "tight"

    def noise(self, nobs: int, epsilon: float) -> Array:
        """The SD in each of the pilot's columns."""
        width = len(self.schema.columns)
        scale = (
            0
            if math.isinf(epsilon)
            else noise_scale(epsilon, self.delta, nobs, width, self.accountant)
        )
        return scale * self.exact.schema.widths

    def expected(self, nobs: int, epsilon: float) -> MatrixMeasurement:
        noise, raw = self.noise(nobs, epsilon), self.exact.moments
        moments = Moments(nobs, raw.mean, nobs * (raw.covariance + np.diag(noise**2)))
        return MatrixMeasurement(self.exact.schema, moments, noise, Guarantee())

    def cost(self, schema: Schema) -> Hashable:
        # Each variable has its own missing values, which cost rows.
        return tuple(schema.variables)

    def facts(self) -> list[tuple[str, str]]:
        return [
            ("Released columns", str(len(self.schema.columns))),
            ("Accountant", self.accountant),
        ]


class GaussianPilot(Pilot):
    exact: GaussianMeasurement

    def _measure(self, schema: Schema, inferred: Sequence[str]) -> None:
        measured = exact_sums(self.table, schema)
        self.embedding = Embedding(self.schema)
        assert isinstance(measured.measurement, GaussianMeasurement)
        self.exact, self.counts = measured.measurement, measured.counts

    def _means(self) -> Array:
        """
        The mean of z zᵀ in the release's layout, in which a variable that the pilot lacks is always
        missing.
        """
        own, whole = self.exact.embedding, self.embedding
        lift = np.zeros((whole.width, own.width))
        lift[0, 0] = whole.constant / own.constant
        for name, place in whole.places.items():
            if name in own.places:
                lift[place, own.places[name]] = np.eye(place.stop - place.start)
            elif name in whole.variables:
                lift[place.stop - 1, 0] = 1 / own.constant
        return lift @ self.exact.sums @ lift.T / self.exact.nobs

    def expected(self, nobs: int, epsilon: float) -> GaussianMeasurement:
        claim, embedding = GaussianMechanism(epsilon, self.delta).guarantee(), self.embedding
        assert claim.mu is not None
        variance = (
            0
            if math.isinf(epsilon)
            else noise_variance(embedding.bound, embedding.width, nobs, claim.mu)
        )
        return GaussianMeasurement(
            self.schema, nobs, nobs * self._means(), math.sqrt(variance) / 2**GRID_BITS, claim
        )

    def cost(self, schema: Schema) -> Hashable:
        return len(Embedding(schema).blocks)

    def facts(self) -> list[tuple[str, str]]:
        return [("Variables and terms", str(len(self.embedding.blocks)))]


PILOTS: dict[str, type[Pilot]] = {
    MatrixMeasurement.mechanism: MatrixPilot,
    GaussianMeasurement.mechanism: GaussianPilot,
}
