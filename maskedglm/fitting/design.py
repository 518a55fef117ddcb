"""A model's outcome and regressors, as columns of a release."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import product

import numpy as np

from maskedglm.estimators.noisy_moments import NoisyMoments, RowAccess
from maskedglm.estimators.weighted import Orthonormal
from maskedglm.fitting.outcome import Outcome
from maskedglm.formulas.coding import CodedColumn, code_terms
from maskedglm.formulas.interpreter import Interpreter, Statistics
from maskedglm.formulas.polynomial import ONE, Polynomial
from maskedglm.formulas.syntax import Formula, Term
from maskedglm.formulas.values import Factor, Value
from maskedglm.law.population import Population
from maskedglm.mechanisms.laws import Columns
from maskedglm.mechanisms.masked_rows import Rows
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.mechanisms.released_columns import AffineMap, NamedColumn, parents_of
from maskedglm.moments import Array
from maskedglm.schema.variables import Bounds


def formula_values(
    formula: Formula, measurement: Measurement, statistics: Statistics
) -> dict[str, Value]:
    """The meaning of each factor in a formula. Centring, scaling and knots use the `statistics`."""
    declared = [column.polynomial for column in measurement.schema.term_columns]
    interpreter = Interpreter(measurement.schema.variables, statistics, declared)
    return {code: interpreter.read(code) for code in formula.codes}


@dataclass(frozen=True, eq=False)
class Points:
    """
    The law of the rows that are complete in a model's variables, and the model's columns at its
    points.
    """

    law: Population
    outcomes: Array
    regressors: Array

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the covariance of (outcomes, regressors)."""
        columns = np.vstack([self.outcomes, self.regressors])
        centred = columns - (mean := columns @ self.law.weights)[:, None]
        return mean, centred * self.law.weights @ centred.T

    @cached_property
    def basis(self) -> Orthonormal:
        """The design on which every fit is computed."""
        return Orthonormal.of(self.regressors, self.law.weights)

    @property
    def design(self) -> Array:
        """With a row of ones first."""
        return np.vstack([np.ones(len(self.law.weights)), self.regressors])

    @property
    def classes(self) -> Array:
        """The indicator of every class, the base's first."""
        return np.vstack([1 - self.outcomes.sum(axis=0), self.outcomes])


