"""
The Gaussian mechanism on real tables at ε = 1: error, coverage and width. Pass their folder.

Error is against the raw-data fit, over releases of the table itself. Coverage needs the sampling
error too, so there each release is of a resample of the table's rows, and the truth is the whole
table's estimate.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

import maskedglm as mg
from benchmarks.common import covers, in_parallel, release_of, report
from benchmarks.workloads import NARROW, WIDE, RawFit, Workload, load

RELEASES, RESAMPLES = 40, 100


def one_release(table: Workload, seed: int) -> mg.Release:
    return release_of(table.resample(seed), 1, seed)


def three_sites(table: Workload, seed: int) -> mg.Release:
    rows = table.resample(seed).raw
    sites = [replace(table, raw=rows[site::3]) for site in range(3)]
    return mg.pool([release_of(site, 1, 3 * seed + k) for k, site in enumerate(sites)])


def released_twice(table: Workload, seed: int) -> mg.Release:
    rows = table.resample(seed)
    return mg.pool(
        [release_of(rows, 1, 2 * seed), release_of(rows, 0.5, 2 * seed + 1)], people="same"
    )


def errors(table: Workload, fits: list[RawFit], releases: int) -> pd.DataFrame:
    """A row for each model and release; release 0 has exact sums."""
    rows = []
    for seed in range(releases + 1):
        released = release_of(table, 1 if seed else math.inf, seed)
        rows += [
            (raw.formula, seed, raw.error(mg.logit(raw.formula, released).fit().params))
            for raw in fits
        ]
    return pd.DataFrame(rows, columns=["model", "release", "error"])


def intervals(
    table: Workload, make: Callable[[Workload, int], mg.Release], resamples: int
) -> pd.DataFrame:
    """A row for each slope and resample."""
    parts = []
    for seed in range(resamples):
        released = make(table, 1000 + seed)
        for raw in table.fits:
            fit = mg.logit(raw.formula, released).fit()
            covered = covers(fit.conf_int().loc[raw.slopes.index], raw.slopes)
            width = fit.bse[raw.bse.index] / raw.bse
            parts.append(pd.DataFrame({"model": raw.formula, "covered": covered, "width": width}))
    return pd.concat(parts)


def _summary(found: pd.DataFrame, ends: pd.DataFrame | None = None) -> dict[str, float]:
    exact, noisy = found[found["release"] == 0]["error"], found[found["release"] > 0]["error"]
    accuracy = {
        "exact_error": exact.median(),
        "worst_exact_error": exact.max(),
        "error": noisy.median(),
    }
    return accuracy | ({} if ends is None else _coverage(ends))


def _coverage(ends: pd.DataFrame) -> dict[str, float]:
    return {"coverage": ends["covered"].mean(), "width": ends["width"].median()}


def study(
    folder: Path, name: str, releases: int = RELEASES, resamples: int = RESAMPLES
) -> pd.DataFrame:
    table = load(folder, name)
    found = errors(table, table.fits, releases)
    ends = intervals(table, one_release, resamples)
    rows = [{"model": "all"} | _summary(found, ends)]
    if name in WIDE:
        rows += [
            {"model": f} | _summary(found[found["model"] == f], ends[ends["model"] == f])
            for f in table.formulas
        ]
        for label, make in [
            ("all, three sites pooled", three_sites),
            ("all, two releases pooled", released_twice),
        ]:
            rows.append({"model": label} | _coverage(intervals(table, make, resamples // 2)))
    return pd.DataFrame(rows).assign(data=name)


if __name__ == "__main__":
    tables = pd.concat(in_parallel(study, [(Path(sys.argv[1]), name) for name in [*WIDE, *NARROW]]))
    report(tables[["data", *tables.columns.drop("data")]], "gaussian")
