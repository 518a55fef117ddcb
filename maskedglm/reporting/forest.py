"""Forest plots."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker

from maskedglm.escaping import plot_text

_MARKERS = "osD^v<>P"
# Log odds ratios past this are drawn as arrows.
_FURTHEST = np.log(1e4)


def forest_plot(series: Mapping[str, pd.DataFrame], title: str, interval: str, odds: bool, ax: Any = None) -> Any:
    """Draw tables of `estimate`, `lower` and `upper` by term. With `odds`, they are log odds ratios."""
    tables = {label: table.drop(index="Intercept", errors="ignore") for label, table in series.items()}
    terms = list(dict.fromkeys(term for table in tables.values() for term in table.index))
    if ax is None:
        height = min(1.5 + len(terms) * (0.25 + 0.12 * len(tables)), 60)
        _, ax = plt.subplots(figsize=(8 + 1.5 * (len(tables) > 1), height), layout="constrained")
    values = np.concatenate(
        [[0.0], *(table[["estimate", "lower", "upper"]].to_numpy().ravel() for table in tables.values())]
    )
    values = values[np.isfinite(values)].clip(-_FURTHEST, _FURTHEST) if odds else values[np.isfinite(values)]
    margin = 0.08 * (np.ptp(values) or 1)
    low, high = values.min() - margin, values.max() + margin
    place = np.exp if odds else np.asarray

    handles = []
    for position, table in enumerate(tables.values()):
        rows = np.array([terms.index(term) for term in table.index]) + 0.7 * ((position + 0.5) / len(tables) - 0.5)
        colour, inside = f"C{position}", table.clip(low, high)
        ax.hlines(rows, place(inside["lower"]), place(inside["upper"]), colour, linewidth=1.5)
        points = place(table["estimate"].where(table["estimate"].between(low, high)))
        handles += ax.plot(points, rows, _MARKERS[position % len(_MARKERS)], color=colour, markersize=4.5)
        for beyond, edge, arrow in [(table["lower"] < low, low, "<"), (table["upper"] > high, high, ">")]:
            ax.plot(place(np.full(beyond.sum(), edge)), rows[beyond], arrow, color=colour, clip_on=False)
    ax.axvline(place(0.0), color="grey", linewidth=0.8, zorder=0)
    if odds:
        _odds_axis(ax, high - low)
    unbounded = "; arrows: unbounded" if any(np.isinf(table["upper"]).any() for table in tables.values()) else ""
    ax.set(xlim=place([low, high]), ylim=(len(terms) - 0.5, -0.5), title=plot_text(title))
    ax.set_xlabel(f"{'Odds ratio' if odds else 'Coefficient'} ({interval}{unbounded})")
    ax.set_yticks(range(len(terms)), [plot_text(term) for term in terms])
    ax.spines[["top", "right"]].set_visible(False)
    if len(tables) > 1:
        ax.legend(handles, map(plot_text, tables), frameon=False, loc="upper left", bbox_to_anchor=(1.01, 1))
    return ax.figure


def _odds_axis(ax: Any, log_width: float) -> None:
    ax.set_xscale("log")
    if log_width < 1.5:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6))
    else:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if log_width < 6 else (1,)))
    ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