@dataclass(frozen=True, eq=False)
class Design:
    """The outcome and the regressors of a model. It holds no rows."""

    measurement: Measurement
    outcome: Outcome
    # In the order that statsmodels gives them when '|' is read as '+'.
    columns: list[CodedColumn]
    confounders: tuple[Term, ...]
    formula: Formula | None = None
    # The meaning of each code in the terms.
    values: Mapping[str, Value] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        formula: Formula,
        measurement: Measurement,
        outcome: Outcome,
        values: Mapping[str, Value],
    ) -> "Design":
        columns = code_terms(formula.covariates + formula.confounders, values)
        return cls(measurement, outcome, columns, formula.confounders, formula, values)

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def polynomials(self) -> list[Polynomial]:
        return [*self.outcome.columns, *(column.polynomial for column in self.columns)]

    @cached_property
    def named_columns(self) -> list[NamedColumn]:
        terms = [self.outcome.name] * len(self.outcome.columns) + [
            ":".join(c.term) for c in self.columns
        ]
        return list(zip(terms, self.polynomials, strict=True))

    @cached_property
    def labels(self) -> list[str]:
        """A name for each of `polynomials`."""
        outcome = self.outcome
        many = len(outcome.columns) > 1
        return [
            *(
                [f"{outcome.name}={level}" for level in outcome.classes[1:]]
                if many
                else [outcome.name]
            ),
            *self.names,
        ]

    @property
    def regressor_variables(self) -> set[str]:
        return set().union(*(column.polynomial.variables for column in self.columns))

    @property
    def variables(self) -> set[str]:
        """The outcome's too."""
        return self.regressor_variables.union(
            *(column.variables for column in self.outcome.columns)
        )

    @cached_property
    def at_their_bounds(self) -> dict[str, Bounds]:
        """The model's numbers that the release shows to have two values, with those values."""
        used = self.variables
        numbers = [
            v
            for name, v in self.measurement.schema.visible.items()
            if name in used and v.kind == "numeric"
        ]
        return {
            v.name: v.bounds
            for v in numbers
            if v.bounds and self.measurement.is_at_its_bounds(v.name)
        }

    def is_indicator(self, column: Polynomial) -> bool:
        """
        Whether a column is 0 or 1 in every row: by its type, or as a number that is seen to be.
        """
        seen = (
            Polynomial.variable(name)
            for name, bounds in self.at_their_bounds.items()
            if bounds == (0, 1)
        )
        return column.is_indicator or any(
            column.terms in (number.terms, (ONE - number).terms) for number in seen
        )

    @cached_property
    def groups(self) -> list[NamedColumn]:
        """
        The indicator of each level of each factor, base levels too, and of each cell of their
        interactions.
        """

        def levels(code: str) -> list[NamedColumn]:
            value = self.values[code]
            if isinstance(value, Factor):
                named = enumerate(zip(value.levels, value.indicators, strict=True))
                return [
                    (f"{code}[{'T.' * bool(k)}{level}]", indicator)
                    for k, (level, indicator) in named
                ]
            if isinstance(value, Polynomial) and value.is_indicator:
                return [(f"{code} = 0", ONE - value), (f"{code} = 1", value)]
            for name, (low, high) in self.at_their_bounds.items():
                if isinstance(value, Polynomial) and _is_line(value, name):
                    upper = (Polynomial.variable(name) - Polynomial.constant(low)).scaled(
                        1 / (high - low)
                    )
                    return [(f"{name} = {low:g}", ONE - upper), (f"{name} = {high:g}", upper)]
            return []

        terms = dict.fromkeys(column.term for column in self.columns)
        cells = [cell for term in terms for cell in product(*map(levels, term))]
        return [
            (":".join(n for n, _ in cell), reduce(Polynomial.__mul__, (p for _, p in cell)))
            for cell in cells
        ]

    @cached_property
    def map(self) -> AffineMap:
        """For the moments backend: the columns in terms of masked ones."""
        return self.measurement.affine_map(self.named_columns)

    @cached_property
    def noisy(self) -> NoisyMoments:
        """For the moments backend: the moments of the outcome and the regressors."""
        return self.map.noisy_moments(len(self.outcome.columns))

    def row_access(self, rows: Rows) -> RowAccess:
        return RowAccess(rows.fold, self.map.positions, self.map.source.mean, self.map.matrix)

    def masked_columns(self, rows: Rows) -> Array:
        """The outcome and regressors on the masked rows, with shape (n, d)."""
        return rows.array()[self.map.positions].T @ self.map.matrix.T + self.map.offset

    @cached_property
    def released(self) -> Columns:
        return Columns.of(self.measurement, self.named_columns)

    @cached_property
    def two_valued_numbers(self) -> dict[str, Bounds]:
        """
        Each number that stands for a class, with the values at which that indicator is 0 and 1.
        """
        found = {}
        for _, column in self.released.named[
            : len(self.outcome.columns) if self.outcome.classes else 0
        ]:
            name, *others = column.variables or [""]
            if name in self.released.variables and not others and _is_line(column, name):
                slope = column.terms[next(iter(Polynomial.variable(name).terms))]
                found[name] = (-column.offset / slope, (1 - column.offset) / slope)
        return found

    @cached_property
    def points(self) -> Points:
        return self.points_on(self.released)

    def points_on(self, released: Columns) -> Points:
        """On the law of these columns' variables."""
        outcomes = set().union(
            *(column.variables for _, column in released.named[: len(self.outcome.columns)])
        )
        for name in list(outcomes - set(released.variables)):
            outcomes |= parents_of(self.measurement.schema, Polynomial.variable(name))
        two_values = self.measurement.two_valued(released.variables) | self.two_valued_numbers
        law = released.law(outcomes, two_values).complete()
        columns = released.at(law.values)
        return Points(
            law, columns[: len(self.outcome.columns)], columns[len(self.outcome.columns) :]
        )


def _is_line(column: Polynomial, name: str) -> bool:
    return column.terms.keys() - {()} == Polynomial.variable(name).terms.keys()
