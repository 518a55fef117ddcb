"""A model's outcome and regressors, as columns of a release."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from maskedglm.estimators.noisy_moments import NoisyMoments, RowAccess
from maskedglm.expressions.coding import CodedColumn, code_terms
from maskedglm.expressions.interpreter import Interpreter, Value
from maskedglm.expressions.polynomial import Polynomial
from maskedglm.expressions.syntax import Formula, Term
from maskedglm.mechanisms.affine import AffineMap, NamedColumn
from maskedglm.mechanisms.matrix.measurement import MatrixMeasurement
from maskedglm.mechanisms.matrix.rows import Rows
from maskedglm.models.outcome import Outcome
from maskedglm.moments import Array


def formula_values(formula: Formula, measurement: MatrixMeasurement) -> dict[str, Value]:
    """The meaning of each factor in a formula. Centring and scaling use the corrected moments."""

    def statistics(column: Polynomial, ddof: int) -> tuple[float, float]:
        noisy = measurement.affine_map([(code, column)]).noisy_moments(0)
        nobs = noisy.moments.nobs
        return float(noisy.moments.mean[0]), noisy.corrected.item() * nobs / (nobs - ddof)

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
    def named_columns(self) -> list[NamedColumn]:
        terms = [self.outcome.name] * len(self.outcome.columns) + [":".join(c.term) for c in self.columns]
        return list(zip(terms, self.polynomials, strict=True))

    @cached_property
    def labels(self) -> list[str]:
        """A name for each of `polynomials`."""
        outcome = self.outcome
        many = len(outcome.columns) > 1
        return [
            *([f"{outcome.name}={level}" for level in outcome.classes[1:]] if many else [outcome.name]),
            *self.names,
        ]

    @cached_property
    def map(self) -> AffineMap:
        return self.measurement.affine_map(self.named_columns)

    @cached_property
    def noisy(self) -> NoisyMoments:
        return self.map.noisy_moments(len(self.outcome.columns))

    def row_access(self, rows: Rows) -> RowAccess:
        return RowAccess(rows.fold, self.map.positions, self.map.source.mean, self.map.matrix)

    def masked_columns(self, rows: Rows) -> Array:
        """The outcome and regressors on the masked rows, with shape (n, d)."""
        return rows.array()[self.map.positions].T @ self.map.matrix.T + self.map.offset
