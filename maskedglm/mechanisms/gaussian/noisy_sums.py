"""What a Gaussian release includes, and how it is described, saved and fitted."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from maskedglm.cautions import Caution
from maskedglm.errors import check_positive
from maskedglm.formulas.polynomial import Polynomial
from maskedglm.law.inputs import Axis, Joint, Products
from maskedglm.mechanisms.gaussian.answerable import check_answerable
from maskedglm.mechanisms.gaussian.embedding import Embedding, ProductBlock, ValueBlock, simplex
from maskedglm.mechanisms.guarantee import Guarantee, gaussian_delta
from maskedglm.mechanisms.measurement import (
    NEARLY_TWO_VALUED,
    Description,
    Measurement,
    check_record,
    level_shares,
)
from maskedglm.mechanisms.released_columns import (
    NamedColumn,
    bands_of,
    in_released_columns,
    number_nodes,
    with_terms,
)
from maskedglm.messages import Call, Message
from maskedglm.moments import Array
from maskedglm.schema.schema import Schema, checked_sigma
from maskedglm.schema.variables import Bounds
from maskedglm.version import OURS


@dataclass(frozen=True, eq=False)
class GaussianMeasurement(Measurement):
    """
    Noisy sums of products over all rows.

    Attributes
    ----------
    count : int
        The number of rows.
    sums : ndarray, shape (width of z, width of z)
        Σ z zᵀ, plus noise of SD `noise_sd` off the diagonal and √2 times that on it.
    pooled_from : tuple of str
        The fingerprint of each release that was pooled into it.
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
    keeps_incomplete_rows = True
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
        """The layout of z."""
        return Embedding(self.schema)

    @cached_property
    def fingerprint(self) -> str:
        """The SHA-256 of the sums, which tells one release from another."""
        return hashlib.sha256(np.asarray(self.sums + 0.0, "<f8").tobytes()).hexdigest()

    @cached_property
    def products(self) -> Products:
        means = self.sums / self.nobs
        noise = np.eye(self.embedding.width) * self.noise_sd / self.nobs
        # The constant's square is known, so its noise is taken away again.
        means[0, 0] = self.embedding.constant**2
        known = np.diag(noise[0])
        return Products(means, [(noise, noise), (-known, known)], self.nobs)

    def axis(self, name: str, two_values: Bounds | None) -> Axis:
        """A variable, with the terms of it alone; or a term, as a variable of its own."""
        schema, embedding = self.schema, self.embedding
        block = next(block for block in embedding.blocks if block.name == name)
        assert isinstance(block, ValueBlock)
        own_terms = [b for b in embedding.blocks if b.parents == (name,) and b is not block]
        blocks = [block, *own_terms]
        # A variable's last column flags it as missing, and is no part of its value.
        flags = [embedding.places[parent].stop - 1 for parent in block.parents]
        missing = np.eye(embedding.width)[flags].sum(axis=0)
        places = np.array(_columns(embedding, blocks))
        kept = ~np.isin(places, flags)
        columns = places[kept].tolist()

        def embed(nodes: Array) -> Array:
            return _embed(schema, blocks, {name: nodes})[kept]

        if block.levels or two_values:
            nodes = np.array(two_values or range(block.levels), dtype=float)
            return Axis(name, nodes, False, columns, embed, missing)
        terms = [column for column in schema.term_columns if column.polynomial.variables == {name}]
        nodes = number_nodes(name, block.bounds, terms)
        return Axis(name, nodes, True, columns, embed, missing, bands_of(name, terms))

    def joints(self, names: Sequence[str]) -> list[Joint]:
        """The terms whose parents are all among `names`, unless they are there themselves."""
        schema, embedding = self.schema, self.embedding
        return [
            Joint(block.parents, _columns(embedding, [block]), partial(_embed, schema, [block]))
            for block in embedding.blocks
            if len(block.parents) > 1
            and set(block.parents) <= set(names)
            and block.name not in names
        ]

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
        """
        Straight from the sums S, with no law: linear forms a and b have Σ (a·z)(b·z) = a S bᵀ.
        """
        embedding, nobs = self.embedding, self.nobs
        forms = _column_forms(self.schema, embedding)
        sums = self.sums.copy()
        sums[0, 0] = nobs * embedding.constant**2
        totals = sums[0] / embedding.constant
        with np.errstate(invalid="ignore", divide="ignore"):
            rows = _above(forms.present @ totals, 1)
            mean = forms.value @ totals / rows
            variance = _above(forms.square @ totals / rows - mean**2, -1e-9).clip(0)
            # A mean is a ratio of totals, so its noise is that of value − mean × present.
            centred = (forms.value - mean[:, None] * forms.present)[:, 1:]
            noise = self.noise_sd * np.linalg.norm(centred, axis=1) / embedding.constant
            errors = np.sqrt(np.nan_to_num(variance) / (rows - 1) + (noise / rows) ** 2)
            correlations = _correlations(forms, sums)
        np.fill_diagonal(correlations, np.where(variance > 0, 1, np.nan))
        statistics = {
            "mean": forms.offset + forms.scale * mean,
            "mean_se": forms.scale * errors,
            "std": forms.scale * np.sqrt(variance * rows / (rows - 1)),
            "missing": (1 - forms.present @ totals / nobs).clip(0, 1),
        }
        table = pd.DataFrame(statistics, forms.names)
        flags = {name: embedding.places[name].stop - 1 for name in embedding.variables}
        missing = {name: np.clip(totals[flag] / nobs, 0, 1) for name, flag in flags.items()}
        return Description(
            table,
            level_shares(self.schema, table["mean"]),
            pd.DataFrame(correlations, forms.names, forms.names),
            self.heading(),
            pd.Series(missing, name="missing"),
        )

    def is_at_its_bounds(self, name: str) -> bool:
        """Σ (1 − u²) is what a variable's scatter lacks of the most that its mean allows."""
        constant = self.embedding.constant
        total, inside, _, missing = self.sums[0, self.embedding.places[name]] / constant
        rows = max(self.nobs - missing, 1)
        most = rows - total**2 / rows
        return bool(inside + 3 * self.noise_sd / constant < (1 - NEARLY_TWO_VALUED) * most)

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
        is_bounded = all(column.bounds for column in schema.columns)
        check_record(is_bounded, "a numeric variable has no bounds")
        rows, pooled = record["sums"], record["pooled_from"]
        are_texts = isinstance(pooled, list) and all(isinstance(part, str) for part in pooled)
        check_record(are_texts, "pooled_from is not a list")
        are_numbers = all(type(value) in (int, float) for row in rows for value in row)
        check_record(are_numbers, "its sums are not all numbers")
        noise_sd = checked_sigma(record["noise_sd"], "noise_sd")
        guarantee = _guarantee(record["privacy"])
        sums = np.array(rows, dtype=float)
        found = cls(schema, record["nobs"], sums, noise_sd, guarantee, tuple(pooled))
        has_layout = _layout(found.embedding) == record["blocks"]
        check_record(has_layout, "its blocks are not those that its variables make")
        found._check_sums()
        is_unchanged = found.fingerprint == record["fingerprint"]
        check_record(is_unchanged, "its sums do not match their fingerprint")
        return found

    def _check_sums(self) -> None:
        embedding, sums = self.embedding, self.sums
        check_record(sums.shape == (embedding.width,) * 2, "its sums have the wrong size")
        is_sound = np.isfinite(sums).all() and np.array_equal(sums, sums.T)
        check_record(is_sound, "its sums are not finite and symmetric")
        # The constant's square is the largest that any product can be.
        most = self.nobs * embedding.constant**2
        slack = 12 * self.noise_sd + 1e-3 + 1e-10 * self.nobs
        suit_nobs = abs(sums[0, 0] - most) <= slack and np.abs(sums).max() <= most + slack
        check_record(suit_nobs, "its sums do not suit its nobs")
        least = embedding.bound / (self.guarantee.mu or math.inf)
        check_record(
            self.noise_sd >= least * (1 - 1e-9), "its noise is less than its guarantee needs"
        )


