"""
Columns as polynomials in a table's variables.

Two spellings of one column, such as ``I(age * age)`` and ``I(age ** 2)``, become equal polynomials.
That is how a formula's term is recognised, exactly, as an affine function of the released columns.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maskedglm.errors import MaskedGLMError
from maskedglm.limits import MAX_DEGREE, MAX_MONOMIALS, MAX_TOTAL_MONOMIALS
from maskedglm.moments import Array

# Each acts on one row at a time. A function that looked at other rows would break the guarantee.
FUNCTIONS: dict[str, Any] = {
    **{
        name: getattr(np, name)
        for name in ["log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs"]
    },
    **{
        name: getattr(np, name)
        for name in ["floor", "ceil", "sin", "cos", "tanh", "minimum", "maximum", "power"]
    },
}
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
BINARY = -1


@dataclass(frozen=True, order=True)
class Atom:
    """
    A number, a 0/1 number (`level` is BINARY), one level's indicator, or a function of polynomials.
    """

    name: str
    level: int = 0
    signature: str = ""
    arguments: tuple["Polynomial", ...] = field(default=(), compare=False, repr=False)

    @property
    def is_indicator(self) -> bool:
        return self.name in COMPARISONS if self.arguments else self.level != 0

    def evaluate(self, values: Mapping[str, Array]) -> Any:
        if not self.arguments:
            column = values[self.name]
            return (column == self.level).astype(float) if self.level > 0 else column
        arguments = [argument.evaluate(values) for argument in self.arguments]
        with np.errstate(all="ignore"):
            result = (FUNCTIONS | COMPARISONS)[self.name](*arguments)
            return np.where(np.isnan(sum(arguments)), np.nan, result)


Monomial = tuple[Atom, ...]


def _multiply(left: Monomial, right: Monomial) -> Monomial | None:
    """The product, or None where it is zero: no row is in two levels of one factor."""
    atoms: list[Atom] = []
    for atom in sorted(left + right):
        if atoms and atom.is_indicator:
            if atom == atoms[-1]:
                continue
            if atom.level and atoms[-1].level and atom.name == atoms[-1].name:
                return None
        atoms.append(atom)
    return tuple(atoms)


class Polynomial:
    def __init__(self, terms: Mapping[Monomial, float]) -> None:
        self.terms = {monomial: weight for monomial, weight in terms.items() if weight != 0}

    @classmethod
    def constant(cls, value: float) -> "Polynomial":
        return cls({(): float(value)})

    @classmethod
    def variable(cls, name: str, level: int = 0) -> "Polynomial":
        return cls({(Atom(name, level),): 1.0})

    @classmethod
    def call(cls, function: str, *arguments: "Polynomial") -> "Polynomial":
        atom = Atom(
            function, 0, repr([sorted(argument.terms.items()) for argument in arguments]), arguments
        )
        if all(argument.is_constant for argument in arguments):
            return cls.constant(atom.evaluate({}))
        if len(atom.signature) > 10 * MAX_MONOMIALS:
            raise MaskedGLMError("A term is too deeply nested. Simplify it.")
        return cls({(atom,): 1.0})

    @classmethod
    def combination(cls, weights: Iterable[float], parts: Iterable["Polynomial"]) -> "Polynomial":
        terms: dict[Monomial, float] = {}
        for weight, part in zip(weights, parts, strict=True):
            for monomial, inner in part.terms.items() if weight else ():
                before = terms.get(monomial, 0.0)
                added = float(weight) * inner
                # What is left of a cancellation is rounding error.
                terms[monomial] = (
                    0.0 if abs(before + added) < 1e-14 * abs(added) else before + added
                )
        return cls(terms)

    @property
    def offset(self) -> float:
        return self.terms.get((), 0.0)

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @property
    def is_indicator(self) -> bool:
        """Whether it is 0 or 1 in every row, by the types of its variables."""
        discrete = all(atom.is_indicator for monomial in self.terms for atom in monomial)
        return discrete and len(self.terms) < 100 and not (self * self - self).terms

    @property
    def is_constant(self) -> bool:
        return not any(self.terms)

    @property
    def variables(self) -> set[str]:
        names: set[str] = set()
        for atom in {atom for monomial in self.terms for atom in monomial}:
            names.update(
                *(argument.variables for argument in atom.arguments),
                () if atom.arguments else [atom.name],
            )
        return names

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial.combination([1, 1], [self, other])

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return Polynomial.combination([1, -1], [self, other])

    def __mul__(self, other: "Polynomial") -> "Polynomial":
        if len(self.terms) * len(other.terms) > MAX_MONOMIALS:
            raise MaskedGLMError("A term multiplies out to too many products. Simplify it.")
        if self.degree + other.degree > MAX_DEGREE:
            raise MaskedGLMError(
                f"A term has a degree over {MAX_DEGREE}, which is the limit. Use a lower power."
            )
        terms: dict[Monomial, float] = {}
        for left, left_weight in self.terms.items():
            for right, right_weight in other.terms.items():
                if (product := _multiply(left, right)) is not None:
                    terms[product] = terms.get(product, 0.0) + left_weight * right_weight
        return Polynomial(terms)

    def scaled(self, weight: float) -> "Polynomial":
        return Polynomial.combination([weight], [self])

    def evaluate(self, values: Mapping[str, Array]) -> Any:
        """The column on rows of raw values, where a factor's value is the position of its level."""
        total: Any = None
        for monomial, weight in self.terms.items():
            product: Any = None if weight == 1 and monomial else weight
            for atom in monomial:
                product = (
                    atom.evaluate(values) if product is None else product * atom.evaluate(values)
                )
            total = product if total is None else total + product
        return 0.0 if total is None else total


