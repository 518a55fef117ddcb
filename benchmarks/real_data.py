"""
The matrix mechanism's error against the raw-data MLE, on real tables.

Pass the folder of the tables, which docs/evidence.md lists. With no folder, it runs on the one
table that ships with the package.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import maskedglm as mg
from benchmarks.common import covers, in_parallel, report
from benchmarks.workloads import MANY_CLASSES, NARROW, narrow

SHIPPED = Path(mg.datasets.__file__).parent


class Benchmark:
    """A narrow table, with the raw-data fit of its one model."""

    def __init__(self, folder: Path, name: str, many_classes: bool = False) -> None:
        workload = narrow(folder, name, many_classes)
        self.raw, self.bounds, self.reference = workload.raw, workload.bounds, workload.fits[0]

    def score(self, release: mg.Release, method: str) -> tuple[float, float, float]:
        """The error, the share of Wald intervals that include the raw MLE, and signal strength."""
        reference = self.reference
        model = mg.mnlogit if reference.slopes.ndim > 1 else mg.logit
        try:
            fit = model(reference.formula, release).fit(method)
        except mg.MaskedGLMError:
            return np.inf, 0.0, np.nan
        intervals = fit.conf_int()
        intervals = intervals[intervals.index.get_level_values(-1) != "Intercept"]
        slopes = np.asarray(fit.params.drop(index="Intercept", errors="ignore"))
        covered = covers(intervals, np.asarray(reference.slopes).T.ravel())
        return reference.error(slopes), covered.mean(), fit.signal_strength


def run(
    folder: Path, name: str, epsilon: float, runs: int, many_classes: bool = False
) -> pd.DataFrame:
    """Infinite `epsilon` is no noise. A failed fit has an infinite error and covers nothing."""
    benchmark = Benchmark(folder, name, many_classes)
    rows = []
    noisy = epsilon < np.inf
    for seed in range(runs if noisy else 1):
        options = {
            "bounds": benchmark.bounds,
            "seed": seed,
            **({"epsilon": epsilon} if noisy else {"sigma": 0}),
        }
        release = mg.mask(benchmark.raw, **options)
        methods = [
            "cls",
            "maxent",
            *(["naive_ls", "naive_mle"] if noisy and not many_classes else []),
        ]
        scores = {method: benchmark.score(release, method) for method in methods}
        if noisy and not many_classes:
            scores["cls_published"] = benchmark.score(
                mg.mask(benchmark.raw, accountant="published", **options), "cls"
            )
        rows += [(name, epsilon, estimator, *score) for estimator, score in scores.items()]
    table = pd.DataFrame(
        rows, columns=["data", "epsilon", "estimator", "error", "contains", "strength"]
    )
    return (
        table.groupby(["data", "epsilon", "estimator"], sort=False)
        .agg(
            median_error=("error", "median"),
            contains_mle=("contains", "mean"),
            signal_strength=("strength", "median"),
            failures=("error", lambda errors: np.isinf(errors).sum()),
        )
        .reset_index()
    )


def main(folder: Path) -> None:
    for name, models, many_classes in [
        ("real_data", NARROW, False),
        ("real_data_mnlogit", MANY_CLASSES, True),
    ]:
        present = [model for model in models if (folder / f"{model}.csv.gz").exists()]
        jobs = list(product([folder], present, [np.inf, 5, 1, 0.5], [100], [many_classes]))
        if jobs:
            report(pd.concat(in_parallel(run, jobs)), name)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else SHIPPED)
