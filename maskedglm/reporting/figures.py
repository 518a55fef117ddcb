"""What the figures share."""

import os
import textwrap
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from maskedglm.errors import MaskedGLMError
from maskedglm.escaping import plot_text, terminal_text
from maskedglm.release.files.atomic import draft

# Journals refuse Type 3 fonts and outlined letters, which are matplotlib's defaults.
_REAL_TEXT = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
FONT_SIZE = 9
# In inches, at that size.
CHARACTER_WIDTH, LINE_HEIGHT = 0.072, 0.16


class PaperFigure(Figure):
    """A figure that keeps its text as text in vector files."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with mpl.rc_context(_REAL_TEXT):
            super().savefig(*args, **options)


def new_axes(width: float, height: float) -> Any:
    axes = plt.figure(figsize=(width, height), layout="constrained", FigureClass=PaperFigure).subplots()
    axes.tick_params(labelsize=FONT_SIZE)
    return axes


def wrapped(text: str, width: int) -> str:
    """Users' text, on lines of at most `width` characters."""
    return "\n".join(map(plot_text, textwrap.wrap(terminal_text(text), width, break_on_hyphens=False)))


def save_figure(figure: Any, path: str | os.PathLike[str]) -> None:
    """Write any figure, whole or not at all: with real text if the ending is a vector format, or else at 300 dpi."""
    path = Path(path).expanduser()
    kind = path.suffix.lower().removeprefix(".")
    if kind not in figure.canvas.get_supported_filetypes():
        raise MaskedGLMError(f"Cannot tell a figure's format from {path.name!r}. End it in .pdf, .svg or .png.")
    try:
        with mpl.rc_context(_REAL_TEXT), draft(path) as pending:
            figure.savefig(pending.file, format=kind, dpi=300)
            pending.publish()
    except OSError as error:
        raise MaskedGLMError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
