"""The page that tells an analyst what to do with a published folder."""

import re

from maskedglm.custodian.examples import (
    Model,
    example_model,
    python_example,
    r_example,
    shell_example,
)
from maskedglm.custodian.page import (
    CODEBOOK_FILE,
    STATEMENT_FILE,
    bullets,
    page,
    paragraph,
    schema_tables,
    section,
    text,
)
from maskedglm.escaping import html_text
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.release.release import RELEASE_FILE
from maskedglm.version import __version__

_ALWAYS = (
    "Fit as many models as you like: that costs no further privacy.",
    "Estimates are of the values after they were clipped to the ranges above, and are not "
    "survey-weighted.",
    "Standard errors and intervals allow for the noise. Read any caution that comes with a fit, "
    "and report it.",
)
_BY_MECHANISM = {
    "gaussian": (
        "Each model describes the rows that are complete in its own variables.",
        "An interaction can be fitted only if it was declared. Subgroups, weights and offsets "
        "cannot be. A model that the release cannot answer is refused, with what to ask the "
        "custodian for.",
        "Releases that other sites published from the same codebook can be combined with "
        "<code>pool</code>.",
    ),
    "matrix": (
        "Every model describes the rows that are complete in all of the variables.",
        "An interaction or a transform can be fitted only if it is among the declared terms. A "
        "model that the release cannot answer is refused, with what to ask the custodian for.",
    ),
}


def _describe(model: Model | None) -> str:
    opening = (
        f"You need maskedglm {__version__} or later, which the custodian can point you to. Run any "
        "one of these in this folder. Each describes the variables"
    )
    if model is None:
        return opening + "."
    outcome = model.outcome
    kind = {"logit": "logistic", "ols": "linear", "mnlogit": "multinomial logistic"}[model.function]
    event = (
        f" being {text(model.event or (outcome.levels or (0, 1))[1])}"
        if model.function == "logit"
        else ""
    )
    return (
        f"{opening}, and then fits a {kind} regression of {text(outcome.name)}{event}. That model "
        "only shows the form: put in your own."
    )


def _lines(example: str) -> str:
    return "\n".join(map(html_text, example.split("\n")))


def analysis_html(measurement: Measurement) -> str:
    model = example_model(measurement)
    examples = {
        "Python": python_example(model),
        "R": r_example(model),
        "Shell": shell_example(model),
    }
    code = [
        f'<h3>{language}</h3>\n<pre class="{language.lower()}">{_lines(example)}</pre>'
        for language, example in examples.items()
    ]
    if re.search(r"(fit|--event) '", examples["Shell"]):
        code.append(
            paragraph("On Windows, cmd.exe cannot quote these names. Use Python or R there.")
        )
    opening = (
        f"<code>{RELEASE_FILE}</code> includes noisy totals from a table of personal data, and no "
        "rows. maskedglm fits "
        f'regression models to it. <a href="{STATEMENT_FILE}">The privacy statement</a> gives its '
        "guarantee, and "
        f"<code>{CODEBOOK_FILE}</code> declares its variables."
    )
    base = paragraph("The first level of a factor is its base, with which the others are compared.")
    has_factors = any(variable.levels for variable in measurement.schema.visible.values())
    return page(
        "How to analyse this release",
        [
            paragraph(opening),
            paragraph(html_text(measurement.headline())),
            section("A first analysis", paragraph(_describe(model)), *code),
            section("The variables", schema_tables(measurement.schema), base * has_factors),
            section(
                "What to keep in mind", bullets([*_ALWAYS, *_BY_MECHANISM[measurement.mechanism]])
            ),
        ],
    )
