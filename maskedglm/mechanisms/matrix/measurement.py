"""All that a matrix release holds but its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from maskedglm.errors import check_positive
from maskedglm.mechanisms.affine import AffineMap, NamedColumn
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.mechanisms.matrix.accountants import ACCOUNTANTS
from maskedglm.mechanisms.measurement import Measurement, demand
from maskedglm.moments import Array, Moments
from maskedglm.schema.schema import Schema, checked_sigma


@dataclass(frozen=True, eq=False)
class MatrixMeasurement(Measurement):
    """The moments of the masked rows, and the SD of the `noise` in each column."""

    schema: Schema
    moments: Moments
    noise: Array
    guarantee: Guarantee

    mechanism = "matrix"
    format_version = 1
    default_method = "cls"

    @property
    def nobs(self) -> int:
        return self.moments.nobs

    def affine_map(self, columns: Sequence[NamedColumn]) -> AffineMap:
        return AffineMap.of(self.schema, self.moments, self.noise, columns)

    def to_record(self) -> dict[str, Any]:
        fields = ("epsilon", "delta", "accountant", "tight_epsilon", "seeded", "levels_from_data")
        return {
            "privacy": {name: getattr(self.guarantee, name) for name in fields},
            "columns": self.schema.names,
            "sigma": self.noise.tolist(),
            "mean": self.moments.mean.tolist(),
            "scatter": self.moments.scatter.tolist(),
        }

    @classmethod
    def from_record(cls, schema: Schema, record: Mapping[str, Any]) -> Self:
        demand(schema.names == record["columns"], "its columns are not those that its variables make")
        width = len(schema.names)
        noise = np.array([checked_sigma(value, "sigma") for value in record["sigma"]])
        mean, scatter = np.array(record["mean"], dtype=float), np.array(record["scatter"], dtype=float)
        demand(noise.shape == mean.shape == (width,) and scatter.shape == (width, width), "a column is missing")
        demand(np.isfinite(mean).all() and np.isfinite(scatter).all(), "its moments are not finite")
        scale = np.sqrt(np.abs(np.diag(scatter))) + 1e-150
        correlation = scatter / np.outer(scale, scale)
        possible = np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > -1e-8
        demand(possible, "its scatter matrix is impossible")
        return cls(schema, Moments(record["nobs"], mean, scatter), noise, _guarantee(record["privacy"]))


def _guarantee(entry: Mapping[str, Any]) -> Guarantee:
    claim = [entry[key] for key in ("epsilon", "delta", "accountant", "tight_epsilon")]
    if any(value is not None for value in claim):
        demand(entry["accountant"] in ACCOUNTANTS, "its accountant is unknown")
        for key in ("epsilon", "delta", "tight_epsilon"):
            check_positive(key, entry[key])
    epsilon, delta, accountant, tight = claim
    inferred = tuple(map(str, entry["levels_from_data"]))
    return Guarantee(epsilon, delta, accountant, tight, bool(entry["seeded"]), inferred)
