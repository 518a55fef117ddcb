"""Write a codebook so that a spreadsheet leaves it alone, and it reads back the same."""

import io
import re
from collections.abc import Sequence

from maskedglm.errors import require
from maskedglm.escaping import csv_text
from maskedglm.schema.codebook.entry import FIELDS, FORMAT_VERSION, Entry
from maskedglm.schema.codebook.lists import levels_text, missing_text, quoted, recode_text, unquoted
from maskedglm.schema.codebook.ranges import number_text


def cells_of(entry: Entry) -> dict[str, str]:
    return {
        "name": entry.name if unquoted(entry.name) == entry.name else quoted(entry.name),
        "label": entry.label,
        "unit": entry.unit,
        "type": entry.type,
        "bounds": " to ".join(map(number_text, entry.bounds or ())),
        "levels": levels_text(entry.levels, entry.codes),
        "missing": missing_text(entry.missing),
        "recode": recode_text(entry.recode),
        "release": "yes" if entry.release else "no",
        "confirm": entry.confirm,
    }


def rows_of(entries: Sequence[Entry]) -> list[list[str]]:
    """
    The headings, then the entries. Text that starts as if it had been guarded gets a guard of its
    own.
    """
    optional = {
        "confirm": any(entry.confirm for entry in entries),
        "recode": any(entry.recode for entry in entries),
    }
    fields = [field for field in FIELDS if optional.get(field, True)]
    # An older maskedglm would pass over the recodes, so it is made to refuse a codebook that has
    # any.
    version = FORMAT_VERSION if optional["recode"] else 1
    rows = [[cells[field] for field in fields] + [str(version)] for cells in map(cells_of, entries)]
    return [
        [*fields, "format_version"],
        *([re.sub(r"^(?='+\s*[-=+@])", "'", cell) for cell in row] for row in rows),
    ]


def _csv_cell(text: str) -> str:
    # Some spreadsheets split at semicolons too.
    text = csv_text(text)
    return quoted(text) if re.search('[,;\t"\r\n]', text) else text


def csv_bytes(entries: Sequence[Entry]) -> bytes:
    text = "".join(",".join(map(_csv_cell, row)) + "\n" for row in rows_of(entries))
    # Without the byte-order mark, Excel takes UTF-8 for the local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def workbook_bytes(entries: Sequence[Entry]) -> bytes:
    book = require("openpyxl", "excel", "Writing Excel files").Workbook()
    sheet, file = book.active, io.BytesIO()
    sheet.title, sheet.freeze_panes = "codebook", "B2"
    for row in rows_of(entries):
        sheet.append(row)
    for column in sheet.columns:
        widest = max(len(cell.value) for cell in column)
        sheet.column_dimensions[column[0].column_letter].width = min(max(widest + 2, 12), 60)
        for cell in column:
            # As text, a cell is never a formula, and 1-5 typed into it stays a range.
            cell.data_type, cell.number_format = "s", "@"
    book.save(file)
    return file.getvalue()
