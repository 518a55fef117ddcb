"""Give a factor's code its meaning, from a closed list of operations."""

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Protocol

import patsy

from maskedglm.errors import MaskedGLMError, listing, unknown_name
from maskedglm.expressions.polynomial import COMPARISONS, FUNCTIONS, ONE, Budget, Polynomial, base_indicator
from maskedglm.expressions.splines import BASES, Basis, Distribution, spline_basis
from maskedglm.expressions.syntax import column_name, dotted_name, parse_code
from maskedglm.tables.labels import find_level
from maskedglm.tables.table import Level

_OPERATORS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_CONTRASTS = {name: getattr(patsy, name) for name in ["Treatment", "Sum", "Helmert", "Poly", "Diff"]}
_SPLINES = {*BASES, "cc", "te"}
_MAX_EXPANDED_POWER = 8


class Variable(Protocol):
    """What a formula needs to know of a column."""

    @property
    def kind(self) -> str: ...

    @property
    def levels(self) -> tuple[Level, ...]: ...

    @property
    def polynomials(self) -> list[Polynomial]: ...


@dataclass(frozen=True)
class Factor:
    """A categorical value: its levels, the indicator of each, and a patsy contrast if one was chosen."""

    levels: tuple[Level, ...]
    indicators: tuple[Polynomial, ...]
    contrast: Any = None

    @classmethod
    def of(cls, variable: Variable) -> "Factor":
        levels, others = variable.levels or (0, 1), variable.polynomials
        return cls(levels, (base_indicator(others), *others))

    @classmethod
    def truth(cls, indicator: Polynomial) -> "Factor":
        return cls((False, True), (ONE - indicator, indicator))

    @property
    def is_truth(self) -> bool:
        return all(isinstance(level, bool) for level in self.levels)

    def position(self, level: Level) -> int:
        position = find_level(level, self.levels)
        if position is None:
            raise unknown_name(level, map(str, self.levels), "level")
        return position


Value = Polynomial | Factor | Basis


class Statistics(Protocol):
    """What a release says of a column, for the terms that depend on all rows."""

    def mean_and_variance(self, code: str, column: Polynomial, ddof: int) -> tuple[float, float]: ...

    def distribution(self, code: str, column: Polynomial) -> Distribution | None:
        """None if the release holds nothing of the column's shape."""


