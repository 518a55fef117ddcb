"""Put a message's cures into R's syntax."""

import ast
import re

# `name=` and a literal that holds no bracket of its own kind outside quotes.
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_LITERAL = rf"{_QUOTED}|\[(?:{_QUOTED}|[^\]'\"])*\]|\{{(?:{_QUOTED}|[^{{}}'\"]|\{{[^{{}}]*\}})*\}}"
_ARGUMENT = re.compile(rf"(?<![\w-])([a-z_]+)=({_LITERAL}|True\b|False\b|None\b|\.\.\.|-?\d(?:[\d.e-]*\d)?|math\.inf)")
_CONSTANTS = {"True": "TRUE", "False": "FALSE", "None": "NULL", "math.inf": "Inf"}

# In order. These see Python's syntax.
_PATTERNS = [
    (r" in Python, or --bounds .*? in a shell|,? or --(levels|sigma)( in a shell)?", ""),
    (r"--missing, or ", ""),
    (r"--decimal , or --decimal \. \(in Python, open_table\(path, (.*?)\)\)", r"read_options = list(\1)"),
    (r"--[\w-]+ \(in Python, open_table\(path, (.*?)\)\)", r"read_options = list(\1)"),
    (r"(--[\w-]+( [\w-]+)?,? or )?open_table\(path, (.*?)\)", r"read_options = list(\3)"),
    (r'\bQ\("([^"`]*)"\)', r"`\1`"),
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
        pairs = [(_r_literal(key, source), _r_literal(value, source)) for key, value in _items(node)]
        return f"list({', '.join(' = '.join(pair) for pair in pairs)})"
    text = ast.get_source_segment(source, node) or ""
    return _CONSTANTS.get(text, text)


def _items(node: ast.Dict) -> list[tuple[ast.expr, ast.expr]]:
    return [(key, value) for key, value in zip(node.keys, node.values, strict=True) if key is not None]


def _r_argument(match: re.Match[str]) -> str:
    """The literal is only parsed, for its shape."""
    name, source = match.groups()
    try:
        return f"{name} = {_r_literal(ast.parse(source, mode='eval').body, source)}"
    except (SyntaxError, ValueError, RecursionError):
        return f"{name} = {source}"


def r_wording(message: str) -> str:
    for pattern, replacement in _PATTERNS:
        message = re.sub(pattern, replacement, message)  # type: ignore[call-overload]
    for python, r in _PHRASES.items():
        message = message.replace(python, r)
    message = re.sub(r"(?<=such as )\{.*?\}", lambda match: r_wording(f"x={match[0]}").removeprefix("x = "), message)
    return _ARGUMENT.sub(_r_argument, message)


def r_note(note: str) -> str:
    """A warning or a note, which names a level's coefficient as glm does."""
    return re.sub(r"(?<=\S)\[T\.([^\]]*)\]", r"\1", r_wording(note))
