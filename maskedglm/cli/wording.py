"""
Put the library's advice, which is written in Python's syntax, into the shell's.

Quoted names, the calls of a formula and whatever the user typed are passed over. Nothing is
evaluated.
"""

import ast
import re
import shlex
from collections.abc import Iterator, Sequence

# The arguments that a flag of the same name stands for.
ARGUMENTS = {
    *(
        "accountant",
        "bounds",
        "budget",
        "codebook",
        "columns",
        "delta",
        "epsilon",
        "ledger",
        "levels",
        "mechanism",
    ),
    *(
        "decimal",
        "delimiter",
        "encoding",
        "header_row",
        "missing",
        "sheet",
        "people",
        "seed",
        "sigma",
        "terms",
    ),
    *(
        "alpha",
        "at",
        "base",
        "by",
        "cov_type",
        "dummy",
        "engine",
        "event",
        "family",
        "interval",
        "link",
        "method",
    ),
    *("nobs", "power", "reference", "last_row", "row_names"),
}
# What stands for each function, before the flags of its arguments.
FUNCTIONS = {
    **{
        name: f"maskedglm {name}"
        for name in ("compare", "describe", "mask", "plan", "pool", "predict", "publish")
    },
    **{name: f"--model {name}" for name in ("glm", "logit", "mnlogit", "ols")},
    **dict.fromkeys(["odds_ratios", "risk_ratios"], "--show ratios"),
    **dict.fromkeys(["conf_int", "fit", "open_table"], ""),
    "adjusted_risks": "maskedglm risks",
    "draft_codebook": "maskedglm codebook",
    "fit_statistics": "--show statistics",
    "get_margeff": "--show margins",
    "methods_text": "--show methods",
    "model_table": "--show table",
    "read_ledger": "maskedglm ledger",
    "read_release": "maskedglm describe",
    "t_test_pairwise": "--show pairs",
    "table_one": "maskedglm table-one",
    "wald_test_terms": "--show tests",
}
# Flags that are repeated for each item, since an item may have a comma.
_REPEATED = {"terms", "missing"}
# Some advice is given in both syntaxes. These leave one.
_SAID_TWICE = [
    (r" \(in Python, \w+\([^()]*\)\)", ""),
    (r"\w+=\{.*?\} in Python, or (.*?) in a shell", r"\1"),
    (r"--[\w-]+(?: [\w.-]+)?,? or (?=open_table\(|[a-z_]+=)", ""),
    # The reading flags are for the table, so only the other cure is open to a codebook.
    (r", or name [^:.]*: read_codebook\([^()]*\)", ""),
    (r"(?<=[)}]),? or --[\w-]+(?=[.,])", ""),
]
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKEN = re.compile(
    rf"(?<!\w)(?:{_QUOTED})(?!\w)"
    r"|(?<![^\s(])(?:(?:Leave|Give) (?P<mentioned>\w+)(?= out\b|,)"
    r"|(?:mg\.)?(?P<name>[A-Za-z_]\w*)(?P<mark>[(\[]|=(?!=))?)"
)
_BLANK = re.compile(r"(^|(?<==))\.\.\.$")
_NO_VALUE = re.compile(r"[\s,;:)]|\.?$|\.\s")
_PIECE = re.compile(rf"{_QUOTED}|[(\[{{]|[)\]}}]")
_SIMPLE_VALUE = re.compile(rf"{_QUOTED}|\.\.\.|[\w.+-]*\w")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _after_brackets(text: str, start: int) -> int | None:
    """Where the bracket at `start` is closed."""
    depth = 0
    for piece in _PIECE.finditer(text, start):
        depth += (piece[0] in "([{") - (piece[0] in ")]}")
        if not depth:
            return piece.end()
    return None


def _word(node: ast.expr, listed: bool = False) -> str:
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return (
            '"{}"'.format(node.value.replace('"', '""'))
            if listed and "," in node.value
            else node.value
        )
    return (
        ast.unparse(node).upper()
        if isinstance(node, ast.Name)
        else ast.unparse(node).removeprefix("math.")
    )


def _list(node: ast.expr, separator: str) -> str:
    if isinstance(node, ast.Dict):
        return ",".join(
            f"{_word(k)}={_word(v)}" for k, v in zip(node.keys, node.values, strict=True) if k
        )
    if isinstance(node, ast.List | ast.Tuple):
        return separator.join(_word(item, listed=True) for item in node.elts)
    return _word(node)


