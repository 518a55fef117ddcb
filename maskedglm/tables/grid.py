"""Tables whose cells are text that a person may have edited: delimited files and sheets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from maskedglm.errors import DataWarning, MaskedGLMError, warn
from maskedglm.moments import Array
from maskedglm.tables.labels import MISSING_SPELLINGS, Labels, folded, trimmed
from maskedglm.tables.layout import Row, count_notes, find_header
from maskedglm.tables.numerals import evident_decimal, is_numeral, parse_numbers, usual_decimal
from maskedglm.tables.table import Chunk, ColumnType, ColumnTypes, ReadOptions, Table

SAMPLE_ROWS = 300


@dataclass(frozen=True)
class Cells:
    """Some columns of a run of rows, with each row's number in the file."""

    columns: list[pa.Array]
    numbers: Sequence[int]


class GridTable(Table):
    """Finds the header, then reads each column as numbers or labels. Subclasses supply the cells."""

    path: Path

    def __init__(self, path: Path, rows: Sequence[Row], options: ReadOptions, delimiter: str = ",") -> None:
        self.path, self.options, self.delimiter = path, options, delimiter
        header = find_header(rows) if options.header_row is None else options.header_row - 1
        if header is None or not 0 <= header < len(rows):
            raise MaskedGLMError(
                f"{path} is empty or has no row of column names. Add one, or point to it with --header-row "
                "(in Python, open_table(path, header_row=1))."
            )
        self.header_position = header
        self.sample = rows[header + 1 :]
        self.missing = MISSING_SPELLINGS | set(map(folded, options.missing))
        self._told: set[str] = set()
        super().__init__(map(trimmed, rows[header]))

    def cells(self, positions: Sequence[int]) -> Iterator[Cells]:
        raise NotImplementedError

    def tell(self, message: str) -> None:
        """Warn once, however many passes are made."""
        if message not in self._told:
            self._told.add(message)
            warn(message, DataWarning)

    def gather(self, rows: Sequence[Row], numbers: Sequence[int], positions: Sequence[int]) -> Cells:
        """Pick columns from rows of any length, passing over blank rows."""
        width = len(self.header)
        kept = [index for index, row in enumerate(rows) if "".join(row).strip()]
        for index in kept:
            if len(rows[index]) > width and "".join(rows[index][width:]).strip():
                raise MaskedGLMError(
                    f"Row {numbers[index]} of {self.path} has {len(rows[index])} cells, but the header has {width}. "
                    f"Put quotes around any cell that contains {self.delimiter!r}."
                )
        columns = [[rows[i][column] if column < len(rows[i]) else "" for i in kept] for column in positions]
        return Cells([pa.array(column, pa.string()) for column in columns], [numbers[index] for index in kept])

    def without_notes(self, rows: Sequence[Row], numbers: Sequence[int]) -> Sequence[Row]:
        """Cut notes and totals from the last rows of the file."""
        end = len(rows) - count_notes(rows[-SAMPLE_ROWS:], self._width())
        notes = [index for index in range(end, len(rows)) if "".join(rows[index]).strip()]
        if notes:
            start = next(cell.strip() for cell in rows[notes[0]] if cell.strip())
            self.tell(
                f"{self.path.name}: row {numbers[notes[0]]} ({start[:40]!r}) and any below it were taken for "
                "notes or totals, and left out."
            )
        return rows[:end]

    def _width(self) -> int:
        used = {column for row in self.sample for column, cell in enumerate(row) if cell.strip()}
        return len(used & set(range(len(self.header))))

    def chunks(self, wanted: ColumnTypes) -> Iterator[Chunk]:
        # A column's decimal mark, or None for labels. Its first values decide, once.
        marks: dict[str, str | None] = {}
        empty = True
        for cells in self.cells([self.header.index(name) for name in wanted]):
            if not cells.numbers:
                continue
            empty = False
            columns = zip(wanted.items(), cells.columns, strict=True)
            yield {name: self._column(text, name, hint, marks, cells.numbers) for (name, hint), text in columns}
        if empty:
            raise MaskedGLMError(f"{self.path} has column names but no rows.")

    def _column(
        self, text: pa.Array, name: str, hint: ColumnType, marks: dict[str, str | None], numbers: Sequence[int]
    ) -> Array | Labels:
        if name not in marks:
            distinct = [cell for cell in text.unique()[:1000].to_pylist() if folded(cell) not in self.missing]
            if not distinct and not isinstance(hint, tuple):
                return np.full(len(text), np.nan)
            marks[name] = self.decimal_mark(distinct, name) if self._is_numeric(text, distinct, hint) else None
        mark = marks[name]
        if mark is not None:
            return parse_numbers(text, name, mark, self.missing, lambda row: f"row {numbers[row]} of {self.path}")
        encoded = text.dictionary_encode()
        values = tuple(map(trimmed, encoded.dictionary.to_pylist()))
        return Labels(encoded.indices.to_numpy().astype(np.intp), values).without(self.missing, hint)

    def _is_numeric(self, text: pa.Array, distinct: list[str], hint: ColumnType) -> bool:
        if isinstance(hint, tuple):
            return all(isinstance(level, int | float) and not isinstance(level, bool) for level in hint)
        present = [cell for cell in text[:2000].to_pylist() if folded(cell) not in self.missing] or distinct
        return hint == "number" or 2 * sum(map(is_numeral, present)) > len(present)

    def decimal_mark(self, distinct: list[str], name: str) -> str:
        return (
            self.options.decimal
            or evident_decimal(distinct)
            or evident_decimal(cell for row in self.sample for cell in row)
            or usual_decimal(distinct, self.delimiter, name)
        )
