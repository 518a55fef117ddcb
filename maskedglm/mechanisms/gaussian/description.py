"""Means, SDs and correlations straight from the sums, with no law."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from maskedglm.mechanisms.description import Description, level_shares
from maskedglm.mechanisms.gaussian.embedding import Embedding, simplex
from maskedglm.moments import Array
from maskedglm.schema.schema import Schema


def _forms(
    schema: Schema, embedding: Embedding
) -> Iterator[tuple[str, Array, Array, Array, float, float]]:
    """
    For each column: its name; the linear forms in z of being present, of a value v and of v²; and
    the offset and scale that take v to the column's units. v is u or an indicator, and 0 where the
    column is missing.
    """
    unit = np.eye(embedding.width)
    for name, block in embedding.variables.items():
        own = unit[embedding.places[name]]
        present = unit[0] / embedding.constant - own[-1]
        if not block.levels:
            low, high = block.bounds
            yield name, present, own[0], present - own[1], (low + high) / 2, (high - low) / 2
            continue
        # A vertex's product with itself is 1, and with another −1/(k − 1).
        count, labels = block.levels, [c.name for c in schema.columns if name in (c.source, c.name)]
        for level, label in enumerate(labels, 1):
            indicator = (present + (count - 1) * simplex(count)[:, level] @ own[:-1]) / count
            yield label, present, indicator, indicator, 0.0, 1.0


def describe_sums(
    schema: Schema, embedding: Embedding, sums: Array, nobs: int, noise_sd: float, heading: str
) -> Description:
    labels, *parts = zip(*_forms(schema, embedding), strict=True)
    names = list(labels)
    present, value, square, offset, scale = map(np.array, parts)
    sums = sums.copy()
    sums[0, 0] = nobs * embedding.constant**2
    totals = sums[0] / embedding.constant
    with np.errstate(invalid="ignore", divide="ignore"):
        rows = _positive(present @ totals, 1)
        mean = value @ totals / rows
        variance = _positive(square @ totals / rows - mean**2, -1e-9).clip(0)
        noise = (
            noise_sd
            * np.linalg.norm((value - mean[:, None] * present)[:, 1:], axis=1)
            / embedding.constant
        )
        errors = np.sqrt(np.nan_to_num(variance) / (rows - 1) + (noise / rows) ** 2)
        # Entry (a, b) is over the rows that have both columns.
        both = _positive(present @ sums @ present.T, 1)
        means = value @ sums @ present.T / both
        spreads = np.sqrt(_positive(square @ sums @ present.T / both - means**2, 1e-9))
        correlations = (value @ sums @ value.T / both - means * means.T) / (spreads * spreads.T)
    np.fill_diagonal(correlations, np.where(variance > 0, 1, np.nan))
    missing = {
        name: np.clip(totals[place.stop - 1] / nobs, 0, 1)
        for name, place in embedding.places.items()
    }
    statistics = {
        "mean": offset + scale * mean,
        "mean_se": scale * errors,
        "std": scale * np.sqrt(variance * rows / (rows - 1)),
        "missing": (1 - present @ totals / nobs).clip(0, 1),
    }
    table = pd.DataFrame(statistics, names)
    by_variable = pd.Series(missing, name="missing")[list(embedding.variables)]
    shares = level_shares(schema, table["mean"])
    return Description(
        table, shares, pd.DataFrame(correlations, names, names), heading, by_variable
    )


def _positive(values: Array, least: float) -> Array:
    return np.where(values > least, values, np.nan)
