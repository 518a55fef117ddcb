"""
Table 1 against pandas on the wide tables: error with exact sums, coverage at ε = 1, and time.

    python -m benchmarks.table_one FOLDER [RESAMPLES]
"""

import math
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import maskedglm as mg
from benchmarks.common import quiet, release_of, report
from benchmarks.workloads import WIDE, Workload, load

# The outcome, and a factor with small groups.
GROUPINGS = {"nhanes_wide": ("hypertension", "race"), "vote_wide": ("votetrump", "racef")}
KEYS = ["variable", "level", "group", "statistic"]


def _statistics(
    column: pd.Series, levels: list | None, base: pd.Series | None
) -> dict[tuple[str, str], float]:
    """By level and statistic. `base` is the group that standardised differences are against."""
    values = column.dropna()
    found = {("", "missing"): column.isna().mean()}
    if levels is None:
        quartiles = dict(
            zip(["q1", "median", "q3"], values.quantile([0.25, 0.5, 0.75]), strict=True)
        )
        found |= {
            ("", name): value
            for name, value in {"mean": values.mean(), "sd": values.std(), **quartiles}.items()
        }
    for level in levels or []:
        found |= {
            (str(level), "count"): (values == level).sum(),
            (str(level), "share"): (values == level).mean(),
        }
    for level in (levels or [""]) if base is not None else []:
        one, other = (1.0 * (part == level) if levels else part for part in (values, base.dropna()))
        if pooled := (one.var(ddof=0) + other.var(ddof=0)) / 2:
            found[str(level), "smd"] = (one.mean() - other.mean()) / math.sqrt(pooled)
    return found


def raw_table_one(raw: pd.DataFrame, bounds: dict, levels: dict, by: str) -> pd.Series:
    """What pandas gives on the clipped rows. A column with neither bounds nor levels is 0/1."""
    groups = {
        "Overall": raw,
        **{str(level): raw[raw[by] == level] for level in levels.get(by, [0, 1])},
    }
    found = {(by, "", group, "n"): len(rows) for group, rows in groups.items()}
    for name in raw.columns.drop(by):
        columns = [
            rows[name].clip(*bounds[name]) if name in bounds else rows[name]
            for rows in groups.values()
        ]
        for position, (group, column) in enumerate(zip(groups, columns, strict=True)):
            own = None if name in bounds else levels.get(name, [0, 1])
            statistics = _statistics(column, own, columns[1] if position > 1 else None)
            found |= {
                (name, level, group, statistic): value
                for (level, statistic), value in statistics.items()
            }
    return pd.Series(found, name="truth").rename_axis(KEYS)


def beside(truth: pd.Series, release: mg.Release, by: str) -> pd.DataFrame:
    """The tidy table, with the raw value of each figure."""
    return (
        mg.table_one(release, by=by)
        .table.fillna({"level": ""})
        .join(truth, on=KEYS)
        .dropna(subset="truth")
    )


def exact_errors(workload: Workload, by: str) -> pd.Series:
    """The largest error of each statistic, as a share of the variable's range."""
    truth = raw_table_one(workload.raw, workload.bounds, workload.levels, by)
    table = beside(truth, release_of(workload, math.inf), by)
    widths = (
        table["variable"]
        .map({name: high - low for name, (low, high) in workload.bounds.items()})
        .fillna(1)
    )
    widths = widths.where(~table["statistic"].isin(["missing", "smd"]), 1)
    widths = widths.where(~table["statistic"].isin(["n", "count"]), len(workload.raw))
    return (
        ((table["estimate"] - table["truth"]).abs() / widths)
        .groupby(table["statistic"], sort=False)
        .max()
    )


def resampled(workload: Workload, by: str, runs: int) -> pd.DataFrame:
    """Each figure of each resample's release at ε = 1, and if it `covers` the whole table's."""
    truth, tables = raw_table_one(workload.raw, workload.bounds, workload.levels, by), []
    for seed in range(runs):
        rows = workload.resample(seed).raw
        tables.append(beside(truth, release_of(replace(workload, raw=rows), 1, seed), by))
    table = pd.concat(tables, ignore_index=True)
    # The number of all rows is public, so it has no interval to test.
    table = table[(table["statistic"] != "n") | (table["group"] != "Overall")]
    return table.assign(covers=table["truth"].between(table["lower"], table["upper"]))


def _cpu_time(work: Callable[[mg.Release], object], path: Path) -> float:
    """The best of five, each on a release that was just opened, so that no law is cached."""
    times = []
    for _ in range(5):
        release, start = mg.read_release(path), time.process_time()
        work(release)
        times.append(time.process_time() - start)
    return min(times)


def timings(workload: Workload, by: str) -> pd.Series:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "release.json"
        release_of(workload, 1).save(path)
        fits = [
            _cpu_time(lambda release, f=f: mg.logit(f, release).fit(), path)
            for f in workload.formulas
        ]
        table = _cpu_time(lambda release: mg.table_one(release, list(workload.raw), by=by), path)
    fit = float(np.median(fits))
    return pd.Series({"table_one_seconds": table, "median_fit_seconds": fit, "ratio": table / fit})


def main(folder: Path, runs: int) -> None:
    quiet()
    warnings.simplefilter("ignore", mg.AssumptionWarning)
    rows = []
    for name in WIDE:
        workload = load(folder, name)
        for by in GROUPINGS[name]:
            table = resampled(workload, by, runs)
            by_figure = table.groupby(KEYS, sort=False)["covers"].mean()
            measures = {
                "largest_exact_error": exact_errors(workload, by),
                "coverage": table.groupby("statistic", sort=False)["covers"].mean(),
                "least_coverage": by_figure.groupby("statistic", sort=False).min(),
            }
            if by == "hypertension":
                measures["time"] = timings(workload, by)
            rows += [
                (name, by, measure, *item)
                for measure, values in measures.items()
                for item in values.items()
            ]
    report(pd.DataFrame(rows, columns=["data", "by", "measure", "statistic", "value"]), "table_one")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 100)