ONE = Polynomial.constant(1)


def base_indicator(others: Sequence[Polynomial]) -> Polynomial:
    """One less the indicators of a factor's other levels."""
    return Polynomial.combination([1] + [-1] * len(others), [ONE, *others])


class Budget:
    """
    Counts the products that one formula multiplies out, so that many large terms are refused as one
    would be.
    """

    def __init__(self) -> None:
        self.left = MAX_TOTAL_MONOMIALS

    def spend(self, products: int) -> None:
        self.left -= products - 1
        if self.left < 0:
            raise MaskedGLMError("The terms multiply out to too many products. Simplify them.")

    def multiply(self, left: Polynomial, right: Polynomial) -> Polynomial:
        self.spend(len(left.terms) * len(right.terms))
        return left * right


class Span:
    """The affine functions of some columns, kept in echelon form."""

    def __init__(self) -> None:
        self.size = 0
        # Leading monomial → a polynomial that leads with it, and that polynomial's weights on the
        # columns.
        self._rows: dict[Monomial, tuple[Polynomial, dict[int, float]]] = {}

    def _reduce(self, target: Polynomial) -> tuple[Polynomial, dict[int, float]]:
        weights: dict[int, float] = {}
        while not target.is_constant and (lead := _leading(target)) in self._rows:
            row, row_weights = self._rows[lead]
            ratio = target.terms[lead] / row.terms[lead]
            target = Polynomial.combination([1, -ratio], [target, row])
            target.terms.pop(lead, None)
            for position, weight in row_weights.items():
                weights[position] = weights.get(position, 0.0) + ratio * weight
        return target, weights

    def add(self, column: Polynomial) -> bool:
        """Add a column, unless the span holds it already."""
        rest, weights = self._reduce(column)
        if rest.is_constant:
            return False
        self._rows[_leading(rest)] = (
            rest,
            {**{position: -w for position, w in weights.items()}, self.size: 1.0},
        )
        self.size += 1
        return True

    def express(self, target: Polynomial) -> tuple[dict[int, float], float] | None:
        """The weights by column and the offset that give `target`, if any do."""
        rest, weights = self._reduce(target)
        return (
            ({position: w for position, w in weights.items() if w}, rest.offset)
            if rest.is_constant
            else None
        )


def _leading(polynomial: Polynomial) -> Monomial:
    return max(polynomial.terms, key=lambda monomial: (len(monomial), monomial))
