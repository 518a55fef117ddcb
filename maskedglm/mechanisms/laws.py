"""From a measurement and some columns to the law of their variables."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.law.fit import fit_law
from maskedglm.estimators.law.law import Law
from maskedglm.estimators.law.marginal import Marginal
from maskedglm.estimators.law.marginal_fit import fit_marginal
from maskedglm.estimators.newton import NoConvergenceError
from maskedglm.expressions.polynomial import Polynomial
from maskedglm.mechanisms.affine import NamedColumn, hidden_column
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.mechanisms.support import parents_of, with_terms
from maskedglm.moments import Array
from maskedglm.schema.variables import Bounds


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns that a measurement can answer for, written in its released ones, and the `variables` behind them."""

    measurement: Measurement
    named: list[NamedColumn]
    variables: tuple[str, ...]
    cautions: list[Caution]

    @classmethod
    def of(cls, measurement: Measurement, columns: Sequence[NamedColumn]) -> "Columns":
        """Refuses, with the cure, any column that the measurement says nothing of."""
        schema = measurement.schema
        named = [(term, measurement.in_released_columns(polynomial)) for term, polynomial in columns]
        used: set[str] = set()
        for (term, written), (_, polynomial) in zip(columns, named, strict=True):
            used |= parents_of(schema, polynomial)
            if not used <= schema.visible.keys():
                raise hidden_column(schema, term, written) or AssertionError(term)
        cautions = measurement.check_answerable(columns, named)
        return cls(measurement, named, tuple(name for name in schema.visible if name in used), cautions)

    def at(self, values: Mapping[str, Array]) -> Array:
        """The columns at points that have every variable, with shape (columns, points)."""
        values, size = with_terms(self.measurement.schema, values), len(next(iter(values.values())))
        columns = np.empty((len(self.named), size))
        with np.errstate(all="ignore"):
            for row, (_, polynomial) in zip(columns, self.named, strict=True):
                row[:] = polynomial.evaluate(values)
        if not np.isfinite(columns.sum()):
            raise self._undefined(columns, values)
        return columns

    def _undefined(self, columns: Array, values: Mapping[str, Array]) -> MaskedGLMError:
        position, point = np.argwhere(~(np.abs(columns) < 1e300))[0]
        term, polynomial = self.named[position]
        parents = sorted(parents_of(self.measurement.schema, polynomial))
        where = ", ".join(f"{name} = {values[name][point]:g}" for name in parents)
        return MaskedGLMError(
            f"{term} is undefined at {where}, which the release's bounds allow. Shift it, as in log(x + 1), or have "
            f"the holder declare it, with bounds: mask(..., terms=[{term!r}])."
        )

    def law(self, outcomes: Collection[str] = (), two_values: Mapping[str, Bounds] | None = None) -> Law:
        """The law of the variables, over all rows. Some numbers may be known to take only `two_values`."""
        schema = self.measurement.schema
        polynomials = [polynomial for _, polynomial in self.named]
        polynomials += [c.polynomial for c in schema.term_columns if c.polynomial.variables <= set(self.variables)]
        fine = {name for polynomial in polynomials for name in _inside_functions(polynomial)}
        return _law(
            self.measurement,
            self.variables,
            frozenset(fine),
            frozenset(outcomes),
            frozenset((two_values or {}).items()),
        )


def _inside_functions(polynomial: Polynomial) -> set[str]:
    arguments = (argument for monomial in polynomial.terms for atom in monomial for argument in atom.arguments)
    return set().union(*(argument.variables for argument in arguments))


def law_of(measurement: Measurement, names: Collection[str]) -> Law:
    """The law of a few variables, with every node of each number."""
    ordered = tuple(name for name in measurement.schema.visible if name in names)
    return _law(measurement, ordered, frozenset(names), frozenset(), frozenset())


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """The products are small, so threads only slow them, and would make the last digits vary."""
    with _threads().limit(limits=1, user_api="blas"), np.errstate(over="ignore", invalid="ignore", under="ignore"):
        yield


@lru_cache(maxsize=256)
def _marginal(measurement: Measurement, name: str, two_values: Bounds | None) -> Marginal:
    return fit_marginal(measurement.axis(name, two_values), measurement.products)


@lru_cache(maxsize=4)
def _law(
    measurement: Measurement,
    names: tuple[str, ...],
    fine: frozenset[str],
    outcomes: frozenset[str],
    two_values: frozenset[tuple[str, Bounds]],
) -> Law:
    try:
        with one_thread():
            marginals = [_marginal(measurement, name, dict(two_values).get(name)) for name in names]
            return fit_law(marginals, measurement.joints(names), measurement.products, fine, outcomes)
    except (NoConvergenceError, np.linalg.LinAlgError):
        raise MaskedGLMError(
            f"maxent did not converge: no law was found on the bounds and levels of {', '.join(names)} that fits the "
            "release. Some may be constant, always missing, functions of the others, or lost in the noise. Use "
            "fewer variables."
        ) from None
