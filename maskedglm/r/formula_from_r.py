"""
R's formulas as ours. They cross as trees, so no name is ever parsed as code.

A tree is {"name": text}, {"value": constant}, or {"call": function, "args": trees, "names": texts}.
The constant is None for NULL, and for an argument that is left empty.
"""

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from maskedglm.errors import MaskedGLMError
from maskedglm.formulas.interpreter import Interpreter
from maskedglm.formulas.polynomial import FUNCTIONS, Polynomial
from maskedglm.formulas.syntax import parse_terms, quote_name
from maskedglm.formulas.values import Factor
from maskedglm.r.wire import Packet
from maskedglm.schema.variables import Variable
from maskedglm.tables.table import Level

Tree = dict[str, Any]

_OPERATORS = {"+", "-", "*", "/", "^", "&", "|", "!", "<", "<=", ">", ">=", "==", "!="}
# Those of our functions that R knows by another name.
R_NAMES = {"minimum": "pmin", "maximum": "pmax", "ceil": "ceiling"}
_PLAIN_FUNCTIONS = {
    R_NAMES.get(name, name): name for name in [*FUNCTIONS, "I", "center", "standardize", "cr"]
}
# The arguments that are offered, in R's order.
_SIGNATURES = {
    "factor": ["x", "levels", "ordered"],
    "ordered": ["x", "levels"],
    "as.factor": ["x"],
    "as.ordered": ["x"],
    "relevel": ["x", "ref"],
    "C": ["object", "contr"],
    "as.numeric": ["x"],
    "as.double": ["x"],
    "as.integer": ["x"],
    "log": ["x", "base"],
    "scale": ["x", "center", "scale"],
    "poly": ["x", "degree", "raw"],
    "ns": ["x", "df", "knots", "intercept", "Boundary.knots"],
    "bs": ["x", "df", "knots", "degree", "intercept", "Boundary.knots"],
}
_FACTOR_FUNCTIONS = ("factor", "ordered", "as.factor", "as.ordered", "relevel", "C")
# The longest range a:b, and the last position of a level, that a formula may name.
_MOST_LEVELS = 10**4
_CONTRASTS = {
    "treatment": "Treatment",
    "SAS": "Treatment",
    "sum": "Sum",
    "helmert": "Helmert",
    "poly": "Poly",
}


