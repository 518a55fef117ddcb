"""Which column of a codebook holds what, and which of its rows are variables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from maskedglm.errors import DataWarning, MaskedGLMError, listing, warn
from maskedglm.messages import Call
from maskedglm.schema.codebook.entry import FORMAT_VERSION, Mistake
from maskedglm.schema.codebook.grid import Grid
from maskedglm.schema.codebook.vocabulary import HEADINGS, NO, YES, heading_key, nearest

_NOTE = re.compile(r"#|\*|(notes?|sources?)\b|(grand )?totals?\W*$", re.IGNORECASE)
_RECODE = re.compile(r"=|->|→")
_INVISIBLE = re.compile("[\u200b\u2060\ufeff]")
# What `writing` puts before text that a spreadsheet would run.
_GUARD = re.compile(r"^'(?='*\s*[-=+@])")


@dataclass(frozen=True)
class Record:
    """A row's cells, by field."""

    row: int
    cells: dict[str, str]

    def __getitem__(self, field: str) -> str:
        return self.cells.get(field, "")


def _letters(position: int) -> str:
    return (_letters(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)


def _clean(cell: str) -> str:
    return _GUARD.sub("", _INVISIBLE.sub("", cell).strip())


class Layout:
    """
    `columns` names each field's column for messages, and `records` are the rows below the headings.
    """

    def __init__(self, grid: Grid, origin: str) -> None:
        if grid.likeness < 2:
            raise MaskedGLMError(
                f"{origin} has no row of a codebook's headings: name, and some of label, unit, "
                "type, bounds, levels, missing and release. Check that it is the codebook and "
                "not the data, or draft one with ",
                Call("draft_codebook"),
                ".",
            )
        self.grid, self.origin = grid, origin
        self.header_row = grid.first_row + grid.header
        self.headings = list(map(_clean, grid.rows[grid.header]))
        self.body = [list(map(_clean, row)) for row in grid.rows[grid.header + 1 :]]
        self.mistakes: list[Mistake] = []
        self.columns: dict[str, str] = {}
        self.places: dict[str, int] = {}
        self._place_fields()
        self._check_version()
        self._check_other_columns()
        self.records = self._records()

    def _describe(self, position: int) -> str:
        heading = self.headings[position] if position < len(self.headings) else ""
        return f"{_letters(position)} ({heading[:40] or 'no heading'})"

    def _complain(self, row: int, position: int, problem: str, name: str = "") -> None:
        self.columns[str(position)] = self._describe(position)
        self.mistakes.append(Mistake(row, str(position), name, problem))

    def _place_fields(self) -> None:
        ranks = {word: rank for rank, word in enumerate(HEADINGS)}
        known = [
            (ranks[word], k, word)
            for k, word in enumerate(map(heading_key, self.headings))
            if word in ranks
        ]
        for _, position, word in sorted(known):
            field = HEADINGS[word]
            if field == "recode" and self._has_no_recodes(position):
                continue
            if field not in self.places:
                self.places[field], self.columns[field] = position, self._describe(position)
            elif field not in ("label", "remark"):
                self._complain(
                    self.header_row,
                    position,
                    f"It means the same as column {self.columns[field]}. Keep one.",
                )
        if "bounds" not in self.places and "low" in self.places:
            self.columns["bounds"] = self.columns["low"]

    def _column(self, position: int) -> list[str]:
        return [row[position] for row in self.body if position < len(row) and row[position]]

    def _has_no_recodes(self, position: int) -> bool:
        """In a codebook of version 1, a column with that heading could be remarks."""
        cells = self._column(position)
        return bool(cells) and not any(map(_RECODE.search, cells))

    def _check_version(self) -> None:
        marks = self._column(self.places["version"]) if "version" in self.places else []
        numbers = [
            int(match[1]) for mark in marks if (match := re.fullmatch(r"(\d{1,9})([.,]0+)?", mark))
        ]
        if max(numbers, default=0) > FORMAT_VERSION:
            raise MaskedGLMError(
                f"{self.origin} has format version {max(numbers)}, which is newer than this "
                f"maskedglm reads (version {FORMAT_VERSION}). Upgrade maskedglm."
            )

    def _check_other_columns(self) -> None:
        """A column that is passed over could be the one that says what to keep back."""
        unread = []
        for position, heading in enumerate(self.headings):
            word = heading_key(heading)
            cells = {cell.casefold() for cell in self._column(position)}
            is_known = word in HEADINGS and (
                HEADINGS[word] != "recode" or position in self.places.values()
            )
            if is_known or not cells or (position == 0 and not word):
                continue
            field = nearest(word, HEADINGS)
            if field == "recode" and self._has_no_recodes(position):
                field = None
            if field not in (None, "remark", *self.places):
                self._complain(
                    self.header_row, position, f"That heading is unknown. Did you mean {field!r}?"
                )
            elif cells <= YES | NO and not {"release", "withhold"} & self.places.keys():
                problem = (
                    "That heading is unknown. If the column says what to release, head it "
                    "'release'; if not, 'notes'."
                )
                self._complain(self.header_row, position, problem)
            else:
                unread.append(self._describe(position))
        if unread:
            warn(
                f"{self.origin}: column {listing(unread)} was not read. If it is only remarks, "
                "head it 'notes'.",
                DataWarning,
            )

    def _is_aside(self, index: int) -> bool:
        """Whether a row is a note, or the headings again."""
        row = self.body[index]
        filled = [cell for cell in row if cell]
        if filled == [heading for heading in self.headings if heading]:
            return True
        if filled[0].startswith("#") and len(row) < len(self.headings):
            return True
        is_set_apart = index > 0 and not any(self.body[index - 1]) and " " in filled[0]
        return len(filled) == 1 and (
            bool(_NOTE.match(filled[0])) or (is_set_apart and row[0] == filled[0])
        )

    def _records(self) -> list[Record]:
        records: list[Record] = []
        for index, row in enumerate(self.body):
            if not any(row) or self._is_aside(index):
                continue
            cells = {
                field: row[place] if place < len(row) else ""
                for field, place in self.places.items()
            }
            record = Record(self.header_row + 1 + index, cells)
            filled = {field for field, cell in record.cells.items() if cell} - {"remark", "version"}
            if any(row[len(self.headings) :]):
                self._overflow(record, row)
            elif filled == {"levels"} and records:
                # Each level may have a row of its own.
                records[-1].cells["levels"] = f"{records[-1]['levels']}\n{record['levels']}".strip()
            elif filled:
                records.append(record)
        return records

    def _overflow(self, record: Record, row: Sequence[str]) -> None:
        problem = f"The row has {len(row)} cells, and there are {len(self.headings)} headings."
        cure = f"Put double quotes around any cell that contains {self.grid.delimiter!r}."
        self._complain(record.row, len(self.headings), f"{problem} {cure}", record["name"])
