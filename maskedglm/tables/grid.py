"""Tables whose cells are text that a person may have edited: delimited files and sheets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from maskedglm.errors import DataWarning, MaskedGLMError, warn
from maskedglm.moments import Array
from maskedglm.tables.columns import mostly_numerals
from maskedglm.tables.labels import MISSING_SPELLINGS, Labels, trimmed
from maskedglm.tables.layout import NOTE_SEARCH_ROWS, Row, count_notes, find_header
from maskedglm.tables.missing import Missing
from maskedglm.tables.numerals import Locate, NumberReader
from maskedglm.tables.table import Chunk, ColumnType, ColumnTypes, ReadOptions, Table, chunk_rows

SAMPLE_ROWS = 300
MAX_FILE_COLUMNS = 100_000


@dataclass(frozen=True)
class Cells:
    """Some columns of a run of rows, with each row's number in the file."""

    columns: list[pa.Array]
    numbers: Sequence[int]
    # For a sheet: by column, the cells that are stored as numbers, with NaN for the others.
    stored: list[Array] | None = None


class _TextColumn:
    """One column on one pass. Nothing outside the column bears on how it is read."""

    def __init__(self, name: str, hint: ColumnType, options: ReadOptions, delimiter: str) -> None:
        self.decimal = options.decimal or ("," if delimiter == ";" else ".")
        self.missing = Missing(options.missing + options.missing_in(name), hint, MISSING_SPELLINGS, self.decimal)
        self.numerals = NumberReader(name, options.decimal, self.decimal)
        # If nothing is declared, its first values decide, once.
        self.is_numeric = None if hint is None else hint == "number"

    def read(self, text: pa.Array, stored: Array | None, at: Locate) -> Array | Labels:
        if self.is_numeric is None:
            encoded = text.dictionary_encode()
            distinct = (value.as_py() for value in encoded.dictionary)
            self.is_numeric = mostly_numerals(distinct, encoded.indices.to_numpy(), self.missing)
        if self.is_numeric and stored is not None:
            is_text = np.isnan(stored)
            typed = self.missing.from_numerals(pc.if_else(is_text, text, None), self.numerals, at)
            return np.where(is_text, typed, self.missing.from_numbers(stored))
        if self.is_numeric:
            return self.missing.from_numerals(text, self.numerals, at)
        encoded = text.dictionary_encode()
        values = tuple(map(trimmed, encoded.dictionary.to_pylist()))
        labels = Labels(encoded.indices.to_numpy().astype(np.intp), values, decimal=self.decimal)
        return self.missing.from_labels(labels)


def is_blank(row: Row) -> bool:
    return not "".join(row).strip()


class GridTable(Table):
    """Finds the header, then reads each column as numbers or labels. Subclasses supply the cells."""

    path: Path

    def __init__(
        self, path: Path, rows: Sequence[Row], options: ReadOptions, delimiter: str = ",", first_row: int = 1
    ) -> None:
        self.path, self.options, self.delimiter = path, options, delimiter
        if (width := max(map(len, rows), default=0)) > MAX_FILE_COLUMNS:
            raise MaskedGLMError(
                f"{path} has a row of {width:,} cells, and the limit is {MAX_FILE_COLUMNS:,}. Export only the columns "
                "that you need."
            )
        header = find_header(rows) if options.header_row is None else options.header_row - first_row
        if header is None or not 0 <= header < len(rows) or is_blank(rows[header]):
            raise MaskedGLMError(
                f"{path} is empty or has no row of column names. Add one, or point to it with --header-row "
                "(in Python, open_table(path, header_row=1))."
            )
        self.header_position = header
        self.sample = rows[header + 1 :]
        self._told: set[str] = set()
        super().__init__(map(trimmed, rows[header]))

    @property
    def header_is_guessed(self) -> bool:
        return self.options.header_row is None

    def cells(self, positions: Sequence[int]) -> Iterator[Cells]:
        raise NotImplementedError

    def tell(self, message: str) -> None:
        """Warn once, however many passes are made."""
        if message not in self._told:
            warn(message, DataWarning)
            self._told.add(message)

    def _is_row(self, row: Row) -> bool:
        """A blank line is a row only where blanking a cell could make one: in a table of one column."""
        return not is_blank(row) or (self.options.keep_empty_rows and (len(row) > 1 or len(self.header) == 1))

    def gather(self, rows: Sequence[Row], numbers: Sequence[int], positions: Sequence[int]) -> Iterator[Cells]:
        """Pick columns from rows of any length."""
        width, step = len(self.header), chunk_rows(len(positions))
        kept = [index for index, row in enumerate(rows) if self._is_row(row)]
        for index in kept:
            if len(rows[index]) > width and not is_blank(rows[index][width:]):
                raise MaskedGLMError(
                    f"Row {numbers[index]} of {self.path} has {len(rows[index])} cells, but the header has {width}. "
                    f"Put quotes around any cell that contains {self.delimiter!r}."
                )
        for start in range(0, len(kept), step):
            part = kept[start : start + step]
            columns = [[rows[i][column] if column < len(rows[i]) else "" for i in part] for column in positions]
            yield self._as_cells(columns, [numbers[index] for index in part])

    def _as_cells(self, columns: list[list[str]], numbers: Sequence[int]) -> Cells:
        return Cells([pa.array(column, pa.string()) for column in columns], numbers)

    def without_notes(self, rows: Sequence[Row], numbers: Sequence[int]) -> Sequence[Row]:
        """Cut notes and totals from the last rows of the file, with the empty rows that set them apart."""
        filled = _without_blank_end(rows)
        last = filled[-SAMPLE_ROWS:]
        # In a short file the sample holds the last rows too, and a note would be taken for a repeated label.
        others = _without_blank_end(self.sample)[:-NOTE_SEARCH_ROWS]
        end = len(filled) - count_notes(last, self._width(), others)
        notes = [index for index in range(end, len(filled)) if not is_blank(filled[index])]
        if notes:
            start = next(cell.strip() for cell in rows[notes[0]] if cell.strip())
            self.tell(
                f"{self.path.name}: row {numbers[notes[0]]} ({start[:40]!r}) and any below it were taken for "
                "notes or totals, and left out."
            )
            return _without_blank_end(rows[:end])
        if sum(map(self._is_row, rows[len(filled) :])) > 1:
            self.tell(
                f"{self.path.name} ends in empty rows, which count as people whose values are all missing. If they "
                "are not people, delete them."
            )
        return rows

    def _width(self) -> int:
        used = {column for row in self.sample for column, cell in enumerate(row) if cell.strip()}
        return len(used & set(range(len(self.header))))

    def chunks(self, wanted: ColumnTypes) -> Iterator[Chunk]:
        readers = {name: _TextColumn(name, hint, self.options, self.delimiter) for name, hint in wanted.items()}
        empty = True
        for cells in self.cells([self.header.index(name) for name in wanted]):
            empty = False
            yield self._chunk(cells, readers)
        if empty:
            raise MaskedGLMError(f"{self.path} has column names but no rows.")

    def _chunk(self, cells: Cells, readers: dict[str, _TextColumn]) -> Chunk:
        def at(row: int) -> str:
            return f"row {cells.numbers[row]} of {self.path}"

        return {
            name: reader.read(cells.columns[index], cells.stored[index] if cells.stored else None, at)
            for index, (name, reader) in enumerate(readers.items())
        }


def _without_blank_end(rows: Sequence[Row]) -> Sequence[Row]:
    end = len(rows)
    while end and is_blank(rows[end - 1]):
        end -= 1
    return rows[:end]
