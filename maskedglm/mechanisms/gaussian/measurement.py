"""What a Gaussian release holds."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from maskedglm.cautions import Caution
from maskedglm.errors import check_positive
from maskedglm.formulas.polynomial import Polynomial
from maskedglm.law.inputs import Axis, Joint, Products
from maskedglm.mechanisms.affine import NamedColumn
from maskedglm.mechanisms.calibration import gaussian_delta
from maskedglm.mechanisms.description import Description
from maskedglm.mechanisms.gaussian.answerable import check_answerable
from maskedglm.mechanisms.gaussian.description import describe_sums
from maskedglm.mechanisms.gaussian.embedding import Embedding, ProductBlock
from maskedglm.mechanisms.gaussian.law_inputs import axis_of, joints_among, products_of
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.mechanisms.measurement import NEARLY_TWO_VALUED, Measurement, demand
from maskedglm.mechanisms.support import in_released_columns
from maskedglm.messages import Call, Message
from maskedglm.moments import Array
from maskedglm.schema.schema import Schema, checked_sigma
from maskedglm.schema.variables import Bounds
from maskedglm.version import OURS


@dataclass(frozen=True, eq=False)
class GaussianMeasurement(Measurement):
    """
    `sums` is Σ z zᵀ over `count` rows, plus noise of SD `noise_sd` off the diagonal and √2 times
    that on it.

    `pooled_from` has the fingerprint of each release that was pooled into it.
    """

    schema: Schema
    count: int
    sums: Array
    noise_sd: float
    guarantee: Guarantee
    pooled_from: tuple[str, ...] = ()

    mechanism = "gaussian"
    format_version = 2
    backend = "law"
    without_rows = Message(
        "A Gaussian release includes sums, and no rows. Use ",
        Call("describe"),
        ", ",
        Call("table_one"),
        " or a model.",
    )

    @property
    def nobs(self) -> int:
        return self.count

    @cached_property
    def embedding(self) -> Embedding:
        return Embedding(self.schema)

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(np.asarray(self.sums + 0.0, "<f8").tobytes()).hexdigest()

    @cached_property
    def products(self) -> Products:
        return products_of(self.embedding, self.sums, self.nobs, self.noise_sd)

    def axis(self, name: str, two_values: Bounds | None) -> Axis:
        return axis_of(self.schema, self.embedding, name, two_values)

    def joints(self, names: Sequence[str]) -> list[Joint]:
        return joints_among(self.schema, self.embedding, names)

    def in_released_columns(self, polynomial: Polynomial) -> Polynomial:
        # An interaction of plain variables is never clipped, and its block is not its columns.
        plain = {block.name for block in self.embedding.blocks if isinstance(block, ProductBlock)}
        return in_released_columns(
            self.schema, polynomial, [c for c in self.schema.term_columns if c.source in plain]
        )

    def check_answerable(
        self, written: Sequence[NamedColumn], released: Sequence[NamedColumn]
    ) -> list[Caution]:
        return check_answerable(self.schema, self.embedding, released)

    @property
    def sigma(self) -> pd.Series:
        return pd.Series({"sums": self.noise_sd}, name="sigma")

    def facts(self) -> list[tuple[str, str]]:
        return [("Mechanism", "Gaussian"), *self.guarantee.facts()]

    def headline(self) -> str:
        claim, count = self.guarantee, len(self.schema.visible)
        privacy = "No privacy guarantee is claimed."
        if claim.epsilon is not None:
            privacy = (
                f"epsilon = {claim.epsilon:.4g}, delta = {claim.delta:g} (mu = {claim.mu:.4g})."
            )
        pooled = f", pooled from {len(self.pooled_from)} releases" if self.pooled_from else ""
        return (
            f"Gaussian release: {self.nobs:,} rows, {count} variable{'s' * (count > 1)}{pooled}. "
            f"{privacy}"
        )

    def methods_sentences(self) -> Iterator[str]:
        claim, pooled = self.guarantee, len(self.pooled_from)
        source = f"{pooled} releases, pooled into one," if pooled else "a release"
        yield (
            f"We analysed {source} of sums of products over {self.nobs:,} rows and "
            f"{len(self.schema.visible)} variables, with numeric variables clipped to declared "
            "bounds and missing values kept as a state of their own."
        )
        if not self.sigma.any():
            return
        yield (
            "Noise was added to the sums by the Gaussian mechanism (Dwork, Talwar, Thakurta and "
            "Zhang 2014), calibrated as in Balle and Wang (2018) and drawn from the discrete "
            "Gaussian (Canonne, Kamath and Steinke 2020)."
        )
        if claim.epsilon is not None:
            yield (
                f"{claim.sentence()}, or Gaussian differential privacy with μ = {claim.mu:.4g} "
                f"(Dong, Roth and Su 2022){', for the releases together' * bool(pooled)}. The "
                "number of rows is public."
            )
        yield f"The coding of the rows, and so the bound on one row's influence, is {OURS}."

    def describe(self) -> Description:
        return describe_sums(
            self.schema, self.embedding, self.sums, self.nobs, self.noise_sd, self.heading()
        )

    def is_at_its_bounds(self, name: str) -> bool:
        """Σ (1 − u²) is what a number's scatter lacks of the most that its mean allows."""
        constant = self.embedding.constant
        total, inside, _, missing = self.sums[0, self.embedding.places[name]] / constant
        rows = max(self.nobs - missing, 1)
        return bool(
            inside + 3 * self.noise_sd / constant
            < (1 - NEARLY_TWO_VALUED) * (rows - total**2 / rows)
        )

    def to_record(self) -> dict[str, Any]:
        claim = self.guarantee
        return {
            "privacy": {
                "epsilon": claim.epsilon,
                "delta": claim.delta,
                "mu": None if claim.epsilon is None else claim.mu,
                "private": claim.is_private,
                **claim.marks(),
            },
            "pooled_from": self.pooled_from,
            "blocks": _layout(self.embedding),
            "noise_sd": self.noise_sd,
            "fingerprint": self.fingerprint,
            "sums": self.sums.tolist(),
        }

    @classmethod
    def from_record(cls, schema: Schema, record: Mapping[str, Any]) -> Self:
        demand(all(column.bounds for column in schema.columns), "a number has no bounds")
        rows, pooled = record["sums"], record["pooled_from"]
        demand(
            isinstance(pooled, list) and all(isinstance(part, str) for part in pooled),
            "pooled_from is not a list",
        )
        demand(
            all(type(value) in (int, float) for row in rows for value in row),
            "its sums are not all numbers",
        )
        noise_sd = checked_sigma(record["noise_sd"], "noise_sd")
        guarantee = _guarantee(record["privacy"])
        found = cls(
            schema, record["nobs"], np.array(rows, dtype=float), noise_sd, guarantee, tuple(pooled)
        )
        demand(
            _layout(found.embedding) == record["blocks"],
            "its blocks are not those that its variables make",
        )
        found._check_sums()
        demand(
            found.fingerprint == record["fingerprint"], "its sums do not match their fingerprint"
        )
        return found

    def _check_sums(self) -> None:
        embedding, sums = self.embedding, self.sums
        demand(sums.shape == (embedding.width, embedding.width), "its sums have the wrong size")
        demand(
            np.isfinite(sums).all() and np.array_equal(sums, sums.T),
            "its sums are not finite and symmetric",
        )
        # The constant's square is the largest that any product can be.
        most = self.nobs * embedding.constant**2
        slack = 12 * self.noise_sd + 1e-3 + 1e-10 * self.nobs
        demand(
            abs(sums[0, 0] - most) <= slack and np.abs(sums).max() <= most + slack,
            "its sums do not suit its nobs",
        )
        least = embedding.bound / (self.guarantee.mu or math.inf)
        demand(self.noise_sd >= least * (1 - 1e-9), "its noise is less than its guarantee needs")


def _layout(embedding: Embedding) -> list[dict[str, Any]]:
    return [{"name": block.name, "width": block.width} for block in embedding.blocks]


def _guarantee(entry: Mapping[str, Any]) -> Guarantee:
    epsilon, delta, mu = entry["epsilon"], entry["delta"], entry["mu"]
    if (epsilon, delta, mu) == (None, None, None):
        mu = math.inf
    else:
        check_positive("epsilon", epsilon)
        check_positive("delta", delta, below=1)
        check_positive("mu", mu)
        demand(
            gaussian_delta(epsilon, mu) <= delta * (1 + 1e-6),
            "its mu does not give its epsilon and delta",
        )
    guarantee = Guarantee(epsilon, delta, mu=mu).with_marks(entry)
    demand(
        entry["private"] is guarantee.is_private, "it contradicts itself on whether it is private"
    )
    return guarantee
