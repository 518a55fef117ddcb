"""One row of a codebook, and mistakes that are reported by where they stand."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from maskedglm.errors import MaskedGLMError
from maskedglm.escaping import terminal_message
from maskedglm.messages import Message, joined
from maskedglm.schema.variables import Bounds, Variable
from maskedglm.tables.table import Level

# Version 2 added recodes. A codebook that has none is still written as version 1.
FORMAT_VERSION = 2
FIELDS = (
    "name",
    "label",
    "unit",
    "type",
    "bounds",
    "levels",
    "missing",
    "recode",
    "release",
    "confirm",
)
KINDS: dict[str, Literal["numeric", "binary", "factor"]] = {
    "number": "numeric",
    "binary": "binary",
    "factor": "factor",
    "ordered": "factor",
}
_MOST_MISTAKES = 200


@dataclass(frozen=True)
class Entry:
    """`type` is "term", a key of `KINDS`, or anything in a row that no release uses."""

    name: str
    type: str = ""
    label: str = ""
    unit: str = ""
    bounds: Bounds | None = None
    levels: tuple[Level, ...] = ()
    codes: tuple[Level, ...] = ()
    missing: tuple[Level, ...] = ()
    release: bool = True
    # What the custodian has yet to settle in a drafted row.
    confirm: str = ""
    row: int = field(default=0, compare=False)
    # Pairs of a code and the number that it stands for.
    recode: tuple[tuple[float, float], ...] = ()

    @property
    def is_term(self) -> bool:
        return self.type == "term"

    @property
    def variable(self) -> Variable:
        return Variable(
            self.name,
            KINDS[self.type],
            self.bounds,
            self.levels,
            ordered=self.type == "ordered",
            released=self.release,
            label=self.label or None,
            unit=self.unit or None,
            codes=self.codes,
        )


@dataclass(frozen=True)
class Mistake:
    row: int
    field: str
    name: str
    problem: str


def refusal(
    origin: str, mistakes: list[Mistake], columns: Mapping[str, str], what: str = ""
) -> MaskedGLMError:
    """One error for all the mistakes. `columns` says how the sheet heads each field."""
    lines: list[str] = []
    for mistake in sorted(mistakes, key=lambda mistake: mistake.row)[:_MOST_MISTAKES]:
        name = f" ({mistake.name[:60]})" if mistake.name else ""
        column = columns.get(mistake.field, repr(mistake.field))
        place = f"  row {mistake.row}{name}, column {column}: "
        lines.append(terminal_message(Message(place, mistake.problem)))
    if len(mistakes) > _MOST_MISTAKES:
        lines.append(f"  and {len(mistakes) - _MOST_MISTAKES:,} more")
    what = what or f"has {len(mistakes):,} mistake{'s' * (len(mistakes) > 1)}"
    return MaskedGLMError(joined("\n", [f"{origin} {what}:", *lines]))
