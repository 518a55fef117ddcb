"""A model's columns as an affine map of a release's, which carries the moments and the noise with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.noisy_moments import NoisyMoments, RowAccess
from maskedglm.expressions.coding import CodedColumn, code_terms
from maskedglm.expressions.interpreter import Interpreter, Value
from maskedglm.expressions.polynomial import Polynomial
from maskedglm.expressions.syntax import Formula, Term
from maskedglm.mechanisms.matrix.measurement import MatrixMeasurement
from maskedglm.mechanisms.matrix.rows import Rows
from maskedglm.models.outcome import Outcome
from maskedglm.moments import Array


@dataclass(frozen=True, eq=False)
class AffineMap:
    """Some columns as `matrix @ released[positions] + offset`."""

    positions: list[int]
    matrix: Array
    offset: Array

    @classmethod
    def of(cls, measurement: MatrixMeasurement, columns: Sequence[tuple[str, Polynomial]]) -> "AffineMap":
        """From (term, column) pairs. Refuses a term that is not affine in the released columns."""
        rows = []
        for term, polynomial in columns:
            if (row := measurement.schema.span.express(polynomial)) is None:
                raise _not_affine(measurement, term, polynomial)
            rows.append(row)
        positions = sorted({position for weights, _ in rows for position in weights})
        matrix = np.zeros((len(rows), len(measurement.noise)))
        for index, (weights, _) in enumerate(rows):
            matrix[index, list(weights)] = list(weights.values())
        return cls(positions, matrix[:, positions], np.array([offset for _, offset in rows]))

    def noise(self, sigma: Array) -> Array:
        """The covariance of these columns' noise, from its SD in each released column."""
        return (self.matrix * sigma[self.positions] ** 2) @ self.matrix.T

    def problem(self, measurement: MatrixMeasurement, outcomes: int) -> NoisyMoments:
        moments = measurement.moments.select(self.positions).transform(self.matrix, self.offset)
        return NoisyMoments(moments, self.noise(measurement.noise), outcomes)


def _not_affine(measurement: MatrixMeasurement, term: str, polynomial: Polynomial) -> MaskedGLMError:
    variables = measurement.schema.variables
    if hidden := [name for name in polynomial.variables if not variables[name].released]:
        return MaskedGLMError(
            f"The release holds {hidden[0]!r} only inside the terms {', '.join(measurement.schema.terms)}, so {term} "
            "cannot be computed. Use those terms, or ask the holder to release the column."
        )
    return MaskedGLMError(
        f"{term} is not an affine function of the released columns. A masked row is a blend of all people, so "
        f"computing it after masking would give nonsense. The holder can release it: mask(..., terms=[{term!r}])."
    )


def formula_values(formula: Formula, measurement: MatrixMeasurement) -> dict[str, Value]:
    """The meaning of each factor in a formula. Centring and scaling use the corrected moments."""

    def statistics(column: Polynomial, ddof: int) -> tuple[float, float]:
        problem = AffineMap.of(measurement, [(code, column)]).problem(measurement, 0)
        nobs = problem.moments.nobs
        return float(problem.moments.mean[0]), problem.corrected.item() * nobs / (nobs - ddof)

    interpreter, values = Interpreter(measurement.schema.variables, statistics), {}
    for code in formula.codes:
        values[code] = interpreter.read(code)
    return values


@dataclass(frozen=True, eq=False)
class Design:
    """The outcome and the regressors of a model. It holds moments, and no rows."""

    measurement: MatrixMeasurement
    outcome: Outcome
    # In the order that statsmodels gives them when '|' is read as '+'.
    columns: list[CodedColumn]
    confounders: tuple[Term, ...]
    formula: Formula | None = None

    @classmethod
    def of(
        cls, formula: Formula, measurement: MatrixMeasurement, outcome: Outcome, values: Mapping[str, Value]
    ) -> "Design":
        columns = code_terms(formula.covariates + formula.confounders, values)
        return cls(measurement, outcome, columns, formula.confounders, formula)

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def polynomials(self) -> list[Polynomial]:
        return [*self.outcome.columns, *(column.polynomial for column in self.columns)]

    @cached_property
    def map(self) -> AffineMap:
        terms = [self.outcome.name] * len(self.outcome.columns) + [":".join(c.term) for c in self.columns]
        return AffineMap.of(self.measurement, list(zip(terms, self.polynomials, strict=True)))

    @cached_property
    def problem(self) -> NoisyMoments:
        return self.map.problem(self.measurement, len(self.outcome.columns))

    def row_access(self, rows: Rows) -> RowAccess:
        return RowAccess(
            rows.fold, self.map.positions, self.measurement.moments.mean[self.map.positions], self.map.matrix
        )

    def masked_columns(self, rows: Rows) -> Array:
        """The outcome and regressors on the masked rows, with shape (n, d)."""
        return rows.array()[self.map.positions].T @ self.map.matrix.T + self.map.offset
