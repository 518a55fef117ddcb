"""What a plan refuses, and what it warns of."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

from maskedglm.cautions import Caution
from maskedglm.custodian.swamping import swamped
from maskedglm.errors import MaskedGLMError, check_positive
from maskedglm.messages import Argument, FormulaCode, Message
from maskedglm.study.forecasts import PlannedModel
from maskedglm.study.pilots import Pilot


def check_power(power: float, alpha: float) -> None:
    check_positive("power", power, below=1)
    if power <= alpha:
        raise MaskedGLMError(
            Argument("power"), " must be above ", Argument("alpha"), f", which is {alpha:g}."
        )


def checked_values(given: Any, argument: str) -> list[Any]:
    """One value of n or ε, or several, in order."""
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise MaskedGLMError("Give at least one value of ", Argument(argument), ".")
    for value in values:
        if not (argument == "epsilon" and value == math.inf):
            check_positive(argument, value)
    return sorted(set(values))


def swamped_cautions(
    pilot: Pilot, sizes: Sequence[int], epsilons: Sequence[float]
) -> Iterator[Caution]:
    """For each n, at the largest ε where the release's width alone would swamp it."""
    noise = pilot.delta, pilot.exact.mechanism, pilot.accountant
    for nobs in sizes:
        texts = (swamped(pilot.schema, nobs, epsilon, *noise) for epsilon in reversed(epsilons))
        if text := next(filter(None, texts), None):
            yield Caution(text, "weak_signal")


def foreseen_cautions(
    model: PlannedModel, sizes: Sequence[int], epsilons: Sequence[float]
) -> list[Caution]:
    """
    Each kind of caution that its fits would give, at the last setting that gives it. The table
    marks weak signal.
    """
    found: dict[str, Caution] = {}
    for nobs, epsilon in product(sizes, epsilons):
        setting = Message(
            "For ",
            FormulaCode(model.model.formula or ""),
            f", with {nobs:,} rows and epsilon = {epsilon:g}: ",
        )
        found |= {
            c.kind: Caution(setting + c, c.kind) for c in model.forecast(nobs, epsilon).cautions
        }
    return [caution for kind, caution in found.items() if kind != "weak_signal"]
