"""Excel and OpenDocument workbooks."""

import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from maskedglm.errors import DataWarning, MaskedGLMError, listing, require, unknown_name, warn
from maskedglm.tables.damage import check_expansion, reading
from maskedglm.tables.grid import SAMPLE_ROWS, Cells, GridTable
from maskedglm.tables.sheet_sizes import measure_safely
from maskedglm.tables.table import ReadOptions

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
# A sheet may span this many cells, or this many times those that are filled.
FREE_SHEET_CELLS = 500_000
MAX_SPARSENESS = 100
_CELL_BYTES = 32


class _StoredNumber(str):
    """The text of a numeric cell. No decimal mark applies to it."""

    __slots__ = ()


def _text(cell: object) -> str:
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return str(cell)
    return _StoredNumber(int(cell) if float(cell).is_integer() else cell)


def _too_sparse(path: Path) -> MaskedGLMError:
    return MaskedGLMError(
        f"{path} has a sheet that is far larger than its contents, as when a stray cell lies far below or beside "
        "the table. Delete the rows and columns outside the table, or save it as CSV."
    )


def measure_workbook(calamine: Any, path: Path, named: str | None) -> dict[str, Any] | None:
    """The sheets' names and sizes, before any is loaded. None if one is too large to measure."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_expansion(path, sum(member.file_size for member in archive.infolist()))
    book = measure_safely(calamine, path, named)
    if book is not None and named is not None and named not in book["names"]:
        raise unknown_name(named, book["names"], "sheet")
    return book


def _chosen_sheet(calamine: Any, path: Path, named: str | None) -> str:
    book = measure_workbook(calamine, path, named)
    if book is None:
        raise _too_sparse(path)
    sizes = {name: size for name, size in book["sizes"].items() if size[0]}
    if not sizes:
        raise MaskedGLMError(
            f"{path} is empty where it was read. Name a sheet, hidden or not, with --sheet or open_table(path, "
            f"sheet=...). Its sheets are {listing(book['names'])}."
        )
    # A short first sheet is a cover page.
    tallest = max(height for height, _, _ in sizes.values())
    chosen = next(name for name, (height, _, _) in sizes.items() if 2 * height >= tallest)
    height, width, filled = sizes[chosen]
    if height * width > max(FREE_SHEET_CELLS, MAX_SPARSENESS * filled):
        raise _too_sparse(path)
    # A sheet can state once that a cell is repeated a million times.
    check_expansion(path, _CELL_BYTES * filled)
    if len(sizes) > 1:
        warn(
            f"{path.name} has the sheets {listing(sizes)}, and {chosen!r} was read. Choose with --sheet, or "
            "open_table(path, sheet=...).",
            DataWarning,
        )
    return str(chosen)


class SheetTable(GridTable):
    """One sheet, read whole: a sheet holds about a million rows at most."""

    first_row = 1

    def __init__(self, path: Path, options: ReadOptions) -> None:
        calamine = require("python_calamine", "excel", "Reading Excel files")
        with reading(path, "a workbook"):
            name = _chosen_sheet(calamine, path, options.sheet)
            sheet = calamine.CalamineWorkbook.from_path(str(path)).get_sheet_by_name(name)
            # Equal cells share one text.
            text = lru_cache(2**16, typed=True)(_text)
            self.rows = [list(map(text, row)) for row in sheet.to_python(skip_empty_area=True)]
        self.first_row = sheet.start[0] + 1
        sample = self.rows[: SAMPLE_ROWS + max((options.header_row or 0) - self.first_row, 0)]
        super().__init__(path, sample, options, first_row=self.first_row)

    def _as_cells(self, columns: list[list[str]], numbers: Sequence[int]) -> Cells:
        stored = [[float(cell) if isinstance(cell, _StoredNumber) else np.nan for cell in cells] for cells in columns]
        return replace(super()._as_cells(columns, numbers), stored=list(map(np.array, stored)))

    def cells(self, positions: Sequence[int]) -> Iterator[Cells]:
        start = self.header_position + 1
        numbers = range(self.first_row + start, self.first_row + len(self.rows))
        return self.gather(self.without_notes(self.rows[start:], numbers), numbers, positions)
