"""All that a matrix release holds but its rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from maskedglm.cautions import Caution
from maskedglm.errors import check_positive
from maskedglm.law.inputs import Axis, Joint, Products
from maskedglm.mechanisms.affine import AffineMap, NamedColumn
from maskedglm.mechanisms.description import Description, level_shares
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.mechanisms.matrix.accountants import ACCOUNTANTS
from maskedglm.mechanisms.matrix.law_inputs import MatrixInputs
from maskedglm.mechanisms.measurement import NEARLY_TWO_VALUED, Measurement, demand
from maskedglm.moments import Array, Moments
from maskedglm.schema.schema import Schema, checked_sigma
from maskedglm.schema.variables import Bounds
from maskedglm.version import OURS, PAPER

_COMPLETE_ROWS = (
    "It holds complete rows only, and their number is outside the guarantee. The Gaussian "
    "mechanism keeps every row."
)


@dataclass(frozen=True, eq=False)
class MatrixMeasurement(Measurement):
    """The moments of the masked rows, and the SD of the `noise` in each column."""

    schema: Schema
    moments: Moments
    noise: Array
    guarantee: Guarantee

    mechanism = "matrix"
    format_version = 1
    backend = "moments"
    without_rows = "This release holds moments only. For rows, ask for it as .csv or .parquet."

    @property
    def nobs(self) -> int:
        return self.moments.nobs

    def affine_map(self, columns: Sequence[NamedColumn]) -> AffineMap:
        return AffineMap.of(self.schema, self.moments, self.noise, columns)

    @cached_property
    def _inputs(self) -> MatrixInputs:
        return MatrixInputs(self.schema, self.moments, self.noise)

    @property
    def products(self) -> Products:
        return self._inputs.products

    def axis(self, name: str, two_values: Bounds | None) -> Axis:
        return self._inputs.axis(name, two_values)

    def joints(self, names: Sequence[str]) -> list[Joint]:
        return self._inputs.joints(names)

    def check_answerable(
        self, written: Sequence[NamedColumn], released: Sequence[NamedColumn]
    ) -> list[Caution]:
        self.affine_map(written)
        return []

    @property
    def sigma(self) -> pd.Series:
        return pd.Series(self.noise.copy(), index=self.schema.names, name="sigma")

    def facts(self) -> list[tuple[str, str]]:
        claim = self.guarantee
        return [*claim.facts(), ("Accountant", claim.accountant or "none")]

    def notes(self) -> list[str]:
        # It is said of every release, since saying it only where rows were dropped would reveal
        # that they were.
        return [*super().notes(), *([_COMPLETE_ROWS] if self.guarantee.epsilon is not None else [])]

    def headline(self) -> str:
        claim, width = self.guarantee, len(self.noise)
        privacy = "No privacy guarantee is claimed."
        if claim.epsilon is not None:
            privacy = (
                f"epsilon = {claim.epsilon:.4g}, delta = {claim.delta:g}, by the "
                f"{claim.accountant} accountant."
            )
        return f"Masked release: {self.nobs:,} rows, {width} column{'s' * (width > 1)}. {privacy}"

    def methods_sentences(self) -> Iterator[str]:
        claim = self.guarantee
        noise = "plus Gaussian noise" if self.sigma.any() else "with no noise"
        yield (
            f"We analysed {self.nobs:,} complete rows, released under matrix masking {noise} "
            f"({PAPER})."
        )
        if claim.epsilon is None:
            yield "No privacy guarantee is claimed for them."
            return
        accountant = (
            "the accountant that those authors use" if claim.accountant == "published" else None
        )
        yield f"{claim.sentence()}, by {accountant or f'an accountant that is {OURS}'}."
        yield "The number of complete rows is outside the guarantee."

    def describe(self) -> Description:
        moments, names = self.moments, self.schema.names
        observed = moments.scatter / (moments.nobs - 1)
        corrected = observed - np.diag(self.noise**2)
        variance = np.diag(corrected)
        std = np.sqrt(np.where(variance >= 0, variance, np.nan))
        errors = np.sqrt(np.diag(observed) / moments.nobs)
        table = pd.DataFrame(
            {"mean": moments.mean, "mean_se": errors, "std": std, "sigma": self.noise}, index=names
        )
        scale = np.where(std > 0, std, np.nan)
        correlations = pd.DataFrame(corrected / np.outer(scale, scale), names, names)
        missing = pd.Series(0.0, list(self.schema.visible), name="missing")
        return Description(
            table, level_shares(self.schema, table["mean"]), correlations, self.heading(), missing
        )

    def is_at_its_bounds(self, name: str) -> bool:
        bounds, k = self.schema.visible[name].bounds, self.schema.names.index(name)
        if bounds is None:
            return False
        mean, noise = self.moments.mean[k], self.noise[k] ** 2
        least = self.moments.covariance[k, k] - noise - 3 * noise * np.sqrt(2 / self.nobs)
        return bool(least > NEARLY_TWO_VALUED * (bounds[1] - mean) * (mean - bounds[0]) > 0)

    def two_valued(self, names: Iterable[str]) -> dict[str, Bounds]:
        numbers = [
            v for name in names if (v := self.schema.visible.get(name)) and v.kind == "numeric"
        ]
        return {v.name: v.bounds for v in numbers if v.bounds and self.is_at_its_bounds(v.name)}

    def to_record(self) -> dict[str, Any]:
        fields = ("epsilon", "delta", "accountant", "tight_epsilon")
        return {
            "privacy": {name: getattr(self.guarantee, name) for name in fields}
            | self.guarantee.marks(),
            "columns": self.schema.names,
            "sigma": self.noise.tolist(),
            "mean": self.moments.mean.tolist(),
            "scatter": self.moments.scatter.tolist(),
        }

    @classmethod
    def from_record(cls, schema: Schema, record: Mapping[str, Any]) -> Self:
        demand(
            schema.names == record["columns"], "its columns are not those that its variables make"
        )
        width = len(schema.names)
        noise = np.array([checked_sigma(value, "sigma") for value in record["sigma"]])
        mean = np.array(record["mean"], dtype=float)
        scatter = np.array(record["scatter"], dtype=float)
        demand(
            noise.shape == mean.shape == (width,) and scatter.shape == (width, width),
            "a column is missing",
        )
        demand(np.isfinite(mean).all() and np.isfinite(scatter).all(), "its moments are not finite")
        scale = np.sqrt(np.abs(np.diag(scatter))) + 1e-150
        correlation = scatter / np.outer(scale, scale)
        possible = (
            np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > -1e-8
        )
        demand(possible, "its scatter matrix is impossible")
        return cls(
            schema, Moments(record["nobs"], mean, scatter), noise, _guarantee(record["privacy"])
        )


def _guarantee(entry: Mapping[str, Any]) -> Guarantee:
    claim = [entry[key] for key in ("epsilon", "delta", "accountant", "tight_epsilon")]
    if any(value is not None for value in claim):
        demand(entry["accountant"] in ACCOUNTANTS, "its accountant is unknown")
        for key in ("epsilon", "delta", "tight_epsilon"):
            check_positive(key, entry[key])
    epsilon, delta, accountant, tight = claim
    return Guarantee(epsilon, delta, accountant, tight).with_marks(entry)
