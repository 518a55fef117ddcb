"""Read a codebook, and report all of its mistakes at once."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from maskedglm.errors import MaskedGLMError
from maskedglm.messages import Argument, Call, joined
from maskedglm.schema.codebook.codebook import Codebook
from maskedglm.schema.codebook.entry import Entry, Mistake, refusal
from maskedglm.schema.codebook.grid import Grid, frame_grid, text_grid, workbook_grid
from maskedglm.schema.codebook.layout import Layout, Record
from maskedglm.schema.codebook.lists import unquoted
from maskedglm.schema.codebook.ranges import Numerals
from maskedglm.schema.codebook.rows import RowReader, plain_text
from maskedglm.schema.codebook.terms import expanded, lacks_bounds, looks_like_term, parents_of
from maskedglm.schema.codebook.vocabulary import TICKS
from maskedglm.tables.opening import existing_file
from maskedglm.tables.sheets import WORKBOOKS


def read_codebook(
    source: Any,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Codebook:
    """
    Read a codebook: a sheet with one row for each variable or declared term.

    Its columns are name, label, unit, type, bounds (or min and max), levels, missing, recode and
    release, in any order. Every mistake is reported at once, with its row and column.

    Parameters
    ----------
    source : path, DataFrame or Codebook
        A CSV, TSV, Excel or OpenDocument file.
    encoding, delimiter : str, optional
        For a text file, where they cannot be told from it.
    decimal : {".", ","}, optional
        The decimal mark, to settle numbers such as 1,500.
    sheet : str, optional
        For a workbook in which several sheets look like codebooks.

    Returns
    -------
    Codebook

    Examples
    --------
    >>> import pandas as pd
    >>> import maskedglm as mg
    >>> rows = {"name": ["age", "smoker"], "bounds": ["18-80", ""], "levels": ["", "0=No; 1=Yes"]}
    >>> mg.read_codebook(pd.DataFrame(rows))
    Codebook: 2 of 2 variables released.
      age     number   18 to 80
      smoker  factor   2 levels, base No
    """
    if decimal not in (None, ".", ","):
        raise MaskedGLMError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    if isinstance(source, Codebook):
        _refuse_options(
            "a Codebook", encoding=encoding, delimiter=delimiter, decimal=decimal, sheet=sheet
        )
        return source
    grid, origin = _grid(source, encoding, delimiter, sheet)
    layout = Layout(grid, origin)
    rows = _read_rows(layout.records, Numerals(decimal, grid.delimiter == ";"))
    if mistakes := [*layout.mistakes, *_mistakes(rows)]:
        raise refusal(origin, mistakes, layout.columns)
    if not rows:
        raise MaskedGLMError(f"{origin} has headings but no rows. Add one for each variable.")
    return Codebook(tuple(row.entry for row in rows), origin, layout.columns)


def _refuse_options(what: str, **options: str | None) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise MaskedGLMError(
            "The option ",
            joined(", ", map(Argument, given)),
            f" does not apply to {what}. Leave it out.",
        )


def _grid(
    source: Any, encoding: str | None, delimiter: str | None, sheet: str | None
) -> tuple[Grid, str]:
    if isinstance(source, pd.DataFrame):
        _refuse_options("a data frame", encoding=encoding, delimiter=delimiter, sheet=sheet)
        return frame_grid(source), "The codebook"
    if not isinstance(source, str | os.PathLike):
        raise MaskedGLMError(
            "A codebook must be a path, a data frame or the result of ",
            Call("read_codebook"),
            f", not a {type(source).__name__}.",
        )
    path = existing_file(source)
    if path.suffix.lower() in WORKBOOKS:
        _refuse_options("a workbook", encoding=encoding, delimiter=delimiter)
        return workbook_grid(path, sheet), f"The codebook {path}"
    _refuse_options("a text file", sheet=sheet)
    return text_grid(path, encoding, delimiter), f"The codebook {path}"


def _read_rows(records: Sequence[Record], numerals: Numerals) -> list[RowReader]:
    names = {unquoted(record["name"]) for record in records}
    # Where the rows to release are ticked, the others are blank.
    answers = {plain_text(record["release"]).casefold() for record in records} - {""}
    blank_is_no = bool(answers) and answers <= TICKS

    def typed(record: Record) -> Record:
        is_open = not plain_text(record["type"]) and not plain_text(record["levels"])
        is_term = is_open and looks_like_term(unquoted(record["name"]), names)
        return replace(record, cells=record.cells | {"type": "term"}) if is_term else record

    return [RowReader(typed(record), numerals, blank_is_no) for record in records]


def _mistakes(rows: Sequence[RowReader]) -> Iterator[Mistake]:
    variables = {row.name: row for row in rows if not row.entry.is_term}
    needed: set[str] = set()
    first_rows: dict[str, int] = {}
    for row in rows:
        entry = row.entry
        if row.name and first_rows.setdefault(row.name, entry.row) != entry.row:
            yield Mistake(
                entry.row,
                "name",
                row.name,
                f"Row {first_rows[row.name]} has that name too. Keep one.",
            )
        if entry.is_term and entry.release and row.name:
            try:
                needed.update(parents_of(entry.name))
                yield from _term_mistakes(row, variables)
            except MaskedGLMError as error:
                yield Mistake(entry.row, "name", row.name, error.message)
    for row in rows:
        yield from row.mistakes
        if row.name and (row.entry.release or row.name in needed):
            yield from row.flaws


def _term_mistakes(row: RowReader, variables: Mapping[str, RowReader]) -> Iterator[Mistake]:
    entries: dict[str, Entry] = {name: variable.entry for name, variable in variables.items()}
    terms = expanded(row.entry, entries)
    parents = [variables[name] for name in parents_of(row.name)]
    if row.flaws or any(parent.flaws or parent.entry.confirm for parent in parents):
        return
    if lacks_bounds(terms, [parent.entry for parent in parents]):
        problem = (
            "This term needs bounds of its own, on its own scale: for log(bmi), 2.7 to 4.1, say."
        )
        yield Mistake(row.entry.row, "bounds", row.name, problem)
