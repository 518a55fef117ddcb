"""The logistic model of a study."""

from maskedglm.errors import MaskedGLMError
from maskedglm.formulas.syntax import parse_formula, quote_name
from maskedglm.messages import FormulaCode
from maskedglm.models.logistic import MaskedLogit
from maskedglm.release.release import Release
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