class Interpreter:
    """Reads code against a table's variables. Without `statistics`, terms must depend on one row alone."""

    def __init__(self, variables: Mapping[str, Variable], statistics: Statistics | None = None) -> None:
        self.variables, self.statistics, self.budget = variables, statistics, Budget()

    def read(self, code: str) -> Value:
        try:
            value = self._value(parse_code(code))
        except (RecursionError, OverflowError):
            raise MaskedGLMError(f"The term {code[:200]} is too large. Simplify it.") from None
        if isinstance(value, Polynomial) and not all(map(math.isfinite, value.terms.values())):
            raise MaskedGLMError(f"The term {code} is not finite. Check its constants.")
        return value

    def _value(self, node: ast.expr) -> Value:
        if (name := column_name(node)) is not None:
            if name not in self.variables:
                raise unknown_name(name, self.variables)
            variable = self.variables[name]
            return Factor.of(variable) if variable.kind == "factor" else variable.polynomials[0]
        match node:
            case ast.Constant(int(value) | float(value)):
                return Polynomial.constant(value)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return self._number(operand).scaled(-1 if isinstance(sign, ast.USub) else 1)
            case ast.UnaryOp(ast.Invert(), operand):
                return Factor.truth(ONE - self._truth(operand))
            case ast.BinOp(left, ast.BitAnd(), right):
                return Factor.truth(self.budget.multiply(self._truth(left), self._truth(right)))
            case ast.BinOp(left, ast.BitOr(), right):
                return Factor.truth(ONE - self.budget.multiply(ONE - self._truth(left), ONE - self._truth(right)))
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow() as operator, right):
                return _arithmetic(self._number(left), operator, self._number(right), self.budget)
            case ast.Compare(left, [comparison], [right]) if type(comparison) in _OPERATORS:
                return self._compare(left, _OPERATORS[type(comparison)], right)
            case ast.Call(function) if called := dotted_name(function):
                return self._call(called.removeprefix("np.").removeprefix("numpy."), node)
        raise _unsupported(node)

    def _number(self, node: ast.expr) -> Polynomial:
        value = self._value(node)
        if isinstance(value, Polynomial):
            return value
        if isinstance(value, Basis):
            raise MaskedGLMError(f"{ast.unparse(node)} is several columns, so it must be a term of its own.")
        if any(isinstance(level, str) for level in value.levels):
            raise MaskedGLMError(
                f"{ast.unparse(node)} is a factor, so it cannot be used as a number. For one level, write "
                f"I({ast.unparse(node)} == {value.levels[-1]!r})."
            )
        return Polynomial.combination(map(float, value.levels), value.indicators)

    def _truth(self, node: ast.expr) -> Polynomial:
        value = self._value(node)
        if not (isinstance(value, Factor) and value.is_truth):
            raise MaskedGLMError(
                f"{ast.unparse(node)} is not a condition, so it cannot be joined by &, | or ~. Put each condition "
                "in brackets, and the '|' before confounders outside all brackets."
            )
        return value.indicators[value.position(True)]

    def _discrete(self, node: ast.expr) -> Factor | None:
        value = self._value(node)
        variable = self.variables.get(column_name(node) or "")
        if variable and variable.kind == "binary":
            return Factor.of(variable)
        return value if isinstance(value, Factor) else None

    def _compare(self, left: ast.expr, symbol: str, right: ast.expr) -> Factor:
        factor = self._discrete(left)
        if factor is None or not isinstance(right, ast.Constant):
            return Factor.truth(Polynomial.call(symbol, self._number(left), self._number(right)))
        if symbol in ("==", "!="):
            indicator = factor.indicators[factor.position(_literal(right))]
            return Factor.truth(indicator if symbol == "==" else ONE - indicator)
        if any(isinstance(level, str) for level in (*factor.levels, right.value)):
            raise MaskedGLMError(f"The levels of {ast.unparse(left)} can be compared only with == or !=.")
        holds = [COMPARISONS[symbol](level, right.value) for level in factor.levels]
        return Factor.truth(Polynomial.combination(holds, factor.indicators))

    def _call(self, name: str, node: ast.Call) -> Value:
        if name == "I" and len(node.args) == 1 and not node.keywords:
            return self._value(node.args[0])
        if name == "C" and node.args:
            return self._categorical(node)
        if name in ("center", "standardize", "scale") and len(node.args) == 1:
            return self._standardized(name, node)
        if name in FUNCTIONS and len(node.args) == FUNCTIONS[name].nin and not node.keywords:
            arguments = list(map(self._number, node.args))
            return (
                _power(arguments[0], arguments[1], self.budget)
                if name == "power"
                else Polynomial.call(name, *arguments)
            )
        if name in _SPLINES and node.args:
            return self._basis(name, node)
        raise _unsupported(node)

    def _basis(self, name: str, node: ast.Call) -> Basis:
        code, column = ast.unparse(node), self._number(node.args[0])
        law = self.statistics.distribution(code, column) if self.statistics and name in BASES else None
        if law is None:
            raise MaskedGLMError(
                f"The spline {code} cannot be used here: its knots would be read from the data. A formula on a "
                f"Gaussian release takes {', '.join(BASES)}. Otherwise the holder can release a basis with "
                'fixed knots: mask(..., terms=["I(x**2)", "I(maximum(x - 50, 0)**2)"]).'
            )
        options = {str(option.arg): _literal(option.value) for option in node.keywords}
        return spline_basis(code, name, column, law, *map(_literal, node.args[1:]), **options)

    def _categorical(self, node: ast.Call) -> Factor:
        factor = self._discrete(node.args[0])
        if factor is None:
            name = column_name(node.args[0]) or "column"
            raise MaskedGLMError(
                f"{ast.unparse(node)} makes a factor of a masked number, and a release does not hold its values. The "
                f"holder can release it as a factor: mask(..., levels={{{name!r}: [...]}})."
            )
        options = dict(zip(["contrast", "levels"], node.args[1:], strict=False))
        options |= {str(option.arg): option.value for option in node.keywords}
        if len(node.args) > 3 or options.keys() - {"contrast", "levels"}:
            raise _unsupported(node)
        if "levels" in options:
            levels = _literal(options["levels"])
            order = [factor.position(level) for level in levels] if isinstance(levels, list | tuple) else []
            if sorted(order) != list(range(len(factor.levels))):
                raise MaskedGLMError(f"{ast.unparse(node)} must list each of {listing(factor.levels)} once.")
            factor = Factor(tuple(factor.levels[i] for i in order), tuple(factor.indicators[i] for i in order))
        return replace(factor, contrast=_contrast(options["contrast"], factor)) if "contrast" in options else factor

    def _standardized(self, name: str, node: ast.Call) -> Polynomial:
        if self.statistics is None:
            raise MaskedGLMError(
                f"{ast.unparse(node)} depends on the other rows, which the guarantee does not allow in a term. Use a "
                "fixed constant, as in I(age - 50); analysts can centre and scale in their formulas."
            )
        options = {"center": True, "rescale": name != "center", "ddof": 0}
        given = {str(option.arg): _literal(option.value) for option in node.keywords}
        if given.keys() - options.keys() or not all(isinstance(value, int) for value in given.values()):
            raise _unsupported(node)
        options |= given
        column = self._number(node.args[0])
        mean, variance = self.statistics.mean_and_variance(ast.unparse(node), column, options["ddof"])
        if options["center"]:
            column = column - Polynomial.constant(mean)
        if options["rescale"] and not variance > 0:
            raise MaskedGLMError(
                f"{ast.unparse(node)} has no scale: the column is constant, or its variance is lost in the noise. "
                "Divide by a fixed number, as in I(age / 10)."
            )
        return column.scaled(variance**-0.5) if options["rescale"] else column


