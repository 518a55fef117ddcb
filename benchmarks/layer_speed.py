"""
Time a release from a CSV file with no subgroup, with one, and with three.

The target is that three layers take at most twice as long as one. A release with no subgroup has
one layer too, of one stratum, so both ratios are given.
"""

import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import maskedglm as mg
from benchmarks.common import best_time, mixed_table, quiet, report

SUBGROUPS = ["f0", "x0 >= 0.5", "f1"]
NUMBERS, LEVELS = 8, (2, 2, 2, 2, 2, 2, 2, 2, 3, 4, 5)


def timed(nobs: int, folder: Path) -> dict[str, float]:
    """Seconds, for 20 variables."""
    table, path = mixed_table(nobs, NUMBERS, LEVELS).round(3), folder / "table.csv"
    table.to_csv(path, index=False)
    levels = {f"f{k}": list("abcde"[:count]) for k, count in enumerate(LEVELS)} | {"y": [0, 1]}
    bounds = {f"x{k}": (-5, 12) for k in range(NUMBERS)}
    release = partial(mg.mask, path, bounds=bounds, levels=levels, epsilon=1, mechanism="gaussian")
    none, one, three = (best_time(partial(release, subgroups=SUBGROUPS[:k]), 3) for k in (0, 1, 3))
    times = {"rows": nobs, "no_subgroup": none, "one": one, "three": three}
    return times | {"three_over_one": three / one, "three_over_none": three / none}


if __name__ == "__main__":
    quiet()
    with tempfile.TemporaryDirectory() as folder:
        rows = [timed(nobs, Path(folder)) for nobs in (10_000, 60_000, 1_000_000)]
    report(pd.DataFrame(rows), "layer_speed")
