"""The manual's tables, from whatever rows are there so far."""

from pathlib import Path

import pandas as pd

from benchmarks.peers.runs import CONTENDERS, results_file
from benchmarks.workloads import NARROW, WIDE

# The title of each measure, and the format of its figures.
MEASURES = {
    "error": ("Median error", ".3f"),
    "coverage": ("Share of 95% intervals that hold the raw estimate", ".0%"),
    "width": ("Median interval width, over the raw fit's", ".2f"),
    "release_seconds": ("Median CPU seconds to release", ".3g"),
    "fit_seconds": ("Median CPU seconds to fit a model", ".2g"),
    "failures": ("Fits that failed", ".0f"),
    "runs": ("Runs", ".0f"),
}


def cells(rows: pd.DataFrame) -> pd.DataFrame:
    """Each measure for each table, ε and estimator, over all its runs and models."""
    return rows.groupby(["data", "epsilon", "estimator"]).agg(
        error=("error", "median"),
        coverage=("coverage", "mean"),
        width=("width", "median"),
        release_seconds=("release_seconds", "median"),
        fit_seconds=("fit_seconds", "median"),
        failures=("error", lambda errors: (errors == float("inf")).sum()),
        runs=("seed", "nunique"),
    )


def markdown(measure: pd.Series, estimators: list[str], style: str) -> str:
    """A row for each table and ε, and a column for each estimator that has this measure."""
    table = measure.dropna().unstack("estimator")
    columns = [name for name in estimators if name in table]
    lines = [["Table", "ε", *columns], ["---"] * (len(columns) + 2)]
    order = (*WIDE, *NARROW)
    for data, epsilon in sorted(table.index, key=lambda key: (order.index(key[0]), key[1])):
        figures = table.loc[(data, epsilon), columns]
        texts = ["" if pd.isna(figure) else format(figure, style) for figure in figures]
        lines.append([data, f"{epsilon:g}", *texts])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def summary(results: Path) -> str:
    paths = [results_file(results, name) for name in reversed(CONTENDERS)]
    if not any(path.exists() for path in paths):
        return f"{results} holds no results yet."
    rows = pd.concat([pd.read_csv(path) for path in paths if path.exists()])
    table, estimators = cells(rows), list(rows.estimator.unique())
    binned = table.index.get_level_values("estimator").str.startswith("binning")
    parts = [(title, table[~binned][name], style) for name, (title, style) in MEASURES.items()]
    parts.append(("Median error from binning alone, with no noise", table[binned].error, ".3f"))
    return "\n\n".join(
        f"{title}\n\n{markdown(measure, estimators, style)}"
        for title, measure, style in parts
        if measure.notna().any()
    )
