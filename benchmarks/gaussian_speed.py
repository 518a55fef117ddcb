"""The time to make and fit Gaussian releases, beside smf.logit. Pass the real tables' folder."""

import math
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import maskedglm as mg
from benchmarks.common import best_time, everything_on, mixed_table, quiet, release_of, report
from benchmarks.workloads import WIDE, RawFit, load, outer_bounds
from maskedglm.release.json_format import from_json, to_json

Row = tuple[str, float, float]


def time_mask(label: str, raw: pd.DataFrame) -> Row:
    levels = {name: list(raw[name].cat.categories) for name in raw.select_dtypes("category")}
    levels["y"] = [0, 1]
    work = partial(
        mg.mask, raw, bounds=outer_bounds(raw), levels=levels, epsilon=1, mechanism="gaussian"
    )
    return (
        label,
        best_time(work, 5),
        best_time(lambda: smf.logit(everything_on(raw), raw).fit(disp=False), 3),
    )


def time_fits(label: str, released: mg.Release, fits: list[RawFit], repeats: int = 5) -> Row:
    """The median over models. Each fit gets a newly opened release, so that it reuses nothing."""
    text = to_json(released.measurement)

    def time_ours(raw: RawFit) -> float:
        fresh = iter([mg.Release(from_json(text, "a copy"), None) for _ in range(repeats)])
        return best_time(lambda: mg.logit(raw.formula, next(fresh)).fit().bse, repeats)

    def time_theirs(raw: RawFit) -> float:
        rows = raw.mle.model.data.frame
        return best_time(lambda: smf.logit(raw.formula, rows).fit(disp=False).bse, 3)

    ours, theirs = [time_ours(raw) for raw in fits], [time_theirs(raw) for raw in fits]
    return label, float(np.median(ours)), float(np.median(theirs))


def main(folder: Path) -> None:
    quiet()
    rows = [
        time_mask("mask, 1e6 rows of 9 numbers and the outcome", mixed_table(1_000_000, 9)),
        time_mask(
            "mask, 1e6 rows of 5 numbers, 4 factors and the outcome",
            mixed_table(1_000_000, 5, (2, 3, 5, 8)),
        ),
    ]
    for name in WIDE:
        table = load(folder, name)
        rows.append(time_fits(f"median fit, {name}", release_of(table, 1), table.fits))
        larger = release_of(replace(table, raw=pd.concat([table.raw] * 20)), 1)
        label = f"median fit, {name} with 20 times the rows"
        _, seconds, _ = time_fits(label, larger, table.fits)
        rows.append((label, seconds, math.nan))
    times = pd.DataFrame(rows, columns=["work", "seconds", "smf_logit_seconds"])
    report(times.assign(ratio=times["seconds"] / times["smf_logit_seconds"]), "gaussian_speed")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