class _Forms(NamedTuple):
    """
    Linear forms in z, each of shape (columns, width of z): of a column being `present`, of its
    `value` v, and of its `square`. v is u or an indicator, and 0 where the column is missing. In
    its own units the column is `offset` + `scale` v.
    """

    names: list[str]
    present: Array
    value: Array
    square: Array
    offset: Array
    scale: Array


def _column_forms(schema: Schema, embedding: Embedding) -> _Forms:
    unit, rows = np.eye(embedding.width), []
    for name, block in embedding.variables.items():
        own = unit[embedding.places[name]]
        present = unit[0] / embedding.constant - own[-1]
        if not block.levels:
            low, high = block.bounds
            square = present - own[1]
            rows.append((name, present, own[0], square, (low + high) / 2, (high - low) / 2))
            continue
        count = block.levels
        labels = [c.name for c in schema.columns if name in (c.source, c.name)]
        for level, label in enumerate(labels, 1):
            # A vertex's product with itself is 1, and with another −1/(k − 1).
            indicator = (present + (count - 1) * simplex(count)[:, level] @ own[:-1]) / count
            rows.append((label, present, indicator, indicator, 0.0, 1.0))
    names, *parts = zip(*rows, strict=True)
    return _Forms(list(names), *map(np.array, parts))


def _correlations(forms: _Forms, sums: Array) -> Array:
    """In each of these arrays, entry (a, b) is over the rows that have both columns."""
    rows = _above(forms.present @ sums @ forms.present.T, 1)
    means = forms.value @ sums @ forms.present.T / rows
    spreads = np.sqrt(_above(forms.square @ sums @ forms.present.T / rows - means**2, 1e-9))
    covariances = forms.value @ sums @ forms.value.T / rows - means * means.T
    return covariances / (spreads * spreads.T)


def _above(values: Array, least: float) -> Array:
    return np.where(values > least, values, np.nan)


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
        check_record(
            gaussian_delta(epsilon, mu) <= delta * (1 + 1e-6),
            "its mu does not give its epsilon and delta",
        )
    guarantee = Guarantee(epsilon, delta, mu=mu).with_marks(entry)
    check_record(
        entry["private"] is guarantee.is_private, "it contradicts itself on whether it is private"
    )
    return guarantee


def _columns(embedding: Embedding, blocks: Sequence[ValueBlock | ProductBlock]) -> list[int]:
    return [k for block in blocks for k in range(embedding.width)[embedding.places[block.name]]]


def _embed(
    schema: Schema, blocks: Sequence[ValueBlock | ProductBlock], values: Mapping[str, Array]
) -> Array:
    values, size = with_terms(schema, values), len(next(iter(values.values())))
    parts = [np.empty((block.width, size)) for block in blocks]
    for block, part in zip(blocks, parts, strict=True):
        block.fill(values, part)
    return np.vstack(parts)
