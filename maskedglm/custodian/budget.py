"""
How releases of the same people add up.

Gaussian releases compose as μ = √Σμᵢ² (Dong, Roth and Su 2022). The others add their ε and their δ.
The Gaussian ones together are then one more release, whose δ is whatever the others leave of the
budget's.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import NamedTuple

from maskedglm.mechanisms.calibration import epsilon_for, gaussian_delta, mu_for
from maskedglm.mechanisms.guarantee import Guarantee

# What is left is shown a little short, so that asking for exactly that much is never refused.
_SHORT = 1 - 1e-6


class Privacy(NamedTuple):
    epsilon: float
    delta: float

    def text(self, rounding: str = ROUND_CEILING) -> str:
        """A guarantee is rounded up, and what is left of a budget, down."""
        return (
            f"epsilon = {rounded(self.epsilon, rounding)}, delta = {rounded(self.delta, rounding)}"
        )


def rounded(number: float, rounding: str = ROUND_CEILING) -> str:
    # Root-finding leaves an ε of 1 as 1.0000002, which is not worth showing as 1.001.
    slack = 1 if rounding == ROUND_FLOOR else 1 - 1e-6
    return f"{float(Context(4, rounding).create_decimal(repr(number * slack))):g}"


@dataclass(frozen=True)
class Cost:
    """What one release spends. `mu` is None unless it is Gaussian."""

    epsilon: float
    delta: float
    mu: float | None

    @classmethod
    def of(cls, claim: Guarantee) -> "Cost":
        # The published accountant's ε covers less than a whole row.
        epsilon = claim.tight_epsilon or claim.epsilon
        assert epsilon is not None and claim.delta is not None
        return cls(epsilon, claim.delta, claim.mu)


def _less(total: float, parts: Iterable[float]) -> float:
    """In decimals, as the numbers were typed: 0.1 and 0.2 then use up 0.3 exactly."""
    return float(Decimal(repr(total)) - sum(Decimal(repr(part)) for part in parts))


class Account:
    def __init__(self, budget: Privacy, costs: Iterable[Cost]) -> None:
        self.budget, costs = budget, list(costs)
        added = [cost for cost in costs if cost.mu is None]
        self.mu = math.hypot(*(cost.mu for cost in costs if cost.mu is not None))
        self.added = Privacy(
            -_less(0, (c.epsilon for c in added)) + 0.0, -_less(0, (c.delta for c in added)) + 0.0
        )
        # What the others leave for the Gaussian releases.
        self.room = Privacy(
            _less(budget.epsilon, [self.added.epsilon]), _less(budget.delta, [self.added.delta])
        )

    @property
    def is_within_budget(self) -> bool:
        if min(self.room) < 0:
            return False
        return not self.mu or bool(
            self.room.delta and gaussian_delta(self.room.epsilon, self.mu) <= self.room.delta
        )

    @property
    def spent(self) -> Privacy:
        """The guarantee of all the releases together."""
        if not self.mu:
            return self.added
        epsilon = self.added.epsilon + epsilon_for(self.mu, self.room.delta)
        return Privacy(
            min(epsilon, self.budget.epsilon) if self.is_within_budget else epsilon,
            self.budget.delta,
        )

    def most_gaussian(self, delta: float) -> float:
        """The greatest ε of one more Gaussian release at this δ."""
        if min(self.room) <= 0:
            return 0.0
        if not self.mu and delta == self.room.delta:
            return self.room.epsilon
        most = mu_for(*self.room)
        if self.mu > most * _SHORT:
            return 0.0
        mu = math.sqrt(most**2 - self.mu**2) * _SHORT
        return epsilon_for(mu, delta) if gaussian_delta(0.0, mu) > delta else 0.0

    def most_added(self, delta: float) -> float:
        """The greatest ε of one more release of another kind at this δ."""
        rest = _less(self.room.delta, [delta])
        if rest < 0 or (self.mu and not rest):
            return 0.0
        return max(self.room.epsilon - (epsilon_for(self.mu, rest) if self.mu else 0.0), 0.0)

    @property
    def left(self) -> Privacy:
        """The largest Gaussian release that the budget still allows."""
        return Privacy(self.most_gaussian(self.room.delta), self.room.delta)
