"""What a release claims about privacy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Guarantee:
    """What a release claims. `tight_epsilon` differs from `epsilon` under the published accountant."""

    epsilon: float | None = None
    delta: float | None = None
    accountant: str | None = None
    tight_epsilon: float | None = None
    seeded: bool = False
    levels_from_data: tuple[str, ...] = ()

    def caveats(self) -> list[str]:
        notes = []
        if self.accountant == "published":
            notes.append(
                "The published accountant's epsilon covers a change smaller than one person's row. For a whole "
                f"row, the tight accountant gives this noise epsilon = {self.tight_epsilon:.3g}."
            )
        if self.seeded:
            notes.append("The release was seeded: it is private only while its seed is secret.")
        if self.levels_from_data and self.epsilon is not None:
            notes.append(
                f"The levels of {', '.join(self.levels_from_data)} were read from the data, outside the guarantee."
            )
        return notes
