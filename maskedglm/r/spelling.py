"""Spell a Python formula's variables, and any model's columns, as R does."""

import ast
import re
from collections.abc import Mapping, Sequence

from maskedglm.errors import MaskedGLMError
from maskedglm.fitting.design import Design
from maskedglm.formulas.interpreter import Factor
from maskedglm.formulas.splines import Basis
from maskedglm.formulas.syntax import Term, column_name, dotted_name, parse_code
from maskedglm.r.language import R_NAMES, Tree, without_contrasts
from maskedglm.r.wire import Packet

_OPERATORS: dict[type, str] = {
    **{
        ast.Add: "+",
        ast.Sub: "-",
        ast.Mult: "*",
        ast.Div: "/",
        ast.Pow: "^",
        ast.BitAnd: "&",
        ast.BitOr: "|",
    },
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.USub: "-", ast.UAdd: "+", ast.Invert: "!"},
}
_POLYNOMIALS = {".Linear": ".L", ".Quadratic": ".Q", ".Cubic": ".C"}
_TOO_MANY = "so glm would give it more coefficients than can be estimated"


def trees_of(design: Design) -> dict[str, Tree]:
    """
    Each variable of a formula that was written in Python, with R's name for its contrast if R has
    one.
    """
    trees = {code: _tree(parse_code(code)) for code in design.values}
    for code, value in design.values.items():
        if isinstance(value, Factor):
            kind = type(value.contrast).__name__.lower()
            is_usual = value.contrast is None or trees[code].get("call") == "relevel"
            name = "treatment" if is_usual else kind if kind in ("sum", "helmert", "poly") else None
            trees[code]["contrast"] = name and f"contr.{name}"
    return trees


def _call(
    function: str, arguments: Sequence[ast.expr], named: Mapping[str, ast.expr] | None = None
) -> Tree:
    nodes = [*arguments, *(named or {}).values()]
    names = [""] * len(arguments) + list(named or {})
    return {"call": function, "args": [_tree(node) for node in nodes], "names": names}


def _tree(node: ast.expr) -> Tree:
    if (name := column_name(node)) is not None:
        return {"name": name}
    match node:
        case ast.Constant(value):
            return {"value": value}
        case ast.Compare(left, [ast.In()], [right]):
            return _call("%in%", [left, right])
        case ast.Compare(left, [ast.NotIn()], [right]):
            return _call("!", [ast.Compare(left, [ast.In()], [right])])
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
            return _call(_OPERATORS[type(operator)], [left, right])
        case ast.UnaryOp(sign, operand):
            return _call(_OPERATORS[type(sign)], [operand])
        case ast.List(items) | ast.Tuple(items) | ast.Set(items):
            return _call("c", items)
        case ast.Call(
            ast.Name("C"), [factor, ast.Call(ast.Name("Treatment"), given, named)], []
        ) if given or named:
            base = [*given, *(option.value for option in named)][0]
            if isinstance(base, ast.Constant) and isinstance(base.value, str):
                return _call("relevel", [factor], {"ref": base})
        case ast.Call(
            ast.Name("C"), [factor, ast.Name("Sum" | "Helmert" | "Poly" as contrast)], []
        ):
            return _call("C", [factor, ast.Name(f"contr.{contrast.lower()}")])
        case ast.Call(ast.Name("C"), [factor], named) if all(
            option.arg == "levels" for option in named
        ):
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
    kind = type(value.contrast).__name__
    levels = [str(level) for level in value.levels]
    if kind in ("Sum", "Helmert") and suffix[3:-1] in levels and suffix.startswith(f"[{kind[0]}."):
        return str(levels.index(suffix[3:-1]) + (kind == "Sum"))
    if match := re.fullmatch(r"\[(.*)\]", suffix, re.DOTALL):
        level = match[1] if match[1] in levels else match[1].removeprefix("T.")
        return level.upper() if value.is_truth else level
    return _POLYNOMIALS.get(suffix, suffix)


def check_coding(design: Design) -> None:
    """
    Refuse a term that glm and patsy code differently. That happens only where it lacks a lower
    term.
    """
    suffixes: dict[Term, dict[str, set[str]]] = {}
    for column in design.columns:
        for code, suffix in column.parts:
            suffixes.setdefault(column.term, {}).setdefault(code, set()).add(suffix)
    assert design.formula is not None
    terms = design.formula.covariates + design.formula.confounders
    for term, in_full in zip(terms, without_contrasts(terms), strict=True):
        for code in term:
            value, found = design.values[code], suffixes.get(term, {}).get(code, set())
            if not isinstance(value, Factor):
                continue
            # Where every level has a column, R uses indicators, and patsy a constant and the
            # contrasts.
            if found & {"[mean]", "[H.intercept]", ".Constant"} and value.contrast:
                raise _lower_terms_needed(design, term, "so it can have only treatment contrasts")
            if code in in_full and len(found) < len(value.levels):
                raise _lower_terms_needed(design, term, _TOO_MANY)
            if code not in in_full and len(found) == len(value.levels):
                raise _lower_terms_needed(design, term, "so glm would leave out its first level")


def _lower_terms_needed(design: Design, term: Term, consequence: str) -> MaskedGLMError:
    """
    The cure adds only those lower terms that the term's cells already make up, so the model stays
    the same.
    """
    factors = [code for code in term if isinstance(design.values[code], Factor)]
    numbers = ":".join(code for code in term if code not in factors)
    cure = " * ".join(factors)
    if numbers:
        cure = f"{numbers} + {numbers}:" + (f"({cure})" if len(factors) > 1 else cure)
    return MaskedGLMError(
        f"{':'.join(term)} lacks one of its lower terms, {consequence}. Write {cure} in its place, "
        f"which also gives each group its own {'slope' if numbers else 'estimate'}."
    )


def parts_for_r(design: Design, trees: Mapping[str, Tree]) -> list[list[Packet]]:
    """For each regressor, the (variable, suffix) pairs from which R builds glm's name for it."""
    for column in design.columns:
        if len(column.parts) < len(column.term):
            raise _lower_terms_needed(design, column.term, _TOO_MANY)
    return [
        [
            {"variable": trees[code], "suffix": _suffix(suffix, design.values[code])}
            for code, suffix in column.parts
        ]
        for column in design.columns
    ]
