"""From a measurement and some columns to the law of their variables."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.newton import NoConvergenceError
from maskedglm.formulas.polynomial import Polynomial
from maskedglm.law.fitting import fit_law
from maskedglm.law.marginal import Marginal, fit_marginal
from maskedglm.law.population import Population
from maskedglm.mechanisms.measurement import Description, Measurement
from maskedglm.mechanisms.released_columns import NamedColumn, hidden_column, parents_of, with_terms
from maskedglm.messages import Call, FormulaCode
from maskedglm.moments import Array
from maskedglm.schema.schema import Schema
from maskedglm.schema.variables import Bounds


@dataclass(frozen=True, eq=False)
class Columns:
    """
    Columns that a measurement can answer for, written in its released ones, and the `variables`
    behind them.
    """

    measurement: Measurement
    named: list[NamedColumn]
    variables: tuple[str, ...]
    cautions: list[Caution]

    @classmethod
    def of(cls, measurement: Measurement, columns: Sequence[NamedColumn]) -> "Columns":
        """Refuses, with the cure, any column that the measurement says nothing of."""
        schema = measurement.schema
        named = [
            (term, measurement.in_released_columns(polynomial)) for term, polynomial in columns
        ]
        used: set[str] = set()
        for (term, written), (_, polynomial) in zip(columns, named, strict=True):
            used |= parents_of(schema, polynomial)
            if not used <= schema.visible.keys():
                raise hidden_column(schema, term, written) or AssertionError(term)
        cautions = measurement.check_answerable(columns, named)
        return cls(
            measurement,
            named,
            _variables_behind(measurement, [polynomial for _, polynomial in named]),
            cautions,
        )

    @property
    def parents(self) -> list[str]:
        """The released variables that the columns are functions of, through a term or not."""
        schema = self.measurement.schema
        used = set().union(*(parents_of(schema, polynomial) for _, polynomial in self.named))
        return [name for name in schema.visible if name in used]

    @property
    def has_tied_term(self) -> bool:
        """Whether a column is a declared term that the law computes from several variables."""
        direct = set().union(*(polynomial.variables for _, polynomial in self.named)) - set(
            self.variables
        )
        return any(
            len(parents_of(self.measurement.schema, Polynomial.variable(name))) > 1
            for name in direct
        )

    def _terms_of(self, name: str) -> list[str]:
        """The terms that stand alone in the law, and that this variable enters."""
        terms = self.measurement.schema.term_columns
        return [
            c.name for c in terms if c.name in self.variables and name in c.polynomial.variables
        ]

    def for_setting(self, name: str) -> "Columns":
        """The same, on a law with all that is needed to compute each term of `name` again."""
        schema, terms = self.measurement.schema, self._terms_of(name)
        if hidden := [term for term in terms if term in schema.visible]:
            raise MaskedGLMError(
                f"{name} cannot be set to a value: it enters {hidden[0]}, which also uses a column "
                "that was not released. Fit the model without that term."
            )
        return (
            replace(self, variables=_in_order(schema, {*self.variables, *self.parents}))
            if terms
            else self
        )

    def set_to(self, values: Mapping[str, Array], name: str, value: float) -> Array:
        """The columns if one variable had a `value` at every point, in each term that it enters."""
        terms = self._terms_of(name)
        kept = {other: column for other, column in values.items() if other not in terms}
        return self.at(kept | {name: np.full(len(values[name]), value)})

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
        parents = sorted(
            (parents_of(self.measurement.schema, polynomial) | polynomial.variables)
            & set(self.variables)
        )
        where = ", ".join(f"{name} = {values[name][point]:g}" for name in parents)
        return MaskedGLMError(
            FormulaCode(term),
            f" is undefined at {where}, which the release's bounds allow. Shift it, as in ",
            FormulaCode("log(x + 1)"),
            ", or have the custodian declare it, with bounds: ",
            Call("mask", ..., terms=[FormulaCode(term)]),
            ".",
        )

    def law(
        self, outcomes: Collection[str] = (), two_values: Mapping[str, Bounds] | None = None
    ) -> Population:
        """
        The law of the variables, over all rows. Some numbers may be known to take only
        `two_values`.
        """
        schema = self.measurement.schema
        polynomials = [polynomial for _, polynomial in self.named]
        polynomials += [
            c.polynomial
            for c in schema.term_columns
            if c.polynomial.variables <= set(self.variables)
        ]
        fine = {name for polynomial in polynomials for name in _inside_functions(polynomial)}
        monomials = [monomial for _, column in self.named for monomial in column.terms]
        curved = fine | {
            atom.name for monomial in monomials for atom in monomial if monomial.count(atom) > 1
        }
        needs = _Needs(
            frozenset(fine),
            frozenset(outcomes),
            frozenset(curved),
            tuple((two_values or {}).items()),
        )
        _refuse_constants(self.measurement, self.variables)
        return _law(self.measurement, self.variables, needs)


class _Needs(NamedTuple):
    """
    What a model asks of its law: see `fit_law`. Some numbers are known to take only `two_values`.
    """

    fine: frozenset[str]
    outcomes: frozenset[str] = frozenset()
    curved: frozenset[str] = frozenset()
    two_values: tuple[tuple[str, Bounds], ...] = ()


def _in_order(schema: Schema, names: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in dict.fromkeys([*schema.visible, *schema.names]) if name in names)


def _variables_behind(
    measurement: Measurement, polynomials: Sequence[Polynomial]
) -> tuple[str, ...]:
    """
    What the law of these columns is over.

    A declared term of several variables is tied to them only if the columns use them all anyway.
    Otherwise it stands alone, with its own sums: to rebuild it from its parents would only add
    their noise. So does the sole term of one variable, if the release knows nothing of shapes.
    """
    schema = measurement.schema
    direct = set().union(*(polynomial.variables for polynomial in polynomials))
    parents = {name: parents_of(schema, Polynomial.variable(name)) for name in direct}
    used = set().union(*(found for found in parents.values() if len(found) == 1))
    if measurement.backend == "moments":
        uses = Counter(parent for found in parents.values() for parent in found)
        used = {name for name in used if name in direct or uses[name] > 1}
    return _in_order(schema, used | {name for name, found in parents.items() if not found <= used})


def _inside_functions(polynomial: Polynomial) -> set[str]:
    arguments = (
        argument
        for monomial in polynomial.terms
        for atom in monomial
        for argument in atom.arguments
    )
    return set().union(*(argument.variables for argument in arguments))


def law_of(measurement: Measurement, names: Collection[str]) -> Population:
    """The law of a few variables, with every node of each number."""
    return _law(measurement, _in_order(measurement.schema, names), _Needs(frozenset(names)))


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """The products are small, so threads only slow them, and would make the last digits vary."""
    with (
        _threads().limit(limits=1, user_api="blas"),
        np.errstate(over="ignore", invalid="ignore", under="ignore"),
    ):
        yield


@lru_cache(maxsize=256)
def _marginal(measurement: Measurement, name: str, two_values: Bounds | None) -> Marginal:
    return fit_marginal(measurement.axis(name, two_values), measurement.products)


@lru_cache(maxsize=4)
def _law(measurement: Measurement, names: tuple[str, ...], needs: _Needs) -> Population:
    try:
        with one_thread():
            marginals = [
                _marginal(measurement, name, dict(needs.two_values).get(name)) for name in names
            ]
            joints, products = measurement.joints(names), measurement.products
            return Population.of(
                fit_law(marginals, joints, products, needs.fine, needs.outcomes, needs.curved)
            )
    except (NoConvergenceError, np.linalg.LinAlgError):
        _refuse_constants(measurement, names)
        raise MaskedGLMError(
            "maxent did not converge: no distribution was found on the bounds and levels of "
            f"{', '.join(names)} that fits the release. Some may be functions of the others, or "
            "lost in the noise. Use fewer variables."
        ) from None


@lru_cache(maxsize=4)
def _described(measurement: Measurement) -> Description:
    return measurement.describe()


def _refuse_constants(measurement: Measurement, names: Collection[str]) -> None:
    """
    With no noise, the sums show a number that has one value or none, and no smooth law has that.
    """
    if measurement.sigma.any() or measurement.backend == "moments":
        return
    described = _described(measurement)
    for name in names:
        variable = measurement.schema.visible.get(name)
        if variable is None:
            continue
        if (1 - described.missing[name]) * measurement.nobs < 0.5:
            raise MaskedGLMError(f"{name} is missing in every row. Leave it out.")
        if variable.kind == "numeric" and variable.bounds:
            # The sums are rounded to about a millionth, and so the variance is too.
            variance = (described.std[name] / (variable.bounds[1] - variable.bounds[0])) ** 2
            if not variance * measurement.nobs > 2e-6:
                raise MaskedGLMError(
                    f"{name} is constant, at {described.mean[name]:.6g}, as far as its bounds let "
                    "the sums show. Leave it out."
                )
