"""All that a matrix release includes but its rows, and how it is described, saved and fitted."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from maskedglm.cautions import Caution
from maskedglm.errors import check_positive
from maskedglm.law.inputs import Axis, Joint, Products
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.mechanisms.matrix.accountants import ACCOUNTANTS
from maskedglm.mechanisms.measurement import (
    NEARLY_TWO_VALUED,
    Description,
    Measurement,
    check_record,
    level_shares,
)
from maskedglm.mechanisms.released_columns import (
    AffineMap,
    NamedColumn,
    bands_of,
    number_nodes,
    with_terms,
)
from maskedglm.moments import Array, Moments
from maskedglm.schema.schema import Schema, checked_sigma
from maskedglm.schema.variables import Bounds
from maskedglm.version import OURS, PAPER

# A range is cut this many SDs from the mean, which gives an unbounded variable one too.
_WINDOW = 12.0
_CLAIM_FIELDS = ("epsilon", "delta", "accountant", "tight_epsilon")
_COMPLETE_ROWS = (
    "It includes complete rows only, and their number is outside the guarantee. The Gaussian "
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
    keeps_incomplete_rows = False
    without_rows = "This release includes moments only. For rows, ask for it as .csv or .parquet."

    @property
    def nobs(self) -> int:
        return self.moments.nobs

    @property
    def row_moments(self) -> Moments:
        return self.moments

    def affine_map(self, columns: Sequence[NamedColumn]) -> AffineMap:
        return AffineMap.of(self.schema, self.moments, self.noise, columns)

    @cached_property
    def _inputs(self) -> "_LawInputs":
        return _LawInputs(self.schema, self.moments, self.noise)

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

    def review_notes(self) -> list[str]:
        claim = self.guarantee
        if claim.accountant != "published":
            return claim.breaches()
        nominal = (
            f"The noise was set by the bound of Nghiem and others, at ε = {claim.epsilon:.4g}, and "
            "the file names that ε. It covers a change smaller than one person's record, so this "
            "statement gives the ε for a whole record."
        )
        return [nominal, *replace(claim, epsilon=claim.tight_epsilon).breaches()]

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
        noise = "plus Gaussian noise" if self.is_noisy else "with no noise"
        yield (
            f"We analysed {self.nobs:,} complete rows, released under matrix masking {noise} "
            f"({PAPER})."
        )
        if claim.epsilon is None:
            yield "No privacy guarantee is claimed for them."
            return
        if claim.accountant == "published":
            yield f"{claim.sentence()}, by the accountant that those authors use."
        else:
            yield f"{claim.sentence()}, by an accountant that is {OURS}."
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
        low, high = bounds
        mean, noise = self.moments.mean[k], self.noise[k] ** 2
        # The corrected variance less three SDs of its noise, and the most that the mean allows.
        least = self.moments.covariance[k, k] - noise - 3 * noise * np.sqrt(2 / self.nobs)
        most = (high - mean) * (mean - low)
        return bool(least > NEARLY_TWO_VALUED * most > 0)

    def two_valued(self, names: Iterable[str]) -> dict[str, Bounds]:
        numbers = [
            v for name in names if (v := self.schema.visible.get(name)) and v.kind == "numeric"
        ]
        return {v.name: v.bounds for v in numbers if v.bounds and self.is_at_its_bounds(v.name)}

    def to_record(self) -> dict[str, Any]:
        claim = {name: getattr(self.guarantee, name) for name in _CLAIM_FIELDS}
        return {
            "privacy": claim | self.guarantee.marks(),
            "columns": self.schema.names,
            "sigma": self.noise.tolist(),
            "mean": self.moments.mean.tolist(),
            "scatter": self.moments.scatter.tolist(),
        }

    @classmethod
    def from_record(cls, schema: Schema, record: Mapping[str, Any]) -> Self:
        check_record(
            schema.names == record["columns"], "its columns are not those that its variables make"
        )
        width = len(schema.names)
        noise = np.array([checked_sigma(value, "sigma") for value in record["sigma"]])
        mean = np.array(record["mean"], dtype=float)
        scatter = np.array(record["scatter"], dtype=float)
        is_whole = noise.shape == mean.shape == (width,) and scatter.shape == (width, width)
        check_record(is_whole, "a column is missing")
        is_finite = np.isfinite(mean).all() and np.isfinite(scatter).all()
        check_record(is_finite, "its moments are not finite")
        check_record(_is_possible(scatter), "its scatter matrix is impossible")
        moments = Moments(record["nobs"], mean, scatter)
        return cls(schema, moments, noise, _guarantee(record["privacy"]))


def _is_possible(scatter: Array) -> bool:
    """Whether it is symmetric and positive semidefinite, but for rounding."""
    scale = np.sqrt(np.abs(np.diag(scatter))) + 1e-150
    correlation = scatter / np.outer(scale, scale)
    return np.allclose(correlation, correlation.T) and np.linalg.eigvalsh(correlation)[0] > -1e-8


def _guarantee(entry: Mapping[str, Any]) -> Guarantee:
    claim = [entry[key] for key in _CLAIM_FIELDS]
    if any(value is not None for value in claim):
        check_record(entry["accountant"] in ACCOUNTANTS, "its accountant is unknown")
        for key in ("epsilon", "delta", "tight_epsilon"):
            check_positive(key, entry[key])
    epsilon, delta, accountant, tight = claim
    return Guarantee(epsilon, delta, accountant, tight).with_marks(entry)


class _LawInputs:
    """
    A matrix release as the law needs it: corrected means and cross-products, and no shape.

    z is 1, and then each released column, with its range mapped to about [−1, 1].
    """

    def __init__(self, schema: Schema, moments: Moments, sigma: Array) -> None:
        self.schema = schema
        # Each column's corrected variance, and the SD that the noise gives that estimate.
        variance = (np.diag(moments.covariance) - sigma**2).clip(0)
        error = np.sqrt((4 * variance * sigma**2 + 2 * sigma**4) / moments.nobs)
        reach = _WINDOW * np.sqrt(variance + 3 * error) + 1e-9 * (1 + np.abs(moments.mean))
        low, high = np.array([column.bounds or (-np.inf, np.inf) for column in schema.columns]).T
        middle = moments.mean.clip(low, high)
        self.low = np.maximum(low, middle - reach)
        self.high = np.minimum(high, middle + reach)
        discrete = [column.is_indicator or column.bounds == (0, 1) for column in schema.columns]
        self.centre = np.where(discrete, 0.5, (self.low + self.high) / 2)
        self.scale = np.where(discrete, 0.5, (self.high - self.low) / 2)
        scaled = moments.transform(np.diag(1 / self.scale), -self.centre / self.scale)
        self.products = _products(scaled, sigma / self.scale)

    def _embed(self, positions: Sequence[int], values: Mapping[str, Array]) -> Array:
        values = with_terms(self.schema, values)
        columns = [self.schema.columns[k] for k in positions]
        raw = np.array(
            [values[c.name] if c.is_term else c.polynomial.evaluate(values) for c in columns]
        )
        return (raw - self.centre[positions, None]) / self.scale[positions, None]

    def _parents(self, position: int) -> set[str]:
        column = self.schema.columns[position]
        return {column.name} if column.name in self.schema.visible else column.polynomial.variables

    def axis(self, name: str, two_values: Bounds | None) -> Axis:
        """
        A variable with its own terms; or a term of several variables, as a variable of its own.
        """
        columns = self.schema.columns
        if variable := self.schema.visible.get(name):
            positions = [k for k in range(len(columns)) if self._parents(k) == {name}]
            count = 0 if variable.kind == "numeric" else len(variable.levels) or 2
        else:
            positions = [self.schema.names.index(name)]
            count = 2 * columns[positions[0]].is_indicator
        places = [k + 1 for k in positions]

        def embed(nodes: Array) -> Array:
            return self._embed(positions, {name: nodes})

        if count or two_values:
            nodes = np.array(two_values or range(count), dtype=float)
            return Axis(name, nodes, False, places, embed)
        own, terms = positions[0], [columns[k] for k in positions[1:]]
        nodes = number_nodes(name, (self.low[own], self.high[own]), terms)
        return Axis(name, nodes, True, places, embed, bands=bands_of(name, terms))

    def joints(self, names: Sequence[str]) -> list[Joint]:
        """The terms whose parents are all among `names`, unless they are there themselves."""
        groups: dict[tuple[str, ...], list[int]] = {}
        for position, name in enumerate(self.schema.names):
            parents = self._parents(position)
            if len(parents) > 1 and parents <= set(names) and name not in names:
                groups.setdefault(tuple(sorted(parents)), []).append(position)
        return [
            Joint(key, [k + 1 for k in found], partial(self._embed, found))
            for key, found in groups.items()
        ]


def _products(moments: Moments, sigma: Array) -> Products:
    """
    The corrected mean of z zᵀ, with shape (d + 1, d + 1), and the covariance of its noise.

    A masked row is z + e, with Cov(e) = N. If R is the raw mean of z zᵀ, the masked one is R + N
    plus the errors of z eᵀ, e zᵀ and e eᵀ. In the pairs of `Products.noise` their covariance is

        (R + N, N / n) + (N / n, R)

    R is estimated by the nearest positive semidefinite matrix to the corrected mean.
    """
    mean = np.append(1, moments.mean)
    noise = np.diag(np.append(0, sigma**2))
    observed = np.pad(moments.covariance, (1, 0)) + np.outer(mean, mean)
    corrected = observed - noise
    values, vectors = np.linalg.eigh(corrected)
    raw = vectors * values.clip(0) @ vectors.T
    per_row = noise / moments.nobs
    return Products(corrected, [(raw + noise, per_row), (per_row, raw)], moments.nobs)
