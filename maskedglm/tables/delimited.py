"""CSV and TSV files. Arrow parses regular blocks; the csv module takes those with blank or ragged rows."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from maskedglm.errors import MaskedGLMError
from maskedglm.tables.grid import MAX_FILE_COLUMNS, SAMPLE_ROWS, Cells, GridTable, is_blank
from maskedglm.tables.layout import ColumnShapes, Row
from maskedglm.tables.numerals import is_numeral
from maskedglm.tables.quotes import has_stray_quote, last_row_end, lines_of, split_rows
from maskedglm.tables.table import ReadOptions
from maskedglm.tables.text_blocks import text_blocks

_DELIMITERS = "\t;|,"
_IRREGULAR_BYTES = 2**19


def _find_delimiter(text: str) -> str:
    """The delimiter that splits most rows into equally many cells."""
    if declared := re.match(r'"?sep=(.)"?\r?\n', text):
        return declared.group(1)

    def regularity(delimiter: str) -> float:
        rows = [row for row in split_rows(lines_of(text), delimiter, SAMPLE_ROWS)[0] if not is_blank(row)]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # One column of numbers with decimal commas has no names to split.
        named = any(len(row) > 1 and not all(map(is_numeral, row[:MAX_FILE_COLUMNS])) for row in rows)
        return max(widths.values()) / len(rows) if named else 0

    scores = {delimiter: regularity(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else "\t"


def _count_lines(block: bytes) -> int:
    return block.count(b"\n") or block.count(b"\r")


class DelimitedTable(GridTable):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        block, _ = next(text_blocks(path, options.encoding, options.delimiter or _DELIMITERS, lambda _: None))
        text = block.decode()
        delimiter = options.delimiter or _find_delimiter(text)
        rows, ends = split_rows(lines_of(text), delimiter, SAMPLE_ROWS + (options.header_row or 0))
        super().__init__(path, rows, options, delimiter)
        self.header_lines = ends[self.header_position]
        lines = [line.encode() for line in islice(lines_of(text), self.header_lines + 1)]
        self.header_bytes = sum(map(len, lines[: self.header_lines]))
        if self._has_unnamed_row_names(quoted=lines[-1].startswith(b'"')):
            self.header.insert(0, "")

    def _has_unnamed_row_names(self, quoted: bool) -> bool:
        """R's write.table starts each row with its name, and leaves that column out of the header."""
        rows = [row for row in self.sample if row]
        longer = all(len(row) == len(self.header) + 1 for row in rows) and any(row[-1] for row in rows)
        return longer and (quoted or self.delimiter != ",") and len({row[0] for row in rows}) == len(rows)

    def cells(self, positions: Sequence[int]) -> Iterator[Cells]:
        skip, line = self.header_bytes, self.header_lines
        for block, is_last in text_blocks(self.path, self.options.encoding, self.delimiter, self.tell):
            block, skip = block[skip:], 0
            tail = b""
            if is_last:
                block, tail = self._split_tail(block)
            yield from self._body(block, positions, line)
            line += _count_lines(block)
            if tail:
                yield from self._irregular(tail, positions, line, True)

    def _body(self, block: bytes, positions: Sequence[int], line: int) -> Iterator[Cells]:
        """The csv module is slow and takes much memory, so a long block is cut down before it gets any."""
        if not block:
            return
        if regular := self._regular(block, positions, line, _count_lines(block)):
            yield regular
            return
        for part in self._parts(block):
            regular = self._regular(part, positions, line, _count_lines(part))
            yield from [regular] if regular else self._irregular(part, positions, line, False)
            line += _count_lines(part)

    def _parts(self, block: bytes) -> Iterator[bytes]:
        start, size = 0, _IRREGULAR_BYTES
        while len(block) - start > size:
            end = last_row_end(block[start : start + size], self.delimiter)
            if end:
                yield block[start : start + end]
            start, size = start + end, _IRREGULAR_BYTES if end else 2 * size
        yield block[start:]

    def _split_tail(self, block: bytes) -> tuple[bytes, bytes]:
        """Set the last rows apart, to be searched for notes."""
        if len(self.header) > 1 or not self.options.keep_empty_rows:
            block = block.rstrip(b"\r\n")
        if block.count(b"\n") < 2 * SAMPLE_ROWS:
            return b"", block
        start = last_row_end(block.rsplit(b"\n", SAMPLE_ROWS)[0], self.delimiter)
        return block[:start], block[start:]

    def _regular(self, block: bytes, positions: Sequence[int], line: int, lines: int) -> Cells | None:
        names = [str(position) for position in range(len(self.header))]
        chosen = [names[position] for position in positions]
        blank_lines_count = self.options.keep_empty_rows and len(names) == 1
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter, newlines_in_values=True, ignore_empty_lines=not blank_lines_count
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(chosen, pa.string()), include_columns=chosen, check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        columns = [column.combine_chunks() for column in table.columns]
        if table.num_rows != lines or (not self.options.keep_empty_rows and self._has_blank_row(block, columns[0])):
            return None
        return Cells(columns, range(line + 1, line + 1 + lines))

    def _has_blank_row(self, block: bytes, column: pa.Array) -> bool:
        blank = self.delimiter.encode() * (len(self.header) - 1)
        if not pc.any(pc.equal(column, "")).as_py():
            return False
        return any(b"\n" + blank + end in b"\n" + block for end in (b"\n", b"\r"))

    def _irregular(self, block: bytes, positions: Sequence[int], line: int, is_last: bool) -> Iterator[Cells]:
        lines = list(lines_of(block.decode()))
        rows, ends = split_rows(lines, self.delimiter)
        starts = [0, *ends[:-1]]
        if b'"' in block:
            self._check_quotes(rows, [lines[start:end] for start, end in zip(starts, ends, strict=True)], line)
        numbers = [line + start + 1 for start in starts]
        return self.gather(self.without_notes(rows, numbers) if is_last else rows, numbers, positions)

    def _check_quotes(self, rows: Sequence[Row], lines_by_row: Sequence[Sequence[str]], line: int) -> None:
        width, shapes = len(self.header), ColumnShapes(self.sample)
        for row, lines in zip(rows, lines_by_row, strict=True):
            if has_stray_quote(row, lines, self.delimiter, width, shapes):
                raise MaskedGLMError(
                    f"Row {line + 1} of {self.path} opens a quote that it does not close in the same cell, so cells "
                    'or rows would be joined. Remove that quote, or double it inside a quoted cell: """".'
                )
            line += len(lines)
