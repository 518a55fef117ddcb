"""Maximum entropy's time, memory and integration error as models grow. It needs Linux."""

import multiprocessing
import time
from pathlib import Path

import numpy as np
import pandas as pd

import maskedglm as mg
from benchmarks.common import everything_on, mixed_table, peak_mb, quiet, report
from benchmarks.workloads import outer_bounds

# Rows, numeric columns, each factor's levels, and how many times too wide the bounds are.
CASES = [
    (100_000, 2, (2, 5), 1),
    (100_000, 8, (), 1),
    (1_000_000, 8, (), 1),
    (100_000, 8, (), 1000),
    (100_000, 4, (2, 3, 4, 5), 1),
    (100_000, 1, (2, 2, 3, 4, 5, 5, 10), 1),
    (100_000, 0, (5,) * 8, 1),
    (100_000, 10, (2, 3, 4, 5, 3, 4), 1),
    (100_000, 10, (2, 3, 4, 5, 3, 4), 1000),
    (1_000_000, 10, (2, 3, 4, 5, 3, 4), 1),
]


def run(nobs: int, numbers: int, levels: tuple[int, ...], widening: int) -> dict[str, object]:
    """
    With no noise, where standard errors are smallest. Reversing the terms changes every integration
    point, so the gap between the two fits checks the error that the fit reports.
    """
    quiet()
    raw = mixed_table(nobs, numbers, levels)
    spare = {name: (widening - 1) * (high - low) for name, (low, high) in outer_bounds(raw).items()}
    bounds = {
        name: (low - spare[name], high + spare[name])
        for name, (low, high) in outer_bounds(raw).items()
    }
    release = mg.mask(raw, bounds=bounds, sigma=0, seed=0)
    forwards = everything_on(raw)
    backwards = everything_on(raw[["y", *raw.columns[:0:-1]]])
    del raw
    # Imports are not part of the time.
    mg.logit("y ~ " + forwards.split()[-1], release).fit("maxent")
    start = time.perf_counter()
    fit = mg.logit(forwards, release).fit("maxent")
    seconds = time.perf_counter() - start
    again = mg.logit(backwards, release).fit("maxent")
    return {
        "nobs": nobs,
        "numbers": numbers,
        "levels": " ".join(map(str, levels)),
        "widening": widening,
        "seconds": seconds,
        "peak_mb": peak_mb(Path("/proc/self/status").read_text()),
        "reported_error": fit.integration_error,
        "observed_error": ((fit.params - again.params) / fit.bse).abs().max() / np.sqrt(2),
    }


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        report(pd.DataFrame(pool.starmap(run, CASES, chunksize=1)), "maxent")
