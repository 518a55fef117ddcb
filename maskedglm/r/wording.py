"""Put a message's cures into R's syntax."""

import ast
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

from maskedglm.fitting.records import FORMAT

# `name=` and a literal that holds no bracket of its own kind outside quotes.
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_LITERAL = rf"{_QUOTED}|\[(?:{_QUOTED}|[^\]'\"])*\]|\{{(?:{_QUOTED}|[^{{}}'\"]|\{{[^{{}}]*\}})*\}}"
_ARGUMENT = re.compile(
    rf"(?<![\w-])([a-z_]+)=({_LITERAL}|True\b|False\b|None\b|\.\.\.|-?\d(?:[\d.e-]*\d)?|math\.inf)"
)
_CONSTANTS = {"True": "TRUE", "False": "FALSE", "None": "NULL", "math.inf": "Inf"}
_IN_QUOTES = re.compile(rf"(?<!\w)(?:{_QUOTED})(?!\w)")
# Stands for a piece of the user's own text, while the rest is rewritten.
_MARK = re.compile("\ue000(\\d+)\ue001")
_own_texts: ContextVar[Callable[[], list[str]]] = ContextVar("own_texts", default=list)

# In order. These see Python's syntax.
_PATTERNS = [
    (r" in Python, or --bounds .*? in a shell|,? or --(levels|sigma)( in a shell)?", ""),
    (r"--missing, or ", ""),
    (
        r"--decimal , or --decimal \. \(in Python, open_table\(path, (.*?)\)\)",
        r"read_options = list(\1)",
    ),
    (r"--[\w-]+ \(in Python, open_table\(path, (.*?)\)\)", r"read_options = list(\1)"),
    (r"(--[\w-]+( [\w-]+)?,? or )?open_table\(path, (.*?)\)", r"read_options = list(\3)"),
    (r'\bQ\("([^"`]*)"\)', r"`\1`"),
    (
        rf"\bI\((`[^`]*`|[\w.]+) (not )?in ?(?=\[)({_LITERAL})\)",
        lambda match: _among(*match.groups()),
    ),
    (r"\bC\(([^(),]+), Treatment\(([^()]*)\)\)", r"relevel(\1, ref = \2)"),
    (r"\bC\(([^(),]+), (Poly|Sum|Helmert)\)", r"\1"),
    (r"\bC\((?=[^(),]+(\)|, levels=))", "factor("),
    (r"\bstandardize\((.*?), center=True, rescale=True, ddof=1\)", r"scale(\1)"),
    (r"(?<=[\w)`]) ?\*\* ?(?=[\d(-])", "^"),
    (r"(?<=[=!]= )(True|False)\b", lambda match: match[0].upper()),
    (r"\bm(ax|in)imum\(", r"pm\1("),
    (r"(?<![\w.])(?:fit|\.fit)\((method=.*?)\)", r"\1"),
    (r"\bconf_int\((method=.*?)\)", r"confint(fit, \1)"),
    (r"\b(?:logit|glm)\(formula, ", "maskedglm(formula, "),
    (r"\badjusted_risks\(variable\)\.ratios\(\)", "ratios(adjusted_risks(fit, variable))"),
    (r"\bmnlogit\(\)", 'family = "multinomial"'),
    (r"\bols\(\)|(?<=with )ols\b|(?<=Use )ols\b|(?<=for )ols\b", 'family = "gaussian"'),
    (r"(?<=method of )(mnlogit|logit|ols|glm)\b", "this model"),
    (r"\bUse (get_prediction|summary_frame)\(\)", "Use predict()"),
]
_PHRASES = {
    "for logit and mnlogit": "for logistic and multinomial models",
    "params and conf_int()": "coef() and confint()",
    "describe()": "summary()",
    "wald_test or wald_test_terms": "anova() or drop1()",
    "within a class to t_test": "within a class to car::linearHypothesis()",
    "must be a dict": "must be a list",
    "or a dict by column": "or a named list by column",
    "a DataFrame": "a data frame",
    "a Release": "a release",
    "I(), C(), center(), standardize()": "I(), factor(), scale()",
}


