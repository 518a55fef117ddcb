"""
CSV and TSV files. Arrow parses regular blocks; the csv module takes those with blank or ragged
rows.
"""

import codecs
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from maskedglm.errors import MaskedGLMError
from maskedglm.messages import Message
from maskedglm.tables.cells import (
    MAX_FILE_COLUMNS,
    SAMPLE_ROWS,
    CellBlock,
    CellTable,
    is_blank,
    last_person,
)
from maskedglm.tables.layout import (
    TITLE_ROWS,
    ColumnShapes,
    Row,
    first_cell_ends_in_quote,
    has_names,
    has_stray_quote,
    may_join_rows,
    row_names_by_width,
    settled_header,
)
from maskedglm.tables.numerals import is_numeral
from maskedglm.tables.table import Guess, ReadOptions, reading_option
from maskedglm.tables.unpacking import last_row_end, lines_of, split_rows, text_blocks

_DELIMITERS = "\t;|,"
_IRREGULAR_BYTES = 2**19


def _stated_delimiter(text: str) -> str | None:
    """That of a first line such as sep=;"""
    stated = re.match(r'"?sep=(.)"?\r?\n', text)
    return stated[1] if stated else None


def _find_delimiter(text: str) -> str:
    """The delimiter that splits most rows into equally many cells."""

    def regularity(delimiter: str) -> float:
        rows = [
            row
            for row in split_rows(lines_of(text), delimiter, SAMPLE_ROWS)[0]
            if not is_blank(row)
        ]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # One column of numbers with decimal commas has no names to split.
        named = any(
            len(row) > 1 and not all(map(is_numeral, row[:MAX_FILE_COLUMNS])) for row in rows
        )
        return max(widths.values()) / len(rows) if named else 0

    scores = {delimiter: regularity(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else "\t"


def _count_lines(block: bytes) -> int:
    return block.count(b"\n") or block.count(b"\r")


def _leading_text(path: Path, options: ReadOptions) -> str:
    block, _ = next(
        text_blocks(path, options.encoding, options.delimiter or _DELIMITERS, lambda _: None)
    )
    return block.decode()


@dataclass
class _Progress:
    """
    How much of the file has been read. A row is several lines if a quoted cell has line ends in it.
    """

    lines: int
    rows: int
    is_past_last_row: bool = False


class DelimitedTable(CellTable):
    """A text file, which is read again from the disk on each pass."""

    # How the header's line ends, which is how every row's should.
    line_end = b"\n"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        text = _leading_text(path, options)
        self._lay_out(text, options.delimiter or _stated_delimiter(text) or _find_delimiter(text))

    def _lay_out(self, text: str, delimiter: str, header: int | None = None) -> None:
        rows, ends = split_rows(
            lines_of(text), delimiter, SAMPLE_ROWS + (self.options.header_row or 0)
        )
        super().__init__(self.path, rows, self.options, delimiter, header)
        self.header_lines = ends[self.header_position]
        lines = [line.encode() for line in islice(lines_of(text), self.header_lines + 1)]
        self.header_bytes = sum(map(len, lines[: self.header_lines]))
        self.line_end = b"\r" if lines[self.header_lines - 1].endswith(b"\r") else b"\n"
        self.guesses = ()
        if self._has_row_names(quoted=lines[-1].startswith(b'"')):
            self.header.insert(0, "")

    def _has_row_names(self, quoted: bool) -> bool:
        """
        R's write.table starts each row with its name, and leaves that column out of the header.
        """
        if self.options.row_names is not None:
            # R's write.csv gives that column an empty name.
            return self.options.row_names and bool(self.header[0])
        shown = row_names_by_width(self.header, self.sample)
        is_likely = quoted or self.delimiter != ","
        if shown is False or (shown and is_likely):
            return bool(shown)
        self.guesses += (
            Guess(
                f"The rows of {self.path} have one cell more than its header, so the place of "
                "each column is in doubt.",
                Message(
                    "If each row starts with a row name, as R's write.table writes it, say so: ",
                    reading_option(row_names=True),
                    ". If each ends in a spare delimiter: ",
                    reading_option(row_names=False),
                    ".",
                ),
            ),
        )
        return is_likely and any(row[-1] for row in self.sample if len(row) > len(self.header))

    def _locate(self, names: Collection[str]) -> None:
        text = _leading_text(self.path, self.options)
        matches = self._rows_with(names, text)
        header = settled_header(sorted(matches), self.header_position, names)
        if header is None:
            self._lay_out(text, self.delimiter, self.header_position)
            self.guesses += (self._header_guess(),)
            return
        delimiter, width = matches[header]
        if (names and width > 1) or delimiter == self.delimiter:
            self._lay_out(text, delimiter, header)
            return
        self._lay_out(text, self.delimiter, self.header_position)
        shown = "tab" if self.delimiter == "\t" else self.delimiter
        self.guesses += (
            Guess(
                f"The rows of {self.path} seem to be split by {shown!r}, but its header does not "
                "show that.",
                Message(
                    "Name the delimiter, which is 'tab' for a single column: ",
                    reading_option(delimiter=shown),
                    ".",
                ),
            ),
        )

    def _rows_with(self, names: Collection[str], text: str) -> dict[int, tuple[str, int]]:
        """
        The leading rows that have the names. For each, the delimiter that gives it most cells, and
        how many.
        """
        stated, declared = _stated_delimiter(text), self.options.header_row
        first = declared - 1 if declared else int(stated is not None)
        matches: dict[int, tuple[str, int]] = {}
        for delimiter in self.options.delimiter or stated or _DELIMITERS:
            rows, _ = split_rows(lines_of(text), delimiter, declared or TITLE_ROWS)
            for position, row in enumerate(rows[first:], first):
                if has_names(row, names) and len(row) > matches.get(position, ("", 0))[1]:
                    matches[position] = delimiter, len(row)
        return matches

    def cells(self, positions: Sequence[int]) -> Iterator[CellBlock]:
        """Read block by block, down to the declared last row or else to the end."""
        skip, last_row = self.header_bytes, self.options.last_row
        done = _Progress(self.header_lines, self.header_position + 1)
        for block, is_last in text_blocks(
            self.path, self.options.encoding, self.delimiter, self.tell
        ):
            block, skip = block[skip:], 0
            read = self._ending if is_last and last_row is None else self._body
            yield from read(block, positions, done)
            if done.is_past_last_row:
                return
        if last_row is not None and done.rows < last_row:
            raise MaskedGLMError(
                f"{self.path} has {done.rows:,} rows, counting its header, so its last row is not "
                f"{last_row:,}. Check that number, and that the file is whole."
            )

    def _body(self, block: bytes, positions: Sequence[int], done: _Progress) -> Iterator[CellBlock]:
        """
        The csv module is slow and takes much memory, so a long block is cut down before it gets
        any.
        """
        if not block:
            return
        if regular := self._by_arrow(block, positions, done):
            yield regular
            return
        for part in self._parts(block):
            regular = self._by_arrow(part, positions, done)
            yield from [regular] if regular else self._by_csv_module(part, positions, done)
            if done.is_past_last_row:
                return

    def _ending(
        self, block: bytes, positions: Sequence[int], done: _Progress
    ) -> Iterator[CellBlock]:
        """
        The last block of a file whose last row was not declared. Its own last rows are searched for
        notes.
        """
        blank_lines_count = len(self.header) == 1 and self.options.keep_empty_rows
        filled = block if blank_lines_count else block.rstrip(b"\r\n")
        start = 0
        if filled.count(b"\n") >= 2 * SAMPLE_ROWS:
            start = last_row_end(filled.rsplit(b"\n", SAMPLE_ROWS)[0], self.delimiter)
        yield from self._body(filled[:start], positions, done)
        yield from self._by_csv_module(filled[start:], positions, done, may_have_notes=True)
        # The last row's own line end makes no row.
        if len(block[len(filled) :].splitlines()) > bool(filled):
            cure = "If it is not, delete it, or name " + last_person(done.rows)
            cause = f"{self.path} ends in a blank line, which may or may not be a person."
            self.report(Guess(cause, cure, of_empty_rows=True))

    def _parts(self, block: bytes) -> Iterator[bytes]:
        start, size = 0, _IRREGULAR_BYTES
        while len(block) - start > size:
            end = last_row_end(block[start : start + size], self.delimiter)
            if end:
                yield block[start : start + end]
            start, size = start + end, _IRREGULAR_BYTES if end else 2 * size
        yield block[start:]

    def _is_plain(self, block: bytes) -> bool:
        """
        Whether Arrow would read a block just as the csv module does, with nothing in it to report.
        """
        if self.line_end == b"\r":
            mixes_line_ends = b"\n" in block
        else:
            mixes_line_ends = b"\r" in block and block.count(b"\r") != block.count(b"\r\n")
        if mixes_line_ends or block.startswith(codecs.BOM_UTF8):
            return False
        return not (self.on_guess and first_cell_ends_in_quote(block, self.delimiter))

    def _by_arrow(
        self, block: bytes, positions: Sequence[int], done: _Progress
    ) -> CellBlock | None:
        lines, last_row = _count_lines(block), self.options.last_row
        if (last_row is not None and done.rows + lines > last_row) or not self._is_plain(block):
            return None
        names = [str(position) for position in range(len(self.header))]
        chosen = [names[position] for position in positions]
        blank_lines_count = self.options.keep_empty_rows and len(names) == 1
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(block) + 1
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter,
                    newlines_in_values=True,
                    ignore_empty_lines=not blank_lines_count,
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(chosen, pa.string()),
                    include_columns=chosen,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        columns = [column.combine_chunks() for column in table.columns]
        is_line_by_line = table.num_rows == lines and block.endswith(self.line_end)
        if not is_line_by_line:
            return None
        if not self.options.keep_empty_rows and self._has_blank_row(block, columns[0]):
            return None
        numbers = range(done.lines + 1, done.lines + 1 + lines)
        done.lines += lines
        done.rows += lines
        return CellBlock(columns, numbers)

    def _has_blank_row(self, block: bytes, column: pa.Array) -> bool:
        blank = self.delimiter.encode() * (len(self.header) - 1)
        if not pc.any(pc.equal(column, "")).as_py():
            return False
        return any(b"\n" + blank + end in b"\n" + block for end in (b"\n", b"\r"))

    def _by_csv_module(
        self, block: bytes, positions: Sequence[int], done: _Progress, may_have_notes: bool = False
    ) -> Iterator[CellBlock]:
        lines = list(lines_of(block.decode()))
        rows, ends = split_rows(lines, self.delimiter)
        left = len(rows) if self.options.last_row is None else self.options.last_row - done.rows
        if len(rows) > left:
            self.check_row_below(rows[left])
            rows, ends = rows[:left], ends[:left]
            done.is_past_last_row = True
        spans = list(pairwise([0, *ends]))
        numbers = [done.lines + start + 1 for start, _ in spans]
        if b'"' in block:
            self._check_quotes(rows, [lines[start:end] for start, end in spans], numbers)
        people = self.without_notes(rows, done.rows + 1) if may_have_notes else rows
        self._check_line_ends([lines[end - 1] for end in ends], numbers)
        done.lines += len(lines)
        done.rows += len(rows)
        return self.gather(people, numbers, positions)

    def _check_line_ends(self, last_lines: Sequence[str], numbers: Sequence[int]) -> None:
        """A line end of the other kind may be part of a cell that lacks its quotes."""
        other = "\n" if self.line_end == b"\r" else "\r"
        if odd := [
            number for number, line in zip(numbers, last_lines, strict=True) if line.endswith(other)
        ]:
            cause = (
                f"Row {odd[0]} of {self.path} has another kind of line end than the header, and "
                "may be half a row."
            )
            self.report(
                Guess(cause, "Remove the line break if it is in a cell, or save the file again.")
            )

    def _check_quotes(
        self, rows: Sequence[Row], lines_by_row: Sequence[Sequence[str]], numbers: Sequence[int]
    ) -> None:
        width, shapes = len(self.header), ColumnShapes(self.sample)
        for row, lines, number in zip(rows, lines_by_row, numbers, strict=True):
            if has_stray_quote(row, lines, self.delimiter, width, shapes):
                raise MaskedGLMError(
                    f"Row {number} of {self.path} opens a quote that it does not close in the same "
                    "cell, so cells or rows would be joined. Remove that quote, or double it "
                    'inside a quoted cell: """".'
                )
            if self.on_guess and may_join_rows(lines, self.delimiter, width, shapes):
                cause = (
                    f"Row {number} of {self.path} has a quote that could join the rows of two "
                    "people."
                )
                self.report(
                    Guess(cause, "Remove the quote from that cell, and any line break in it.")
                )
