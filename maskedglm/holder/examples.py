"""A first analysis of a release, in its own variables, in Python, R and the shell. Names in it stay text."""

import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass

from maskedglm.expressions.syntax import quote_name
from maskedglm.release.release import RELEASE_FILE
from maskedglm.schema.schema import Schema
from maskedglm.schema.variables import Variable

_COVARIATES = 3
_R_FAMILIES = {"logit": "", "ols": ', family = "gaussian"', "mnlogit": ', family = "multinomial"'}
_R_RESERVED = {"if", "else", "repeat", "while", "function", "for", "next", "break", "in"}
_R_RESERVED |= {"TRUE", "FALSE", "NULL", "Inf", "NaN", "NA", "NA_integer_", "NA_real_", "NA_character_", "NA_complex_"}


@dataclass(frozen=True)
class Model:
    """`event` is the level to model, where that is not the default."""

    function: str
    outcome: Variable
    covariates: tuple[Variable, ...]
    event: str | None

    def formula(self, quote: Callable[[str], str]) -> str:
        return f"{quote(self.outcome.name)} ~ {' + '.join(quote(variable.name) for variable in self.covariates)}"


def _function(outcome: Variable) -> str:
    return "ols" if outcome.kind == "numeric" else "mnlogit" if len(outcome.levels) > 2 else "logit"


def example_model(schema: Schema) -> Model | None:
    """A logistic model if the release allows one, on its first few variables that have few levels."""
    variables = [variable for variable in schema.variables.values() if variable.released]
    if len(variables) < 2:
        return None
    outcome = min(variables, key=lambda variable: list(_R_FAMILIES).index(_function(variable)))
    others = sorted((variable for variable in variables if variable is not outcome), key=lambda v: len(v.levels) > 8)
    covariates = [others[0], *(variable for variable in others[1:_COVARIATES] if len(variable.levels) <= 8)]
    yes_is_first = _function(outcome) == "logit" and outcome.levels and str(outcome.levels[0]).casefold() == "yes"
    return Model(_function(outcome), outcome, tuple(covariates), str(outcome.levels[0]) if yes_is_first else None)


def _literal(text: str) -> str:
    """A Python string, in double quotes where it can be."""
    return repr(text) if '"' in text or "'" in text else f'"{repr(text)[1:-1]}"'


def _r_name(name: str) -> str:
    if re.fullmatch(r"[A-Za-z][A-Za-z0-9_.]*", name) and name not in _R_RESERVED:
        return name
    escaped = re.sub(r"[\x00-\x1f]", lambda match: f"\\x{ord(match[0]):02x}", re.sub(r"[\\`]", r"\\\g<0>", name))
    return f"`{escaped}`"


def python_example(model: Model | None) -> str:
    lines = [
        "import maskedglm as mg",
        "",
        f'release = mg.read_release("{RELEASE_FILE}")',
        "print(mg.table_one(release))",
    ]
    if model:
        event = f", event={_literal(model.event)}" if model.event else ""
        lines.append(f"fit = mg.{model.function}({_literal(model.formula(quote_name))}, release{event}).fit()")
        lines.append("print(fit.summary())")
    return "\n".join(lines)


def r_example(model: Model | None) -> str:
    lines = ["library(maskedglm)", "", f'release <- read_release("{RELEASE_FILE}")', "table_one(release)"]
    if model:
        event = f", event = {_literal(model.event)}" if model.event else ""
        lines.append(f"fit <- maskedglm({model.formula(_r_name)}, release{_R_FAMILIES[model.function]}{event})")
        lines.append("summary(fit)")
    return "\n".join(lines)


def shell_example(model: Model | None) -> str:
    lines = [f"maskedglm table-one {RELEASE_FILE}"]
    if model:
        options = ["--model", model.function] * (model.function != "logit")
        options += ["--event", model.event] if model.event else []
        lines.append(shlex.join(["maskedglm", "fit", model.formula(quote_name), RELEASE_FILE, *options]))
    return "\n".join(lines)