def _values(name: str, node: ast.expr) -> Iterator[str]:
    """The value of each repeat of the flag."""
    if isinstance(node, ast.Dict):
        for key, value in zip(node.keys, node.values, strict=True):
            yield f"{_word(key)}={_list(value, ':' if name == 'bounds' else ',')}" if key else "..."
    elif isinstance(node, ast.List | ast.Tuple) and name in _REPEATED:
        yield from map(_word, node.elts)
    else:
        yield _list(node, ",")


def _option(name: str, node: ast.expr) -> str:
    if isinstance(node, ast.Constant) and node.value is True:
        return _flag(name)
    if isinstance(node, ast.Constant) and node.value is False and name == "row_names":
        return _flag(f"no_{name}")
    blank = {"terms": "TERM", "levels": "A,B,C"}.get(name, name.upper())
    return " ".join(
        f"{_flag(name)} {shlex.quote(re.sub(_BLANK, blank, value))}"
        for value in _values(name, node)
    )


def _command(name: str, call: ast.Call) -> str:
    renamed = {"method": "interval"} if name == "conf_int" else {}
    options = [
        _option(renamed.get(k.arg, k.arg), k.value)
        for k in call.keywords
        if k.arg in ARGUMENTS and k.arg
    ]
    # A model's options say enough without its name.
    head = "" if options and FUNCTIONS[name].startswith("--model") else FUNCTIONS[name]
    return " ".join(filter(None, [head, *options])) or "maskedglm fit"


def _parsed(code: str) -> ast.expr | None:
    try:
        return ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _call(text: str, match: re.Match[str]) -> tuple[str, int] | None:
    name, end = match["name"], _after_brackets(text, match.end() - 1)
    if end is None:
        return None
    call = _parsed(text[match.start("name") : end]) if name in FUNCTIONS else None
    if not isinstance(call, ast.Call):
        return text[match.start() : end], end
    chained = re.compile(r"(\.\w+\(\))*").match(text, end)
    return _command(name, call), chained.end() if chained else end


def _argument(text: str, match: re.Match[str]) -> tuple[str, int] | None:
    start, simple = match.end(), _SIMPLE_VALUE.match(text, match.end())
    end = (
        _after_brackets(text, start)
        if text.startswith(tuple("([{"), start)
        else simple and simple.end()
    )
    node = _parsed(text[start:end]) if end and match["name"] in ARGUMENTS else None
    return (_option(match["name"], node), end) if node and end else None


def _translated(text: str, match: re.Match[str]) -> tuple[str, int] | None:
    """What stands for the text from this token, and where that text ends."""
    name = match["name"] or ""
    if match["mentioned"] in ARGUMENTS:
        return match[0].replace(match["mentioned"], _flag(match["mentioned"])), match.end()
    if match["mark"] == "=" and name in ARGUMENTS and _NO_VALUE.match(text, match.end()):
        return _flag(name), match.end()
    if match["mark"]:
        return _argument(text, match) if match["mark"] == "=" else _call(text, match)
    # With no underscore, a name is an ordinary word.
    if "_" in name and (name in ARGUMENTS or FUNCTIONS.get(name)):
        return FUNCTIONS.get(name) or _flag(name), match.end()
    return None


def shell_wording(text: str, typed: Sequence[str] = ()) -> str:
    """
    `typed` holds the user's own arguments, such as paths, which a message may repeat with no
    quotes.
    """
    for pattern, kept in _SAID_TWICE:
        text = re.sub(pattern, kept, text)
    own = [word for word in typed if not word.startswith("-") and re.search(r"[=(_]", word)]
    own += [name for word in own for name in re.findall(r"\w*_\w+", word)]
    parts, position = [], 0
    while match := _TOKEN.search(text, position):
        verbatim = [word for word in own if text.startswith(word, match.start())]
        found = (
            (verbatim[0], match.start() + len(verbatim[0]))
            if verbatim
            else _translated(text, match)
        )
        words, end = found or (match[0], match.end())
        parts += [text[position : match.start()], words]
        position = end
    return "".join(parts) + text[position:]
