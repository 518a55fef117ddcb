"""
A first analysis of a release, in its own variables, in Python, R and the shell. Names in it stay
text.
"""

import re
import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from maskedglm.formulas.syntax import quote_name
from maskedglm.mechanisms.description import Description
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.release.release import RELEASE_FILE
from maskedglm.schema.variables import Variable

_COVARIATES = 3
# A variable makes a poor example if more than this share of it is missing, or one of two levels has
# less than this.
_MOSTLY_MISSING, _RARE = 0.3, 0.05
_R_FAMILIES = {"logit": "", "ols": ', family = "gaussian"', "mnlogit": ', family = "multinomial"'}
_R_RESERVED = {"if", "else", "repeat", "while", "function", "for", "next", "break", "in"}
_R_RESERVED |= {
    "TRUE",
    "FALSE",
    "NULL",
    "Inf",
    "NaN",
    "NA",
    "NA_integer_",
    "NA_real_",
    "NA_character_",
    "NA_complex_",
}


@dataclass(frozen=True)
class Model:
    """`event` is the level to model, where that is not the default."""

    function: str
    outcome: Variable
    covariates: tuple[Variable, ...]
    event: str | None

    def formula(self, quote: Callable[[str], str]) -> str:
        return (
            f"{quote(self.outcome.name)} ~ "
            f"{' + '.join(quote(variable.name) for variable in self.covariates)}"
        )


def _function(outcome: Variable) -> str:
    return "ols" if outcome.kind == "numeric" else "mnlogit" if len(outcome.levels) > 2 else "logit"


def _flaw(variable: Variable, description: Description) -> float:
    """0 for a variable that suits an example. Otherwise, the larger the worse."""
    if (missing := description.missing[variable.name]) > _MOSTLY_MISSING:
        return 1 + missing
    if _function(variable) != "logit":
        return 0
    share = (
        description.shares[variable.name].iloc[0]
        if variable.levels
        else description.mean[variable.name]
    )
    return 0 if _RARE <= share <= 1 - _RARE else 1


def example_model(measurement: Measurement) -> Model | None:
    """
    A logistic model if the release allows one, on its first few variables that have few levels and
    are well filled.

    It sees only the noisy release, so the choice costs no privacy.
    """
    variables = [
        variable for variable in measurement.schema.variables.values() if variable.released
    ]
    if len(variables) < 2:
        return None
    description = measurement.describe()
    flaws = {variable.name: _flaw(variable, description) for variable in variables}
    outcome = min(variables, key=lambda v: (flaws[v.name], list(_R_FAMILIES).index(_function(v))))
    others = sorted(
        (v for v in variables if v is not outcome), key=lambda v: (flaws[v.name], len(v.levels) > 8)
    )
    covariates = [
        others[0],
        *(v for v in others[1:_COVARIATES] if len(v.levels) <= 8 and not flaws[v.name]),
    ]
    yes_is_first = (
        _function(outcome) == "logit"
        and outcome.levels
        and str(outcome.levels[0]).casefold() == "yes"
    )
    return Model(
        _function(outcome),
        outcome,
        tuple(covariates),
        str(outcome.levels[0]) if yes_is_first else None,
    )


def _literal(text: str) -> str:
    """A Python string, in double quotes where it can be."""
    return repr(text) if '"' in text or "'" in text else f'"{repr(text)[1:-1]}"'


def _r_name(name: str) -> str:
    if re.fullmatch(r"[A-Za-z][A-Za-z0-9_.]*", name) and name not in _R_RESERVED:
        return name
    escaped = re.sub(
        r"[\x00-\x1f]", lambda match: f"\\x{ord(match[0]):02x}", re.sub(r"[\\`]", r"\\\g<0>", name)
    )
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
        lines.append(
            f"fit = mg.{model.function}({_literal(model.formula(quote_name))}, "
            f"release{event}).fit()"
        )
        lines.append("print(fit.summary())")
    return "\n".join(lines)


def r_example(model: Model | None) -> str:
    lines = [
        "library(maskedglm)",
        "",
        f'release <- read_release("{RELEASE_FILE}")',
        "table_one(release)",
    ]
    if model:
        event = f", event = {_literal(model.event)}" if model.event else ""
        lines.append(
            f"fit <- maskedglm({model.formula(_r_name)}, "
            f"release{_R_FAMILIES[model.function]}{event})"
        )
        lines.append("summary(fit)")
    return "\n".join(lines)


def _shell_name(name: str) -> str:
    """A name in a formula that will itself stand in double quotes."""
    return name if quote_name(name) == name else f"Q({name!r})"


def command_line(words: Iterable[str]) -> str:
    """
    A command that a POSIX shell, cmd.exe and PowerShell all read alike, which takes double quotes.

    A word that some shell would expand even there keeps POSIX's single quotes.
    """

    def quoted(word: str) -> str:
        if re.fullmatch(r"[\w./:=+-]+", word):
            return word
        return (
            f'"{word}"'
            if word.isprintable() and not re.search(r'["“”„$`!%]|\\(\\|$)', word)
            else shlex.quote(word)
        )

    return " ".join(map(quoted, words))


def shell_example(model: Model | None) -> str:
    lines = [f"maskedglm table-one {RELEASE_FILE}"]
    if model:
        options = ["--model", model.function] * (model.function != "logit")
        options += ["--event", model.event] if model.event else []
        lines.append(
            command_line(["maskedglm", "fit", model.formula(_shell_name), RELEASE_FILE, *options])
        )
    return "\n".join(lines)
