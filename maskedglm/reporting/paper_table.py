"""A table for a paper, as text, CSV, LaTeX and HTML."""

import os
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from maskedglm.errors import MaskedGLMError
from maskedglm.escaping import terminal_text
from maskedglm.release.files.atomic import draft
from maskedglm.reporting import render
from maskedglm.reporting.latex import latex_table
from maskedglm.reporting.report import csv_lines

# It starts the label of a row that belongs under a heading.
INDENT = "  "
# It stands for a figure that the release cannot give.
ABSENT = "–"


def fixed(value: float, places: int) -> str:
    """
    With no minus before a zero. Thousands are marked from five digits on, so that a year reads as
    one.
    """
    return f"{round(value, places) + 0.0:{',' * int(abs(value) >= 1e4)}.{places}f}"


@dataclass(frozen=True, eq=False, repr=False)
class PaperTable:
    """
    Attributes
    ----------
    title : str
    header : list of str
    rows : list of list of str
        The cells as they are printed. The first of each row is its label.
    notes : list of str
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]

    def as_text(self) -> str:
        """The table in aligned columns, with its notes."""
        cells = [list(map(terminal_text, row)) for row in [self.header, *self.rows]]
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        header, *lines = (
            "  ".join([label.ljust(first), *map(str.rjust, rest, widths)]) for label, *rest in cells
        )
        width = len(header)
        notes = (
            textwrap.fill(
                terminal_text(note),
                min(max(width, 78), 110),
                subsequent_indent="  ",
                break_on_hyphens=False,
            )
            for note in self.notes
        )
        table = [terminal_text(self.title), "=" * width, header, "-" * width, *lines, "=" * width]
        return "\n".join([*map(str.rstrip, table), *notes])

    def as_csv(self) -> str:
        """
        The header, the printed cells, and then a row for each note. `table` has the unrounded
        numbers.
        """
        # A spreadsheet would take "-0.2 ± 0.1" for a formula, unless it has a true minus sign.
        rows = [
            [label, *(re.sub(r"^-(?=\d.* )", "−", cell) for cell in rest)]
            for label, *rest in self.rows
        ]
        notes = [[note, *[""] * (len(self.header) - 1)] for note in self.notes]
        return csv_lines([self.header, *rows, *notes])

    def as_latex(self) -> str:
        """
        `table` environments that need no package. A table too large for a page is continued in
        another.
        """
        return latex_table(self.title, self.header, self.rows, self.notes)

    def as_html(self) -> str:
        """A `table` element, and a paragraph for each note."""
        return render("reporting/templates/paper_table.html", table=self, indent=INDENT)

    def reworded(self, wording: Callable[[str], str]) -> Self:
        """A copy with each note put through `wording`, which spells it for the shell or for R."""
        return replace(self, notes=[wording(note) for note in self.notes])

    def save(self, path: str | os.PathLike[str]) -> None:
        """
        Write the table, whole or not at all.

        Parameters
        ----------
        path : path
            The ending chooses the format: .txt, .csv, .tex or .html.
        """
        path = Path(path).expanduser()
        # Without the mark or the tag, Excel and browsers misread UTF-8.
        formats = {
            ".txt": ("", self.as_text),
            ".csv": ("\ufeff", self.as_csv),
            ".tex": ("", self.as_latex),
            ".html": ('<!DOCTYPE html>\n<meta charset="utf-8">\n', self.as_html),
        }
        if path.suffix.lower() not in formats:
            raise MaskedGLMError(
                f"Cannot tell a table's format from {path.name!r}. End it in {', '.join(formats)}."
            )
        start, write = formats[path.suffix.lower()]
        try:
            with draft(path) as pending:
                pending.file.write(f"{start}{write()}\n".encode())
                pending.publish()
        except OSError as error:
            raise MaskedGLMError(
                f"Cannot write {path}: {error.strerror}. Choose another place."
            ) from None

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