def _r_literal(node: ast.expr, source: str) -> str:
    if isinstance(node, ast.List | ast.Tuple):
        return f"c({', '.join(_r_literal(item, source) for item in node.elts)})"
    if isinstance(node, ast.Dict):
        pairs = [
            (_r_literal(key, source), _r_literal(value, source)) for key, value in _items(node)
        ]
        return f"list({', '.join(' = '.join(pair) for pair in pairs)})"
    text = ast.get_source_segment(source, node) or ""
    return _CONSTANTS.get(text, text)


def _items(node: ast.Dict) -> list[tuple[ast.expr, ast.expr]]:
    return [
        (key, value) for key, value in zip(node.keys, node.values, strict=True) if key is not None
    ]


def _r_argument(match: re.Match[str]) -> str:
    """The literal is only parsed, for its shape."""
    name, source = match.groups()
    try:
        return f"{name} = {_r_literal(ast.parse(source, mode='eval').body, source)}"
    except (SyntaxError, ValueError, RecursionError):
        return f"{name} = {source}"


def _among(column: str, negated: str | None, values: str) -> str:
    condition = f"{column} %in% {_rewritten(f'x={values}').removeprefix('x = ')}"
    return f"I(!({condition}))" if negated else f"I({condition})"


def _rewritten(message: str) -> str:
    for pattern, replacement in _PATTERNS:
        message = re.sub(pattern, replacement, message)  # type: ignore[call-overload]
    for python, r in _PHRASES.items():
        message = message.replace(python, r)
    message = re.sub(
        r"(?<=such as )\{.*?\}",
        lambda match: _rewritten(f"x={match[0]}").removeprefix("x = "),
        message,
    )
    return _ARGUMENT.sub(_r_argument, message)


def _rewritten_note(note: str) -> str:
    return re.sub(r"(?<=\S)\[T\.([^\]]*)\]", r"\1", _rewritten(note))


def _texts(value: Any) -> Iterator[str]:
    """
    What the user wrote in a message. Of a release or a fit, that is its variables' names, levels
    and labels.
    """
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict) and value.get("format") == json.dumps(FORMAT):
        yield from _texts({"manifest": json.loads(value["release"])})
    elif isinstance(value, dict) and isinstance(value.get("manifest"), str):
        with suppress(ValueError, KeyError, TypeError):
            yield from _texts(json.loads(value["manifest"])["variables"])
    elif isinstance(value, dict):
        yield from _texts([*value, *value.values()])
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind in "OU"):
        for item in value:
            yield from _texts(item)


@contextmanager
def keeping_names(*messages: Any) -> Iterator[None]:
    """
    Within this, no name or level that is in these messages is taken for code, as `Vitamin C(mg)`
    would be.
    """
    token = _own_texts.set(
        cache(lambda: sorted(set(_texts(list(messages))), key=len, reverse=True))
    )
    try:
        yield
    finally:
        _own_texts.reset(token)


def _is_code(text: str) -> bool:
    try:
        ast.parse(re.sub("[:~]", "*", _MARK.sub("x", text)).strip("*"), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return False
    return True


def _around_names(message: str, rewrite: Callable[[str], str]) -> str:
    """
    Rewrite all but the user's own texts: those that are known, and those in quotes that are no
    formula's.
    """
    if rewrite(message) == message:
        return message
    kept: list[str] = []

    def marked(text: str) -> str:
        if _rewritten(text) == text:
            return text
        kept.append(text)
        return f"\ue000{len(kept) - 1}\ue001"

    def quoted(match: re.Match[str]) -> str:
        quote, text = match[0][0], match[0][1:-1]
        is_code = _is_code(text) and not match.string.endswith("Q(", 0, match.start())
        return quote + (_IN_QUOTES.sub(quoted, text) if is_code else marked(text)) + quote

    def restored(text: str) -> str:
        return _MARK.sub(lambda match: restored(kept[int(match[1])]), text)

    if _MARK.search(message):
        return message
    for text in _own_texts.get()():
        if text in message and (mark := marked(text)) != text:
            message = re.sub(rf"(?<!\w){re.escape(text)}(?!\w)", mark, message)
    return restored(rewrite(_IN_QUOTES.sub(quoted, message)))


def r_wording(message: str) -> str:
    """An error or a fact, with its code in R's syntax."""
    return _around_names(message, _rewritten)


def r_note(note: str) -> str:
    """A warning or a note, which names a level's coefficient as glm does."""
    return _around_names(note, _rewritten_note)
