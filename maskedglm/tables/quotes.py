"""Split delimited text into rows, where a quoted cell may hold delimiters and line ends."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

import numpy as np

from maskedglm.limits import MAX_LINE_BYTES
from maskedglm.tables.layout import ColumnShapes, Row

_QUOTE = ord('"')


def last_row_end(text: bytes, delimiters: str) -> int:
    """Just past the last line end that is outside quotes, or 0. `text` starts at a row's start."""
    newline = b"\n" if b"\n" in text else b"\r"
    end = text.rfind(newline) + 1
    if text.find(b'"', 0, end) < 0:
        return end
    characters = np.frombuffer(b"\n" + text[:end], np.uint8)
    edges = np.flatnonzero(np.diff(characters == _QUOTE))
    before, last = edges[::2], edges[1::2]
    # An even run of quotes changes nothing. An odd one closes a quoted cell, or opens one at a
    # cell's start. So after an odd run anywhere else, as in 5'10", the text is outside quotes.
    before = before[(last - before) % 2 == 1]
    at_start = np.isin(characters[before], list(b"\r\n" + delimiters.encode()))
    order = np.arange(len(before))
    opens = (order - np.maximum.accumulate(np.where(at_start, -1, order))) % 2 == 1
    line_ends = np.flatnonzero(characters[1:] == newline[0])
    outside = line_ends[~np.append(False, opens)[np.searchsorted(before, line_ends)]]
    return int(outside[-1]) + 1 if len(outside) else 0


@contextmanager
def _long_cells() -> Iterator[None]:
    """The csv module has one limit for the whole program, so it is put back."""
    previous = csv.field_size_limit(4 * MAX_LINE_BYTES)
    try:
        yield
    finally:
        csv.field_size_limit(previous)


def lines_of(text: str) -> Iterator[str]:
    return io.StringIO(text, newline="")


def split_rows(
    lines: Iterable[str], delimiter: str, most: int | None = None
) -> tuple[list[list[str]], list[int]]:
    """Rows, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=delimiter)
    rows, ends = [], []
    with _long_cells():
        for row in islice(reader, most):
            rows.append(row)
            ends.append(reader.line_num)
    return rows, ends


def _is_well_quoted(lines: Sequence[str], delimiter: str) -> bool:
    # Some programs leave spaces after a closing quote.
    tight = [line.replace('" ', '"') if delimiter != " " else line for line in lines]
    try:
        with _long_cells():
            next(csv.reader(tight, delimiter=delimiter, strict=True))
    except csv.Error:
        return False
    return True


def has_stray_quote(
    row: Row, lines: Sequence[str], delimiter: str, width: int, shapes: ColumnShapes
) -> bool:
    """
    Whether a row is only what it is because a quote, meant as text, joined cells or the rows of two
    people.
    """
    if len(lines) == 1:
        is_short = len(row) < width == lines[0].count(delimiter) + 1
        return is_short and shapes.could_be_row(lines[0].rstrip("\r\n").split(delimiter))
    if not _is_well_quoted(lines, delimiter):
        return True
    # A quoted comment can have as many delimiters in a line as a row has, but not the columns'
    # kinds of value.
    rows = 0
    for line in lines:
        readings = [line.rstrip("\r\n").split(delimiter), *split_rows([line], delimiter)[0]]
        rows += any(len(cells) == width and shapes.could_be_row(cells) for cells in readings)
        if rows == 2:
            return True
    return False


def first_cell_ends_in_quote(text: bytes, delimiter: str) -> bool:
    """
    Whether a line starts with an unquoted cell such as 5'10", as the last line of a quoted first
    cell does too.
    """
    if b'"' not in text:
        return False
    mark = re.escape(delimiter.encode())
    return (
        re.search(rb'\n[^"\n%b][^\n%b]*"(?![^\r\n%b])' % (mark, mark, mark), b"\n" + text)
        is not None
    )


def may_join_rows(lines: Sequence[str], delimiter: str, width: int, shapes: ColumnShapes) -> bool:
    """
    Whether a row's quotes, sound as they are, could take in another person's row or be taken in by
    one.

    A quoted first cell of several lines always ends in a line that looks like a row. That is let
    through, so a row of one line that could close such a cell is not.
    """
    if len(lines) == 1:
        return first_cell_ends_in_quote(lines[0].encode(), delimiter)
    later = [line.rstrip("\r\n").split(delimiter) for line in lines[1:]]
    if later[-1][0].endswith('"'):
        later.pop()
    return width > 1 and any(len(cells) == width and shapes.could_be_row(cells) for cells in later)
