"""Spell a Python formula's variables, and any model's columns, as R does."""

import ast
import re
from collections.abc import Mapping, Sequence

from maskedglm.errors import MaskedGLMError
from maskedglm.expressions.interpreter import Factor
from maskedglm.expressions.splines import Basis
from maskedglm.expressions.syntax import column_name, dotted_name, parse_code
from maskedglm.models.design import Design
from maskedglm.r.language import R_NAMES, Tree
from maskedglm.r.wire import Message

_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.BitAnd: "&", ast.BitOr: "|"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.USub: "-", ast.UAdd: "+", ast.Invert: "!"},
}
_POLYNOMIALS = {".Linear": ".L", ".Quadratic": ".Q", ".Cubic": ".C"}


def trees_of(design: Design) -> dict[str, Tree]:
    """Each variable of a formula that was written in Python, with R's name for its contrast if R has one."""
    trees = {code: _tree(parse_code(code)) for code in design.values}
    for code, value in design.values.items():
        if isinstance(value, Factor):
            kind = type(value.contrast).__name__.lower()
            is_usual = value.contrast is None or trees[code].get("call") == "relevel"
            name = "treatment" if is_usual else kind if kind in ("sum", "helmert", "poly") else None
            trees[code]["contrast"] = name and f"contr.{name}"
    return trees


def _call(function: str, arguments: Sequence[ast.expr], named: Mapping[str, ast.expr] | None = None) -> Tree:
    nodes, names = [*arguments, *(named or {}).values()], [""] * len(arguments) + list(named or {})
    return {"call": function, "args": [_tree(node) for node in nodes], "names": names}


def _tree(node: ast.expr) -> Tree:
    if (name := column_name(node)) is not None:
        return {"name": name}
    match node:
        case ast.Constant(value):
            return {"value": value}
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
            return _call(_OPERATORS[type(operator)], [left, right])
        case ast.UnaryOp(sign, operand):
            return _call(_OPERATORS[type(sign)], [operand])
        case ast.List(items) | ast.Tuple(items):
            return _call("c", items)
        case ast.Call(ast.Name("C"), [factor, ast.Call(ast.Name("Treatment"), given, named)], []) if given or named:
            base = [*given, *(option.value for option in named)][0]
            if isinstance(base, ast.Constant) and isinstance(base.value, str):
                return _call("relevel", [factor], {"ref": base})
        case ast.Call(ast.Name("C"), [factor, ast.Name("Sum" | "Helmert" | "Poly" as contrast)], []):
            return _call("C", [factor, ast.Name(f"contr.{contrast.lower()}")])
        case ast.Call(ast.Name("C"), [factor], named) if all(option.arg == "levels" for option in named):
            return _call("factor", [factor], {str(option.arg): option.value for option in named})
    assert isinstance(node, ast.Call)
    function = str(dotted_name(node.func)).rpartition(".")[2]
    # R's scale() has another divisor than patsy's.
    function = "standardize" if function == "scale" else R_NAMES.get(function, function)
    return _call(function, node.args, {str(option.arg): option.value for option in node.keywords})


def _suffix(suffix: str, value: object) -> str:
    """What glm appends to a variable's name, from what patsy appends."""
    if isinstance(value, Basis):
        return str(int(suffix[1:-1]) + 1) if len(value.columns) > 1 else ""
    if not isinstance(value, Factor):
        return ""
    kind, levels = type(value.contrast).__name__, [str(level) for level in value.levels]
    if kind in ("Sum", "Helmert") and suffix[3:-1] in levels and suffix.startswith(f"[{kind[0]}."):
        return str(levels.index(suffix[3:-1]) + (kind == "Sum"))
    if match := re.fullmatch(r"\[(.*)\]", suffix, re.DOTALL):
        level = match[1] if match[1] in levels else match[1].removeprefix("T.")
        return level.upper() if value.is_truth else level
    return _POLYNOMIALS.get(suffix, suffix)


def check_coding(design: Design) -> None:
    """Where a factor needs a column for every level, R uses indicators, and patsy a constant and the contrasts."""
    for column in design.columns:
        for code, suffix in column.parts:
            value = design.values[code]
            if isinstance(value, Factor) and value.contrast and suffix in ("[mean]", "[H.intercept]", ".Constant"):
                raise MaskedGLMError(
                    f"{':'.join(column.term)} lacks one of its lower terms, so it can have only treatment contrasts. "
                    "Write '*' for ':', or use contr.treatment."
                )


def parts_for_r(design: Design, trees: Mapping[str, Tree]) -> list[list[Message]]:
    """For each regressor, the (variable, suffix) pairs from which R builds glm's name for it."""
    return [
        [{"variable": trees[code], "suffix": _suffix(suffix, design.values[code])} for code, suffix in column.parts]
        for column in design.columns
    ]
