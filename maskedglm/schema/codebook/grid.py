"""A codebook's cells as text, from a text file, a workbook or a frame."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from maskedglm.errors import DataWarning, MaskedGLMError, listing, require, warn
from maskedglm.messages import Message, Phrase
from maskedglm.schema.codebook.lists import levels_text
from maskedglm.schema.codebook.ranges import number_text
from maskedglm.schema.codebook.vocabulary import HEADINGS, heading_key
from maskedglm.tables.damage import reading
from maskedglm.tables.labels import plain_code
from maskedglm.tables.quotes import lines_of, split_rows
from maskedglm.tables.sheets import measure_workbook
from maskedglm.tables.text_blocks import text_blocks

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_ROWS = 50
_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class Grid:
    """`first_row` is the number by which the custodian knows `rows[0]`."""

    rows: Sequence[Sequence[str]]
    delimiter: str | None = None
    first_row: int = 1

    def _headings(self, position: int) -> int:
        fields = {HEADINGS.get(heading_key(cell[:100])) for cell in self.rows[position][:200]} - {
            None,
            "remark",
        }
        return len(fields) if "name" in fields else 0

    @property
    def header(self) -> int:
        """The position of the row that is most like a codebook's headings."""
        return max(range(min(len(self.rows), _HEADER_SEARCH_ROWS)), key=self._headings, default=0)

    @property
    def likeness(self) -> int:
        return self._headings(self.header) if self.rows else 0


def _text(cell: Any) -> str:
    if isinstance(cell, dict):
        return levels_text(list(map(plain_code, cell.values())), list(map(plain_code, cell)))
    if isinstance(cell, list | tuple | np.ndarray):
        return levels_text(list(map(plain_code, cell)), ())
    if pd.isna(cell):
        return ""
    if not isinstance(cell, float | np.floating):
        return str(cell)
    # A fourth decimal shows that the point of a stored number does not mark thousands.
    return re.sub(r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\g<1>0", number_text(float(cell)))


def frame_grid(frame: pd.DataFrame) -> Grid:
    if (
        HEADINGS.get(heading_key(str(frame.index.name))) == "name"
        and frame.index.name not in frame.columns
    ):
        frame = frame.reset_index()
    rows = [list(frame.columns), *frame.astype(object).to_numpy().tolist()]
    return Grid([list(map(_text, row)) for row in rows], first_row=0)


def _or_option(what: str, **option: Any) -> Message:
    """A second cure, to end a sentence. A shell has none: its reading flags are for the table."""
    ((name, value),) = option.items()
    shown = "..." if value is ... else f'"{value}"'
    cure = f", or name {what}: read_codebook(path, {name}"
    return Message(Phrase(f"{cure}={shown}).", r=f"{cure} = {shown}).", shell="."))


def text_grid(path: Path, encoding: str | None, delimiter: str | None) -> Grid:
    def tell(_: str) -> None:
        warn(
            Message(
                f"{path.name} is not UTF-8, and was read as Windows-1252. If its labels look "
                'wrong, save it as "CSV UTF-8"',
                _or_option("the code page", encoding="cp1250"),
            ),
            DataWarning,
        )

    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '"\r\n'):
        raise MaskedGLMError(
            f"The delimiter must be one character, such as ';', not {delimiter!r}."
        )
    try:
        block, is_all = next(text_blocks(path, encoding, delimiter or _DELIMITERS, tell))
    except LookupError:
        raise MaskedGLMError(
            f"There is no encoding {encoding!r}. Try 'cp1252' or 'utf-16'."
        ) from None
    if not is_all:
        raise MaskedGLMError(f"{path} is too large for a codebook. Check that it is not the data.")
    text = block.decode()
    return max(
        (Grid(split_rows(lines_of(text), mark)[0], mark) for mark in delimiter or _DELIMITERS),
        key=lambda grid: grid.likeness,
    )


def workbook_grid(path: Path, named: str | None) -> Grid:
    """The sheet that is named, or else the only one that has a codebook's headings."""
    calamine = require("python_calamine", "excel", "Reading Excel files")
    with reading(path, "a workbook"):
        sheets = _sheets(calamine, path, named)
        book = calamine.CalamineWorkbook.from_path(str(path))
        cells = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in sheets
        }
    grids = {name: Grid([list(map(_text, row)) for row in rows]) for name, rows in cells.items()}
    likely = [name for name, grid in grids.items() if grid.likeness > 1]
    if len(likely) > 1:
        raise MaskedGLMError(
            f"In {path}, the sheets {listing(likely)} all look like codebooks. Save one on its own",
            _or_option("it", sheet=...),
        )
    return grids[likely[0]] if likely else Grid([])


def _sheets(calamine: Any, path: Path, named: str | None) -> list[str]:
    book = measure_workbook(calamine, path, named)
    if book is None:
        raise MaskedGLMError(
            f"{path} has a cell far below or beside its table. Delete it, or save the sheet as CSV."
        )
    return [
        name
        for name, (height, width, _) in book["sizes"].items()
        if 0 < height * width <= _MOST_CELLS
    ]
