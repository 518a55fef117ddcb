"""The values that the law gives each variable, and a formula's columns on them."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from math import ceil, floor

import numpy as np

from maskedglm.formulas.polynomial import BINARY, ONE, Atom, Monomial, Polynomial
from maskedglm.moments import Array
from maskedglm.schema.schema import Column, Schema
from maskedglm.schema.variables import Bounds

_INTERVALS = 64


def number_nodes(name: str, bounds: Bounds, terms: Sequence[Column] = ()) -> Array:
    """
    About 65 nodes, with both bounds. A short range keeps every whole number, since it may be a
    rating scale.

    More are put wherever one of the variable's own `terms`, such as its log, changes quickly.
    """
    low, high = bounds
    nodes = np.linspace(low, high, _INTERVALS + 1)
    if 1 <= high - low <= _INTERVALS:
        parts = max(round(_INTERVALS / (high - low)), 1)
        nodes = np.union1d(
            np.arange(ceil(low * parts), floor(high * parts) + 1) / parts, bounds
        ).clip(low, high)
    steps = np.union1d(np.linspace(0, 1, 4097), np.geomspace(1e-9, 1, 1025))
    dense = low + (high - low) * steps
    for term in terms:
        travelled = np.append(0, np.abs(np.diff(term.as_released({name: dense}))).cumsum())
        extra = dense[np.searchsorted(travelled, np.linspace(0, 1, 33)[1:-1] * travelled[-1])]
        # An interval needs more nodes only if the term moves far within it.
        moves = np.abs(np.diff(term.as_released({name: nodes})))
        crowded = moves[np.searchsorted(nodes, extra).clip(1, len(moves)) - 1] > travelled[-1] / 16
        nodes = nodes if term.is_indicator else np.union1d(nodes, extra[crowded])
    return nodes


def bands_of(name: str, terms: Sequence[Column]) -> Callable[[Array], Array] | None:
    """
    From a number's values to a code for the band of each, if any of its own `terms` is a threshold.
    """
    thresholds = [term for term in terms if term.is_indicator]
    if not thresholds:
        return None
    return lambda values: (
        2.0 ** np.arange(len(thresholds))
        @ [term.as_released({name: values}) for term in thresholds]
    )


def with_terms(schema: Schema, values: Mapping[str, Array]) -> dict[str, Array]:
    """Variables' values, and the released column of each term that they determine."""
    known = [
        column for column in schema.term_columns if column.polynomial.variables <= values.keys()
    ]
    return {
        **values,
        **{
            column.name: column.as_released(values) for column in known if column.name not in values
        },
    }


def in_released_columns(
    schema: Schema, polynomial: Polynomial, kept: Sequence[Column] = ()
) -> Polynomial:
    """
    The same column, with each declared term as a variable named after it, apart from the terms in
    `kept`.

    Then a term is clipped, and filled where it is undefined, just as it was in the release.
    """
    named = {
        column.name: _as_variable(column) for column in schema.term_columns if column not in kept
    }
    if not named:
        return polynomial
    if (expressed := schema.span.express(polynomial)) is not None:
        weights, offset = expressed
        columns = [schema.columns[position] for position in weights]
        parts = [named.get(column.name, column.polynomial) for column in columns]
        return Polynomial.combination([offset, *weights.values()], [ONE, *parts])
    atoms = {
        monomial[0]: named[column.name].scaled(1 / weight)
        for column in schema.term_columns
        if column.name in named and len(column.polynomial.terms) == 1
        for monomial, weight in column.polynomial.terms.items()
        if len(monomial) == 1
    }
    joint = [c for c in schema.term_columns if c.name in named and len(c.polynomial.variables) > 1]
    return _substituted(polynomial, atoms, joint)


def _as_variable(column: Column) -> Polynomial:
    return Polynomial.variable(column.name, BINARY if column.is_indicator else 0)


def _substituted(
    polynomial: Polynomial, atoms: Mapping[Atom, Polynomial], joint: Sequence[Column]
) -> Polynomial:
    """
    Put the terms that are `atoms` wherever they stand, and a `joint` term wherever it or its power
    stands alone.
    """

    def replaced(atom: Atom) -> Polynomial:
        if atom in atoms:
            return atoms[atom]
        if atom.arguments:
            return Polynomial.call(
                atom.name, *(_substituted(argument, atoms, joint) for argument in atom.arguments)
            )
        return Polynomial({(atom,): 1.0})

    def product(monomial: Monomial) -> Polynomial:
        powers = (power for column in joint if (power := _as_power(monomial, column)))
        return next(powers, None) or reduce(Polynomial.__mul__, map(replaced, monomial), ONE)

    return Polynomial.combination(polynomial.terms.values(), map(product, polynomial.terms))


def _as_power(monomial: Monomial, column: Column) -> Polynomial | None:
    """`monomial` as a whole power of a term that is one product, such as weight / height²."""
    (own, weight), *others = column.polynomial.terms.items()
    power = len(monomial) // max(len(own), 1)
    if others or not power or monomial != tuple(sorted(own * power)):
        return None
    return reduce(Polynomial.__mul__, [_as_variable(column).scaled(1 / weight)] * power)


def parents_of(schema: Schema, polynomial: Polynomial) -> set[str]:
    """The law's variables that a column, written by `in_released_columns`, is a function of."""
    terms = {
        c.name: c.polynomial.variables for c in schema.term_columns if c.name not in schema.visible
    }
    return set().union(*(terms.get(name, {name}) for name in polynomial.variables))