def _constant(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if value is None or not math.isfinite(value):
        raise MaskedGLMError("A formula cannot include NA, NULL or Inf here. Use finite constants.")
    return repr(value if isinstance(value, bool) or value != int(value) else int(value))


def _contrast_named(name: object) -> str:
    """The short name of one of R's contrasts: "sum" for contr.sum."""
    short = str(name).removeprefix("contr.")
    if short not in _CONTRASTS:
        offered = ", ".join(f"contr.{known}" for known in _CONTRASTS)
        raise MaskedGLMError(f"The contrast {name} is not offered. Name one of {offered}.")
    return short


def without_contrasts(terms: Sequence[Sequence[Hashable]]) -> list[set[Hashable]]:
    """
    For each term, the variables that R gives a column for every level, if they are factors.

    A factor gets contrasts only if the rest of its term is empty, or is within a term that R puts
    earlier.
    """
    found: list[set[Hashable]] = [set() for _ in terms]
    earlier: list[set[Hashable]] = [set()]
    for position in sorted(range(len(terms)), key=lambda position: len(terms[position])):
        term = set(terms[position])
        found[position] = {
            variable
            for variable in term
            if not any(term - {variable} <= other for other in earlier)
        }
        earlier.append(term)
    return found


def _arguments(tree: Tree) -> dict[str, Tree]:
    """A call's arguments by name, matched as R matches them. The first is always "x"."""
    function, given = tree["call"], list(zip(tree["names"], tree["args"], strict=True))
    offered = _SIGNATURES[function]
    named = {name: argument for name, argument in given if name}
    # factor() has `labels` in its third place, and poly() has more columns.
    places = [name for name in offered if name not in (*named, "ordered", "raw")]
    unnamed = [argument for name, argument in given if not name]
    matched = named | dict(zip(places, unnamed, strict=False))
    matched = {name: argument for name, argument in matched.items() if argument != {"value": None}}
    if named.keys() - set(offered) or len(unnamed) > len(places) or offered[0] not in matched:
        raise MaskedGLMError(
            f"In a formula for masked data, {function}() takes only: {', '.join(offered)}."
        )
    if len(named) + len(unnamed) < len(given):
        raise MaskedGLMError(f"An argument of {function}() is given twice. Give it once.")
    return {"x": matched.pop(offered[0]), **matched}


def _flag(tree: Tree | None, default: bool, what: str) -> bool:
    value = default if tree is None else tree.get("value")
    if not isinstance(value, bool):
        raise MaskedGLMError(f"{what} must be TRUE or FALSE in a formula for masked data.")
    return value


@dataclass(frozen=True)
class _Coding:
    """
    An expression as R would code it: `code`, and what factor(), relevel() and C() have said of it.
    """

    code: str
    is_wrapped: bool = False
    ordered: bool = False
    # The code of a list of levels, if they were put in another order.
    order: str | None = None
    # The level that relevel() moved to the front, if nothing else was moved.
    base: Level | None = None
    contrast: str | None = None

    def text(self, contrast: str | None = None) -> str:
        """The code, inside C() if it needs that."""
        options = [contrast] if contrast else []
        if self.order:
            options.append(f"levels={self.order}")
        return f"C({', '.join([self.code, *options])})" if options or self.is_wrapped else self.code


class _AnyStatistics:
    """
    Whether code is a factor, and its levels, do not depend on what a column's mean and variance
    are.
    """

    def mean_and_variance(self, code: str, column: Polynomial, ddof: int) -> tuple[float, float]:
        return 0, 1

    def distribution(self, code: str, column: Polynomial) -> None:
        return None


@dataclass(frozen=True)
class Translator:
    """Without `variables`, the result serves only to learn which columns a formula names."""

    variables: Mapping[str, Variable] = field(default_factory=dict)

    def column(self, tree: Tree) -> str:
        """An outcome, or a part of a declared term, spaced as patsy spaces it."""
        return _spaced(self._coding(tree, alone=True).text())

    def covariate(
        self, tree: Tree, chosen: str | None, defaults: Sequence[str], has_every_level: bool = False
    ) -> tuple[str, str | None]:
        """
        Its code and, for a factor, R's name for its contrast. `defaults` is R's
        options("contrasts").

        Where a term `has_every_level` of a factor, a new base must also come first among its
        columns.
        """
        coding = self._coding(tree, alone=True)
        levels = self._levels(coding.text())
        if levels is None:
            if chosen and self.variables:
                raise MaskedGLMError(
                    f"contrasts names {coding.code}, which is not a factor. Leave it out."
                )
            return _spaced(coding.text()), None
        name = _contrast_named(chosen or coding.contrast or defaults[coding.ordered])
        if name == "SAS":
            code = coding.text(f"Treatment({_constant(levels[-1])})")
        elif name == "treatment" and coding.base is not None and not has_every_level:
            code = _Coding(coding.code).text(f"Treatment({_constant(coding.base)})")
        else:
            code = coding.text(None if name == "treatment" else _CONTRASTS[name])
        return _spaced(code), f"contr.{name}"

    def _levels(self, code: str) -> tuple[Level, ...] | None:
        """None for a numeric variable, and for code that the model will refuse in its own words."""
        try:
            value = Interpreter(self.variables, _AnyStatistics()).read(_spaced(code))
        except MaskedGLMError:
            return None
        return value.levels if isinstance(value, Factor) else None

    def _coding(self, tree: Tree, alone: bool = False) -> _Coding:
        function = tree.get("call", "")
        if function in ("I", "(") and len(tree["args"]) == 1:
            # These hand on a factor's order and contrast.
            inner = self._coding(tree["args"][0])
            if inner.is_wrapped or inner.ordered:
                return replace(inner, is_wrapped=True)
        if function not in _FACTOR_FUNCTIONS:
            variable = self.variables.get(tree.get("name", ""))
            code = self._code(tree)
            needs_brackets = (
                alone and function and not (function[0].isalpha() and code.endswith(")"))
            )
            return _Coding(
                f"I({code})" if needs_brackets else code,
                ordered=bool(variable and variable.ordered),
            )
        given = _arguments(tree)
        inner = replace(self._coding(given["x"]), is_wrapped=True)
        if function == "relevel":
            return self._releveled(inner, given.get("ref", {}))
        if function == "C":
            named = given.get("contr")
            chosen = (
                _contrast_named(named.get("name") or named.get("value", "matrix"))
                if named
                else None
            )
            return replace(inner, contrast=chosen)
        # factor() makes its result anew. as.factor() and as.ordered() leave alone one that already
        # is what they ask.
        if function != "as.factor" and not (function == "as.ordered" and inner.ordered):
            inner = replace(inner, contrast=None)
        if "levels" in given:
            inner = replace(inner, order=self._code(given["levels"]), base=None)
        ordered = _flag(
            given.get("ordered"), inner.ordered or function.endswith("ordered"), "ordered"
        )
        return replace(inner, ordered=ordered)

    def _releveled(self, inner: _Coding, reference: Tree) -> _Coding:
        """As in R, a number is a position from 1, even where the levels are numbers."""
        value = reference.get("value")
        levels = self._levels(inner.text())
        count = len(levels) if levels else _MOST_LEVELS
        is_position = type(value) in (int, float) and value in range(1, 1 + count)
        if not is_position and not isinstance(value, str):
            raise MaskedGLMError(
                'relevel() needs a level, or the position of one: relevel(race, ref = "White").'
            )
        if levels is None:
            return inner
        assert value is not None
        base = levels[int(value) - 1 if is_position else Factor(levels, ()).position(value)]
        order = ", ".join(map(_constant, [base, *(level for level in levels if level != base)]))
        return _Coding(inner.code, True, order=f"[{order}]", base=None if inner.order else base)

    def _operand(self, tree: Tree) -> str:
        """Code that is safe inside any operator: R and Python rank & and < differently."""
        code = self._code(tree)
        if "call" in tree:
            is_bare = tree["call"][0].isalpha() or tree["call"] == "("
        else:
            is_bare = not code.startswith("-")
        return code if is_bare else f"({code})"

    def _code(self, tree: Tree) -> str:
        if "call" not in tree:
            return quote_name(tree["name"]) if "name" in tree else _constant(tree["value"])
        function, trees = tree["call"], tree["args"]
        if function == "(":
            return f"({self._code(trees[0])})"
        if function in _OPERATORS:
            operands = list(map(self._operand, trees))
            if len(operands) == 2:
                return f" {function} ".join(operands)
            return function.replace("!", "~") + operands[0]
        if function == "%in%":
            return self._among(*trees)
        if function in ("c", ":"):
            return f"[{', '.join(self._members(tree))}]"
        if function in _FACTOR_FUNCTIONS:
            return self._coding(tree).text()
        return self._call(tree)

    def _among(self, column: Tree, values: Tree) -> str:
        members = self._members(values)
        # R would look for each value in every row of the other column.
        if not members or _has_name(values):
            raise MaskedGLMError(
                "In a formula for masked data, %in% takes values that are written out, as in "
                'race %in% c("A", "B"). To compare two columns row by row, write a == b.'
            )
        return " | ".join(
            f"({self._operand(column)} == {member})" for member in dict.fromkeys(members)
        )

    def _members(self, tree: Tree) -> list[str]:
        if tree.get("call") in ("c", "("):
            return [member for part in tree["args"] for member in self._members(part)]
        if tree.get("call") != ":":
            return [self._code(tree)]
        first, last = map(_signed, tree["args"])
        if (
            first is None
            or last is None
            or not all(abs(end) in range(_MOST_LEVELS) for end in (first, last))
        ):
            raise MaskedGLMError(
                "Inside a call, ':' takes two small whole numbers. For a product, write a * b."
            )
        step = 1 if last >= first else -1
        return list(map(str, range(int(first), int(last) + step, step)))

    def _call(self, tree: Tree) -> str:
        function = tree["call"]
        if function in ("as.numeric", "as.double", "as.integer"):
            return self._as_number(function, self._coding(_arguments(tree)["x"]))
        if function in ("poly", "ns", "bs"):
            return self._basis(function, _arguments(tree))
        if function == "scale":
            return self._standardize(_arguments(tree))
        if function == "log":
            logs = {name: f"log({self._code(part)})" for name, part in _arguments(tree).items()}
            return f"I({logs['x']} / {logs['base']})" if "base" in logs else logs["x"]
        if function == "offset":
            raise MaskedGLMError("An offset cannot be used here.")
        if function not in _PLAIN_FUNCTIONS:
            offered = ", ".join(
                sorted({*_SIGNATURES, *_PLAIN_FUNCTIONS} - {"center", "standardize", "cr", "power"})
            )
            raise MaskedGLMError(
                f"{function}() cannot be used in a formula for masked data, which takes columns, "
                f"arithmetic, comparisons, %in%, and {offered}. For bands of a numeric variable, "
                "write I(age > 50). The custodian can add any other column to the table before "
                "masking, if each of its values comes from that person's row alone."
            )
        if unknown := [name for name in tree["names"] if name and not name.isidentifier()]:
            raise MaskedGLMError(
                f"In a formula for masked data, {function}() does not take {unknown[0]}."
            )
        codes = zip(tree["names"], tree["args"], strict=True)
        arguments = [
            (f"{name}=" if name not in ("", "x") else "")
            + ("None" if part == {"value": None} else self._code(part))
            for name, part in codes
        ]
        return f"{_PLAIN_FUNCTIONS[function]}({', '.join(arguments)})"

    def _as_number(self, function: str, coding: _Coding) -> str:
        """A factor gives the positions of its levels, and a condition 0 or 1."""
        code, levels = coding.text(), self._levels(coding.text())
        is_binary = any(
            quote_name(name) == code and v.kind == "binary" for name, v in self.variables.items()
        )
        if levels is None and function == "as.integer" and self.variables and not is_binary:
            raise MaskedGLMError(
                f"as.integer() is offered for a factor or a condition. If {code} is never "
                f"negative, write floor({code})."
            )
        if levels is None:
            return f"I({code})"
        if coding.is_wrapped or any(isinstance(level, str) for level in levels):
            scores = [
                f"{k} * (({code}) == {_constant(level)})" for k, level in enumerate(levels, 1)
            ]
            return f"I({' + '.join(scores)})"
        if levels not in ((False, True), tuple(range(1, len(levels) + 1))):
            raise MaskedGLMError(
                f"The levels of {code} are numbers, so {function}() could mean their values or "
                f"their positions. For the values, write I({code} + 0), and for the positions, "
                f"{function}(factor({code}))."
            )
        return f"I(({code}) + 0)"

    def _basis(self, function: str, given: dict[str, Tree]) -> str:
        if _flag(given.pop("intercept", None), False, "intercept"):
            raise MaskedGLMError(
                f"The model has an intercept, so {function}() cannot. Leave intercept out."
            )
        column = self._code(given.pop("x"))
        ends = given.pop("Boundary.knots", None)
        options = {name: self._code(tree) for name, tree in given.items()}
        if ends is not None:
            if len(members := self._members(ends)) != 2:
                raise MaskedGLMError("Boundary.knots must be two numbers, such as c(18, 80).")
            # R takes them in either order.
            numbers = [number for number in map(_signed, ends["args"]) if number is not None]
            if numbers != sorted(numbers) and ends["call"] == "c":
                members.reverse()
            options |= dict(zip(["lower_bound", "upper_bound"], members, strict=True))
        named = [f"{name}={code}" for name, code in options.items()]
        return f"{function}({', '.join([column, *named])})"

    def _standardize(self, given: dict[str, Tree]) -> str:
        """Without centring, R's scale() divides by the root mean square, which is not offered."""
        center, scale = (
            _flag(given.get(name), True, f"scale()'s {name}") for name in ("center", "scale")
        )
        if scale and not center:
            raise MaskedGLMError("scale() is offered with centring only. Write I((x - a) / b).")
        return f"standardize({self._code(given['x'])}, center={center}, rescale={scale}, ddof=1)"


def _has_name(tree: Tree) -> bool:
    return "name" in tree or any(map(_has_name, tree.get("args", [])))


def _signed(tree: Tree) -> float | None:
    """The number that a tree is, with or without a minus."""
    if tree.get("call") == "-" and len(tree["args"]) == 1:
        number = _signed(tree["args"][0])
        return None if number is None else -number
    return tree["value"] if type(tree.get("value")) in (int, float) else None


def _spaced(code: str) -> str:
    ((spaced,),) = parse_terms(f"I({code})")
    return spaced[2:-1]


@dataclass(frozen=True)
class Translation:
    """Our formula, with R's own spelling and contrast of each piece of its code in `trees`."""

    text: str
    trees: dict[str, Tree]


def translate(message: Packet, variables: Mapping[str, Variable]) -> Translation:
    """The formula that R's `formula_message()` sent, for a release with these variables."""
    translator, trees = Translator(variables), {}

    def outcome(tree: Tree) -> str:
        code = translator.column(tree)
        trees[code] = tree
        return code

    terms = [list(map(repr, term)) for term in message["covariates"] + message["confounders"]]
    in_full = set().union(*without_contrasts(terms))

    def covariate(tree: Tree) -> str:
        code, contrast = translator.covariate(
            tree, tree.get("contrast"), message["contrasts"], repr(tree) in in_full
        )
        trees[code] = {**tree, "contrast": contrast}
        return code

    left = " + ".join(outcome(tree) for (tree,) in message["outcomes"])
    covariates, confounders = (
        " + ".join(":".join(map(covariate, term)) for term in message[side])
        for side in ("covariates", "confounders")
    )
    text = f"{left} ~ {covariates or 1}"
    return Translation(f"{text} | {confounders}" if confounders else text, trees)
