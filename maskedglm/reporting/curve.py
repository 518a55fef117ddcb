"""An adjusted risk or mean against one variable."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker

from maskedglm.reporting.figures import COLOURS, FONT_SIZE, LINE_HEIGHT, new_axes, width_of, wrapped


def curve_plot(
    table: pd.DataFrame, variable: str, measure: str, is_share: bool, ax: Any = None
) -> Any:
    """Draw `estimate` against the table's numeric index, in a band from `lower` to `upper`."""
    across, up = wrapped(variable, 4), wrapped(measure, 2.8)
    ax = (
        new_axes(5 + LINE_HEIGHT * up.count("\n"), 3.4 + LINE_HEIGHT * across.count("\n"))
        if ax is None
        else ax
    )
    ax.plot(table.index, table["estimate"], color=COLOURS[0])
    ax.fill_between(
        table.index, table["lower"], table["upper"], color=COLOURS[0], alpha=0.2, linewidth=0
    )
    ax.margins(x=0)
    ax.grid(axis="y", color="0.9", linewidth=0.6)
    if is_share:
        ax.set_ylim(bottom=min(0, table["lower"].min()))
        ax.yaxis.set_major_formatter(_percent)
    return _finished(ax, across, up)


def points_plot(
    table: pd.DataFrame, variable: str, measure: str, is_share: bool, ax: Any = None
) -> Any:
    """
    Draw a point and an interval for each row, one under another, so that long levels stay legible.
    """
    labels = [wrapped(str(level), 2.2) for level in table.index]
    rows = np.arange(len(table))
    across, up = wrapped(measure, 3.2), wrapped(variable, 1.6)
    if ax is None:
        width = 3.9 + width_of(labels)
        height = max(
            LINE_HEIGHT * len(table) * (max(label.count("\n") for label in labels) + 1.8), 1.6
        )
        ax = new_axes(
            width + LINE_HEIGHT * up.count("\n"),
            min(height + 0.8 + LINE_HEIGHT * across.count("\n"), 150),
        )
    ax.plot(table["estimate"], rows, "o", color=COLOURS[0], markersize=4.5)
    ax.hlines(rows, table["lower"], table["upper"], COLOURS[0], linewidth=1.2)
    ax.set_yticks(rows, labels)
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.grid(axis="x", color="0.9", linewidth=0.6)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    if is_share:
        ax.set_xlim(min(0, table["lower"].min()), 1.05 * table["upper"].max())
        ax.xaxis.set_major_formatter(_percent)
    return _finished(ax, across, up)


def _percent(share: float, _: object) -> str:
    return f"{round(100 * share, 8):g}%"


def _finished(ax: Any, across: str, up: str) -> Any:
    ax.set_xlabel(across, fontsize=FONT_SIZE)
    ax.set_ylabel(up, fontsize=FONT_SIZE)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax.figure
