"""
A model's columns as an affine map of masked ones, which carries the moments and the noise with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.noisy_moments import NoisyMoments
from maskedglm.formulas.polynomial import Polynomial
from maskedglm.messages import Call, FormulaCode, joined
from maskedglm.moments import Array, Moments
from maskedglm.schema.schema import Schema

# A column, after the term that it comes from.
NamedColumn = tuple[str, Polynomial]


@dataclass(frozen=True, eq=False)
class AffineMap:
    """
    Some columns as `matrix @ released[positions] + offset`. `source` and `sigma` are of those
    positions.
    """

    positions: list[int]
    matrix: Array
    offset: Array
    source: Moments
    sigma: Array

    @classmethod
    def of(
        cls, schema: Schema, moments: Moments, sigma: Array, columns: Sequence[NamedColumn]
    ) -> "AffineMap":
        """Refuses a term that is not affine in the released columns."""
        rows = []
        for term, polynomial in columns:
            if (row := schema.span.express(polynomial)) is None:
                raise hidden_column(schema, term, polynomial) or _not_affine(term)
            rows.append(row)
        positions = sorted({position for weights, _ in rows for position in weights})
        matrix = np.zeros((len(rows), len(sigma)))
        for index, (weights, _) in enumerate(rows):
            matrix[index, list(weights)] = list(weights.values())
        offsets = np.array([offset for _, offset in rows])
        return cls(
            positions, matrix[:, positions], offsets, moments.select(positions), sigma[positions]
        )

    def noise(self, sigma: Array) -> Array:
        """The covariance of these columns' noise, from its SD at each position."""
        return (self.matrix * sigma**2) @ self.matrix.T

    def noisy_moments(self, outcomes: int) -> NoisyMoments:
        return NoisyMoments(
            self.source.transform(self.matrix, self.offset), self.noise(self.sigma), outcomes
        )


def hidden_column(schema: Schema, term: str, polynomial: Polynomial) -> MaskedGLMError | None:
    """The refusal of a term that needs a column which was not released."""
    hidden = sorted(name for name in polynomial.variables if not schema.variables[name].released)
    if not hidden:
        return None
    return MaskedGLMError(
        f"The release includes {hidden[0]!r} only inside the terms ",
        joined(", ", map(FormulaCode, schema.terms)),
        ", so ",
        FormulaCode(term),
        " cannot be computed. Use those terms, or ask the custodian to release the column.",
    )


def _not_affine(term: str) -> MaskedGLMError:
    return MaskedGLMError(
        FormulaCode(term),
        " is not an affine function of the released columns. A masked row is a blend of all "
        "people, so computing it after masking would give nonsense. The custodian can release "
        "it: ",
        Call("mask", ..., terms=[FormulaCode(term)]),
        ".",
    )