def _arithmetic(left: Polynomial, operator: ast.operator, right: Polynomial, budget: Budget) -> Polynomial:
    match operator:
        case ast.Add():
            return left + right
        case ast.Sub():
            return left - right
        case ast.Mult():
            return budget.multiply(left, right)
        case ast.Div():
            return left * Polynomial.call("power", right, Polynomial.constant(-1))
    return _power(left, right, budget)


def _power(base: Polynomial, exponent: Polynomial, budget: Budget) -> Polynomial:
    if exponent.is_constant and exponent.offset in range(_MAX_EXPANDED_POWER + 1):
        return reduce(budget.multiply, [base] * int(exponent.offset), ONE)
    return Polynomial.call("power", base, exponent)


def _contrast(node: ast.expr, factor: Factor) -> Any:
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    name = dotted_name(call.func)
    if name not in _CONTRASTS:
        raise unknown_name(ast.unparse(call.func), _CONTRASTS, "contrast")
    arguments = [_literal(argument) for argument in [*call.args, *(option.value for option in call.keywords)]]
    if name == "Treatment" and arguments and isinstance(arguments[0], str):
        arguments[0] = factor.levels[factor.position(arguments[0])]
    try:
        contrast = _CONTRASTS[name](*arguments)
        contrast.code_without_intercept(list(factor.levels))
    except (TypeError, ValueError, patsy.PatsyError) as error:
        raise MaskedGLMError(
            f"{ast.unparse(node)} does not suit the levels {listing(factor.levels)}: {error}."
        ) from None
    return contrast


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise MaskedGLMError(f"{ast.unparse(node)} must be a plain number or quoted text.") from None


def _unsupported(node: ast.expr) -> MaskedGLMError:
    return MaskedGLMError(
        f"{ast.unparse(node)} cannot be used on masked data. A formula takes columns, arithmetic and comparisons in "
        f"I(), C(), center(), standardize(), and {', '.join(FUNCTIONS)}. The holder can compute any other column "
        "before masking."
    )
