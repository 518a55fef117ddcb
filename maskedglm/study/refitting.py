"""What `compare` and `plan` share: their logistic model, and fitting it to other measurements."""

import warnings
from collections.abc import Collection

from maskedglm.cautions import KINDS
from maskedglm.errors import MaskedGLMError
from maskedglm.fitting.fit import fit_model
from maskedglm.formulas.syntax import parse_formula, quote_name
from maskedglm.messages import FormulaCode
from maskedglm.models.base import MaskedModel
from maskedglm.models.logistic import MaskedLogit
from maskedglm.models.results import Results
from maskedglm.release.release import Release
from maskedglm.schema.codebook.entries import parents_of
from maskedglm.schema.schema import Schema
from maskedglm.tables.table import Level


def binary_model(
    formula: str, release: Release, event: Level | None, cure_for_number: str
) -> MaskedLogit:
    """As `logit`, whose refusals would send the user to models that a study does not take."""
    variables = release.measurement.schema.visible
    outcomes = parse_formula(formula, list(variables)).outcomes
    outcome = variables.get(outcomes[0]) if len(outcomes) == 1 else None
    try:
        return MaskedLogit.from_formula(formula, release, event=event)
    except MaskedGLMError:
        if outcome and len(outcome.levels) > 2:
            raise MaskedGLMError(
                f"The outcome {outcome.name} has more than two levels. Set one against the rest: ",
                FormulaCode(f"I({quote_name(outcome.name)} == {outcome.levels[1]!r})"),
                ".",
            ) from None
        if outcome and outcome.kind == "numeric" and outcome.bounds not in (None, (0, 1)):
            raise MaskedGLMError(
                f"The outcome {outcome.name} is a numeric variable, not 0/1. ", cure_for_number
            ) from None
        raise


def narrowed(schema: Schema, names: Collection[str]) -> Schema:
    """Only these variables, and the terms among them."""
    names = set(names)
    terms = {text: span for text, span in schema.terms.items() if set(parents_of(text)) <= names}
    needed = set().union(*map(parents_of, terms))
    chosen = [variable for name, variable in schema.variables.items() if name in names]
    kept = [variable for variable in chosen if variable.released or variable.name in needed]
    return Schema(kept, terms)


def quiet_fit(model: MaskedModel, method: str | None = None) -> Results:
    """A fit whose cautions are kept, and not warned of."""
    with warnings.catch_warnings():
        for category in set(KINDS.values()) - {UserWarning}:
            warnings.simplefilter("ignore", category)
        return Results(fit_model(model, method, None))
