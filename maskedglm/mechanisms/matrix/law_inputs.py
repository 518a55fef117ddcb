"""
A matrix release as the law needs it: complete rows, with corrected means and cross-products and no
shape.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from maskedglm.law.inputs import Axis, Joint, Products
from maskedglm.mechanisms.support import bands_of, number_nodes, with_terms
from maskedglm.moments import Array, Moments
from maskedglm.schema.schema import Schema
from maskedglm.schema.variables import Bounds

# A range is cut this many SDs from the mean, which gives an unbounded number one too.
_WINDOW = 12.0


class MatrixInputs:
    """z is 1, and then each released column, with its range mapped to about [−1, 1]."""

    def __init__(self, schema: Schema, moments: Moments, sigma: Array) -> None:
        self.schema = schema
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
        places, embed = [k + 1 for k in positions], lambda x: self._embed(positions, {name: x})
        if count or two_values:
            return Axis(
                name, np.array(two_values or range(count), dtype=float), False, places, embed
            )
        own, terms = positions[0], [columns[k] for k in positions[1:]]
        nodes = number_nodes(name, (self.low[own], self.high[own]), terms)
        return Axis(name, nodes, True, places, embed, bands=bands_of(name, terms))

    def joints(self, names: Sequence[str]) -> list[Joint]:
        """The terms whose parents are all among `names`, unless they are there themselves."""
        groups: dict[tuple[str, ...], list[int]] = {}
        for position, name in enumerate(self.schema.names):
            if (
                len(parents := self._parents(position)) > 1
                and parents <= set(names)
                and name not in names
            ):
                groups.setdefault(tuple(sorted(parents)), []).append(position)
        return [
            Joint(key, [k + 1 for k in found], partial(self._embed, found))
            for key, found in groups.items()
        ]


def _products(moments: Moments, sigma: Array) -> Products:
    """
    With raw products R and noise N in a row, the noise in their means pairs R with N, N with R, and
    N with N.
    """
    mean = np.append(1, moments.mean)
    noise = np.diag(np.append(0, sigma**2))
    observed = np.pad(moments.covariance, (1, 0)) + np.outer(mean, mean)
    values, vectors = np.linalg.eigh(observed - noise)
    raw = vectors * values.clip(0) @ vectors.T
    return Products(
        observed - noise,
        [(raw + noise, noise / moments.nobs), (noise / moments.nobs, raw)],
        moments.nobs,
    )
