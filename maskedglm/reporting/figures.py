"""What the figures share."""

import os
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from maskedglm.errors import MaskedGLMError
from maskedglm.escaping import plot_text, terminal_text
from maskedglm.release.files.atomic import draft

# Journals refuse Type 3 fonts and outlined letters, which are matplotlib's defaults.
_REAL_TEXT = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
FONT_SIZE = 9
# In inches, at that size.
LINE_HEIGHT = 0.16
# In an inch of narrow letters.
_MOST_CHARACTERS = 18


class PaperFigure(Figure):
    """A figure that keeps its text as text in vector files."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with mpl.rc_context(_REAL_TEXT):
            super().savefig(*args, **options)


def new_axes(width: float, height: float) -> Any:
    axes = plt.figure(
        figsize=(width, height), layout="constrained", FigureClass=PaperFigure
    ).subplots()
    axes.tick_params(labelsize=FONT_SIZE)
    return axes


def width_of(texts: Iterable[str]) -> float:
    """The width of the widest line, in inches."""
    font = FontProperties(size=FONT_SIZE)
    lines = [line for text in texts for line in text.splitlines()]
    return (
        max(
            (text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines),
            default=0,
        )
        / 72
    )


def wrapped(text: str, inches: float) -> str:
    """Users' text, on lines no wider than this."""
    characters = round(_MOST_CHARACTERS * inches)
    while (
        width_of(lines := textwrap.wrap(terminal_text(text), characters, break_on_hyphens=False))
        > inches
    ):
        characters -= 2
    return "\n".join(map(plot_text, lines))


def save_figure(figure: Any, path: str | os.PathLike[str]) -> None:
    """
    Write any figure, whole or not at all: with real text if the ending is a vector format, or else
    at 300 dpi.
    """
    path = Path(path).expanduser()
    kind = path.suffix.lower().removeprefix(".")
    if kind not in figure.canvas.get_supported_filetypes():
        raise MaskedGLMError(
            f"Cannot tell a figure's format from {path.name!r}. End it in .pdf, .svg or .png."
        )
    try:
        with mpl.rc_context(_REAL_TEXT), draft(path) as pending:
            figure.savefig(pending.file, format=kind, dpi=300)
            pending.publish()
    except OSError as error:
        raise MaskedGLMError(
            f"Cannot write {path}: {error.strerror}. Choose another place."
        ) from None
