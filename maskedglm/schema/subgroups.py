"""Conditions on a row, and the partitions of rows that a custodian can declare as subgroups."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from maskedglm.errors import MaskedGLMError
from maskedglm.formulas.interpreter import Interpreter
from maskedglm.formulas.polynomial import Polynomial
from maskedglm.formulas.syntax import column_name, condition_code, crossed_parts, parse_code
from maskedglm.formulas.values import Factor
from maskedglm.messages import FormulaCode
from maskedglm.moments import Array
from maskedglm.schema.variables import Variable


def _factor(code: str, variables: Mapping[str, Variable]) -> Factor | None:
    """With no statistics, so that nothing can depend on another row."""
    variable = variables.get(column_name(parse_code(code)) or "")
    if variable and variable.kind == "binary":
        return Factor.of(variable)
    value = Interpreter(variables, declared=[]).read(code)
    return value if isinstance(value, Factor) else None


@dataclass(frozen=True, eq=False)
class Condition:
    """A condition, such as who is eligible. `text` is the same however it was spaced."""

    text: str
    indicator: Polynomial

    @classmethod
    def of(cls, text: str, variables: Mapping[str, Variable]) -> "Condition":
        """Read text such as "age >= 40 & cvd == 'no'"."""
        code = condition_code(text)
        factor = _factor(code, variables)
        if factor is None or not factor.is_truth or factor.indicators[0].is_constant:
            raise MaskedGLMError(
                FormulaCode(code),
                " is not a condition on a variable. Write one such as ",
                FormulaCode("age >= 40"),
                " or ",
                FormulaCode("sex == 'female'"),
                ".",
            )
        return cls(code, factor.indicators[factor.position(True)])

    @property
    def variables(self) -> set[str]:
        """Those that it reads."""
        return self.indicator.variables

    def holds(self, values: Mapping[str, Array]) -> Array:
        """For each row. It is false where a variable that it needs is missing."""
        return (self.indicator.evaluate(values) > 0.5) & ~self.indicator.is_missing(values)


@dataclass(frozen=True, eq=False)
class Subgroup:
    """
    A partition of the rows: by a factor, a condition or a cut, or by several `parts` crossed.

    Its strata are the combinations of their levels, with the last part's varying fastest; and then
    one for the rows that lack any of them.
    """

    parts: Mapping[str, Factor]

    @classmethod
    def of(cls, text: str, variables: Mapping[str, Variable]) -> "Subgroup":
        """Read text such as "sex", "age >= 65", "cut(bmi, [25, 30])" or "sex:race"."""
        parts = {}
        for code in crossed_parts(text):
            factor = _factor(code, variables)
            if factor is None or all(indicator.is_constant for indicator in factor.indicators):
                raise MaskedGLMError(
                    FormulaCode(code),
                    " makes no groups. Give a factor, a condition such as ",
                    FormulaCode("age >= 65"),
                    ", or bands such as ",
                    FormulaCode("cut(age, [40, 65])"),
                    ".",
                )
            parts[code] = factor
        return cls(parts)

    @property
    def text(self) -> str:
        """The same however it was spaced."""
        return ":".join(self.parts)

    @cached_property
    def variables(self) -> set[str]:
        """Those that it reads."""
        return set().union(*(i.variables for part in self.parts.values() for i in part.indicators))

    @property
    def size(self) -> int:
        """The number of strata, with the missing one."""
        return prod(len(part.levels) for part in self.parts.values()) + 1

    @cached_property
    def labels(self) -> list[str]:
        """Of each stratum but the missing one."""
        levels = [
            ["yes" if level else "no" for level in part.levels]
            if part.is_truth
            else map(str, part.levels)
            for part in self.parts.values()
        ]
        return [", ".join(combination) for combination in product(*levels)]

    def strata_of(self, values: Mapping[str, Array]) -> Array:
        """The number of each row's stratum. Every row is in exactly one."""
        stratum = np.zeros(len(values[min(self.variables)]), np.intp)
        missing = np.zeros(len(stratum), bool)
        for part in self.parts.values():
            inside = np.array(
                [np.broadcast_to(i.evaluate(values) > 0.5, stratum.shape) for i in part.indicators]
            )
            stratum = stratum * len(part.levels) + inside.argmax(axis=0)
            missing |= ~inside.any(axis=0)
            for indicator in part.indicators:
                missing |= indicator.is_missing(values)
        return np.where(missing, self.size - 1, stratum)
