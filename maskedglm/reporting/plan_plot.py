"""The picture of a plan."""

import textwrap
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.lines import Line2D

from maskedglm.escaping import plot_text
from maskedglm.estimators.noisy_moments import WEAK_SIGNAL

_NAMES = {"nobs": "Rows", "epsilon": "ε"}


def plan_plot(table: pd.DataFrame, target: float) -> Any:
    """A row of panels for each formula."""
    if "formula" not in table:
        figure = plt.figure(figsize=(12, 4.6), layout="constrained")
        _draw(figure, table, target)
        return figure
    models = list(table.groupby("formula", sort=False))
    figure = plt.figure(figsize=(12, 4.8 * len(models)), layout="constrained")
    for part, (formula, rows) in zip(figure.subfigures(len(models)), models, strict=True):
        part.suptitle(plot_text(textwrap.fill(formula, 110)))
        _draw(part, rows, target)
    return figure


def _draw(figure: Any, table: pd.DataFrame, target: float) -> None:
    """
    Three panels against whichever of n and ε has more values: a colour a term, a dash for the
    other.
    """
    along, across = "nobs", "epsilon"
    if table["nobs"].nunique() < table["epsilon"].nunique():
        along, across = across, along
    table = table[np.isfinite(table[along])]
    errors, power, strength = figure.subplots(1, 3)
    colours = {term: f"C{k}" for k, term in enumerate(table["term"].unique())}
    dashes = dict(
        zip(table[across].unique(), cycle(["-o", "--s", ":^", "-.v", "-D", "--x"]), strict=False)
    )
    handles = [
        Line2D([], [], color=colour, label=plot_text(term)) for term, colour in colours.items()
    ]
    for value, rows in table.groupby(across):
        for term, line in rows.groupby("term"):
            errors.plot(
                line[along], line["std_error"], dashes[value], color=colours[term], markersize=4
            )
            power.plot(line[along], line["power"], dashes[value], color=colours[term], markersize=4)
        label = f"ε = {value:g}" if across == "epsilon" else f"{value:,} rows"
        handles += strength.plot(
            line[along],
            line["signal_strength"],
            dashes[value],
            color="black",
            markersize=4,
            label=label,
        )
    power.axhline(target, color="grey", linewidth=0.8)
    strength.axhline(WEAK_SIGNAL, color="grey", linewidth=0.8)
    errors.set(title="Standard error", yscale="log")
    power.set(title=f"Power (line: {target:g})", ylim=(0, 1.03))
    strength.set(title=f"Signal strength (weak below {WEAK_SIGNAL:g})", yscale="log")
    for panel in (errors, power, strength):
        panel.set(xscale="log", xlabel=_NAMES[along])
        ticks = table[along].unique()
        panel.set_xticks(ticks[:: (len(ticks) + 4) // 5])
        panel.xaxis.set_major_formatter(
            ticker.StrMethodFormatter("{x:,.0f}" if along == "nobs" else "{x:g}")
        )
        panel.xaxis.set_minor_locator(ticker.NullLocator())
        panel.spines[["top", "right"]].set_visible(False)
    for panel in (errors, strength):
        panel.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        panel.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        panel.yaxis.set_minor_formatter(ticker.NullFormatter())
    figure.legend(
        handles=handles, loc="outside lower center", ncols=4, frameon=False, handlelength=3
    )
