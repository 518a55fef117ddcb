"""
Translate between R's expressions and ours. They cross as trees, so no name is ever parsed as code.

A tree is {"name": text}, {"value": constant}, or {"call": function, "args": trees, "names": texts}.
"""

import ast
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from maskedglm.errors import MaskedGLMError
from maskedglm.expressions.syntax import column_name, dotted_name, parse_code, parse_terms, quote_name
from maskedglm.schema.variables import Variable

Tree = dict[str, Any]

_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.BitAnd: "&", ast.BitOr: "|"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.USub: "-", ast.UAdd: "+", ast.Invert: "!"},
}
_FUNCTIONS = {"pmin": "minimum", "pmax": "maximum", "ceiling": "ceil", "factor": "C", "as.factor": "C"}
_R_FUNCTIONS = {"minimum": "pmin", "maximum": "pmax", "ceil": "ceiling", "scale": "standardize"}


def _constant(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if not math.isfinite(value):
        raise MaskedGLMError("A formula cannot hold NA or Inf. Use finite constants.")
    return repr(value if isinstance(value, bool) or value != int(value) else int(value))


def _operand(tree: Tree, variables: Mapping[str, Variable]) -> str:
    """Code that is safe inside any operator: R and Python rank & and < differently."""
    code = _code(tree, variables)
    bare = tree["call"][0].isalpha() or tree["call"] == "(" if "call" in tree else not code.startswith("-")
    return code if bare else f"({code})"


def _code(tree: Tree, variables: Mapping[str, Variable]) -> str:
    if "call" not in tree:
        return quote_name(tree["name"]) if "name" in tree else _constant(tree["value"])
    function, trees, names = tree["call"], tree["args"], tree["names"]
    if function == "(":
        return f"({_code(trees[0], variables)})"
    if function in _OPERATORS.values():
        operands = [_operand(argument, variables) for argument in trees]
        return f" {function} ".join(operands) if len(operands) == 2 else function.replace("!", "~") + operands[0]
    if function == "%in%":
        members = trees[1]["args"] if trees[1].get("call") == "c" else [trees[1]]
        subject = _operand(trees[0], variables)
        return " | ".join(f"({subject} == {_code(member, variables)})" for member in members)
    if not re.fullmatch(r"[A-Za-z][\w.]*", function):
        raise MaskedGLMError(f"`{function}` cannot be used in a formula for masked data. Name columns directly.")
    codes = [_code(argument, variables) for argument in trees]
    if function == "c":
        return f"[{', '.join(codes)}]"
    if function == "relevel" and len(trees) == 2 and not names[0]:
        return f"C({codes[0]}, Treatment({_reference(trees[0], trees[1], variables)}))"
    if function == "scale":
        return _standardize(codes, names)
    if function == "factor" and len(names) == 2:
        names = ["", names[1] or "levels"]
    arguments = [f"{name}={code}" if name.isidentifier() else code for name, code in zip(names, codes, strict=True)]
    return f"{_FUNCTIONS.get(function, function)}({', '.join(arguments)})"


def _standardize(codes: list[str], names: list[str]) -> str:
    """R's scale(). Without centring it would divide by the root mean square, which is not offered."""
    options = zip(names[1:], ["center", "scale"], codes[1:], strict=False)
    flags = {"center": "True", "scale": "True"} | {name or default: code for name, default, code in options}
    if set(flags.values()) - {"True", "False"} or flags == {"center": "False", "scale": "True"}:
        raise MaskedGLMError("scale() is offered with centring and TRUE or FALSE only. Write I((x - a) / b).")
    return f"standardize({codes[0]}, center={flags['center']}, rescale={flags['scale']}, ddof=1)"


def _reference(factor: Tree, reference: Tree, variables: Mapping[str, Variable]) -> str:
    """relevel's `ref` is a level, or a position from 1."""
    value = reference.get("value")
    if isinstance(value, str):
        return _constant(value)
    if not isinstance(value, int | float) or value < 1:
        raise MaskedGLMError('relevel() needs a level or a position: relevel(race, ref = "White").')
    levels = variables[factor["name"]].levels if factor.get("name") in variables else ()
    return _constant(levels[int(value) - 1] if value <= len(levels) else value - 1)


def to_code(tree: Tree, variables: Mapping[str, Variable], ordered: bool = False) -> str:
    """A variable of an R formula as one factor's code, spaced as patsy spaces it."""
    code = _code(tree, variables)
    if "call" in tree and not tree["call"][0].isalpha():
        code = f"I({code})"
    ((code,),) = parse_terms(f"C({code}, Poly)" if ordered else code)
    return code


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
        case ast.Call(
            ast.Name("C"),
            [
                factor,
                ast.Call(ast.Name("Treatment"), [ast.Constant(str()) as base], [])
                | ast.Call(ast.Name("Treatment"), [], [ast.keyword(_, ast.Constant(str()) as base)]),
            ],
            [],
        ):
            return _call("relevel", [factor], {"ref": base})
        case ast.Call(ast.Name("C"), [factor], []):
            return _call("factor", [factor])
    assert isinstance(node, ast.Call)
    function = str(dotted_name(node.func)).rpartition(".")[2]
    return _call(_R_FUNCTIONS.get(function, function), node.args, {str(k.arg): k.value for k in node.keywords})


def to_tree(code: str) -> Tree:
    return _tree(parse_code(code))


def r_suffix(suffix: str, is_logical: bool) -> str:
    """What glm appends to a variable's name, from what patsy appends."""
    if match := re.fullmatch(r"\[(?:T\.)?(.*)\]", suffix, re.DOTALL):
        return match.group(1).upper() if is_logical else match.group(1)
    return {".Linear": ".L", ".Quadratic": ".Q", ".Cubic": ".C"}.get(suffix, suffix)


def _r_list(match: re.Match[str]) -> str:
    body = re.sub(r"""('[^']*'|"[^"]*"): [\[(]""", r"\1 = c(", match.group(2))
    return f"{match.group(1)} = list({re.sub(r'](?=, |$)', ')', body)})"


def r_wording(message: str) -> str:
    """A message with its Python cures spelled in R."""
    message = re.sub(r"(bounds|levels)=\{(.*?[\])])\}", _r_list, message)
    message = re.sub(r" in Python, or --bounds .*? in a shell|,? or --levels( in a shell)?", "", message)
    message = re.sub(r"terms=\[(.*?)\]\)", lambda match: f"terms = c({match.group(1).replace(' ** ', '^')}))", message)
    message = re.sub(r'\bQ\("([^"`]*)"\)', r"`\1`", message)
    for python, r in {
        "conf_int(method='robust')": 'confint(fit, method = "robust")',
        "mnlogit()": 'family = "multinomial"',
        "ols()": 'family = "gaussian"',
        "fit(method='maxent')": 'method = "maxent"',
        "method='": "method = '",
        "maximum(": "pmax(",
        "logit(formula, path, sigma=...), or --sigma": "maskedglm(formula, path, sigma = ...)",
    }.items():
        message = message.replace(python, r)
    return message
