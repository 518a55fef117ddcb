"""What a release claims about privacy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from maskedglm.errors import MaskedGLMError, check_positive
from maskedglm.limits import MIN_EPSILON
from maskedglm.messages import Argument

# Past either of these, (ε, δ) rules out almost nothing that an attacker might learn.
WEAK_EPSILON = 20.0
WEAK_DELTA = 0.01
SEEDED = (
    "The release was seeded, so it is not private: whoever finds the seed can remove the noise. "
    "Never publish it."
)
GUESSED = (
    "The layout of the data file was guessed from its rows, so the release is not private: one "
    "person's row could have changed how the others were read. Never publish it."
)
EXACT = "The release holds exact sums, so it is not private. Never publish it."


def check_epsilon(epsilon: Any, name: str = "epsilon") -> None:
    """Refuse an ε for which δ cannot be computed accurately."""
    check_positive(name, epsilon)
    if epsilon < MIN_EPSILON:
        raise MaskedGLMError(
            Argument(name),
            f" must be at least {MIN_EPSILON:g}, not {epsilon:g}. Below that, rounding could "
            "make delta larger than is stated. An epsilon of 1 is usual.",
        )


@dataclass(frozen=True)
class Guarantee:
    """
    `epsilon` is None if nothing is claimed, and differs from `tight_epsilon` under the published
    accountant. `mu` is the parameter of Gaussian differential privacy, for a mechanism that has
    one: infinite with no noise.
    """

    epsilon: float | None = None
    delta: float | None = None
    accountant: str | None = None
    tight_epsilon: float | None = None
    seeded: bool = False
    levels_from_data: tuple[str, ...] = ()
    mu: float | None = None
    layout_guessed: bool = False

    @property
    def is_private(self) -> bool:
        return self.epsilon is not None and not self.seeded and not self.layout_guessed

    def marks(self) -> dict[str, Any]:
        """
        For a release's file, what puts it outside the guarantee. Older files have no
        `layout_guessed`.
        """
        guessed = {"layout_guessed": True} if self.layout_guessed else {}
        return {"seeded": self.seeded, "levels_from_data": self.levels_from_data, **guessed}

    def with_marks(self, record: Mapping[str, Any]) -> "Guarantee":
        """The inverse of `marks`."""
        inferred = tuple(map(str, record["levels_from_data"]))
        guessed = bool(record.get("layout_guessed"))
        return replace(
            self, seeded=bool(record["seeded"]), levels_from_data=inferred, layout_guessed=guessed
        )

    def facts(self) -> list[tuple[str, str]]:
        if self.epsilon is None:
            return [("Epsilon", "none claimed"), ("Delta", "none claimed")]
        return [("Epsilon", f"{self.epsilon:.4g}"), ("Delta", f"{self.delta:g}")]

    def sentence(self) -> str:
        """The claim for a methods section, with no full stop."""
        budget = f"ε = {self.epsilon:.4g} and δ = {self.delta:g}"
        if not self.is_private:
            return f"The noise has the size that differential privacy needs at {budget}"
        return f"The release is differentially private with {budget}"

    def weakness(self) -> str | None:
        """What to say of a claim that is too weak to mean anything."""
        if (
            self.epsilon is None
            or self.delta is None
            or (self.epsilon <= WEAK_EPSILON and self.delta <= WEAK_DELTA)
        ):
            return None
        return (
            f"With epsilon = {self.epsilon:.4g} and delta = {self.delta:g} there is no real "
            f"guarantee. Keep epsilon under {WEAK_EPSILON:g}, where 1 is usual, and delta well "
            "under one over the number of people."
        )

    def breaches(self) -> list[str]:
        """Ways in which the release is less private than a reader would assume."""
        exact = self.epsilon is None and self.mu is not None
        notes = [
            SEEDED if self.seeded else None,
            GUESSED if self.layout_guessed else None,
            EXACT if exact else None,
            self.weakness(),
        ]
        return list(filter(None, notes))

    def caveats(self) -> list[str]:
        notes = []
        if self.accountant == "published":
            notes.append(
                "The published accountant's epsilon covers a change smaller than one person's "
                "row. For a whole row, the tight accountant gives this noise epsilon = "
                f"{self.tight_epsilon:.3g}."
            )
        notes += self.breaches()
        if self.levels_from_data and self.epsilon is not None:
            notes.append(
                f"The levels of {', '.join(self.levels_from_data)} were read from the data, "
                "outside the guarantee."
            )
        return notes
