"""What a release claims about privacy."""

from dataclasses import dataclass

# Past either of these, (ε, δ) rules out almost nothing that an attacker might learn.
WEAK_EPSILON = 20.0
WEAK_DELTA = 0.01
SEEDED = "The release was seeded, so it is not private: whoever finds the seed can remove the noise. Never publish it."
EXACT = "The release holds exact sums, so it is not private. Never publish it."


@dataclass(frozen=True)
class Guarantee:
    """
    `epsilon` is None if nothing is claimed, and differs from `tight_epsilon` under the published accountant.
    `mu` is the parameter of Gaussian differential privacy, for a mechanism that has one: infinite with no noise.
    """

    epsilon: float | None = None
    delta: float | None = None
    accountant: str | None = None
    tight_epsilon: float | None = None
    seeded: bool = False
    levels_from_data: tuple[str, ...] = ()
    mu: float | None = None

    @property
    def is_private(self) -> bool:
        return self.epsilon is not None and not self.seeded

    def facts(self) -> list[tuple[str, str]]:
        if self.epsilon is None:
            return [("Epsilon", "none claimed"), ("Delta", "none claimed")]
        return [("Epsilon", f"{self.epsilon:.4g}"), ("Delta", f"{self.delta:g}")]

    def weakness(self) -> str | None:
        """What to say of a claim that is too weak to mean anything."""
        if self.epsilon is None or self.delta is None or (self.epsilon <= WEAK_EPSILON and self.delta <= WEAK_DELTA):
            return None
        return (
            f"With epsilon = {self.epsilon:.4g} and delta = {self.delta:g} there is no real guarantee. Keep epsilon "
            f"under {WEAK_EPSILON:g}, where 1 is usual, and delta well under one over the number of people."
        )

    def breaches(self) -> list[str]:
        """Ways in which the release is less private than a reader would assume."""
        exact = self.epsilon is None and self.mu is not None
        notes = [SEEDED if self.seeded else None, EXACT if exact else None, self.weakness()]
        return list(filter(None, notes))

    def caveats(self) -> list[str]:
        notes = []
        if self.accountant == "published":
            notes.append(
                "The published accountant's epsilon covers a change smaller than one person's row. For a whole "
                f"row, the tight accountant gives this noise epsilon = {self.tight_epsilon:.3g}."
            )
        notes += self.breaches()
        if self.levels_from_data and self.epsilon is not None:
            notes.append(
                f"The levels of {', '.join(self.levels_from_data)} were read from the data, outside the guarantee."
            )
        return notes
