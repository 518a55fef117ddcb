"""What the studies share."""

import multiprocessing
import os
import re
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import maskedglm as mg
from benchmarks.workloads import Workload

RESULTS = Path(__file__).parent / "results"


def quiet() -> None:
    """The studies make weak and seeded releases on purpose."""
    for category in (mg.WeakSignalWarning, mg.PrivacyWarning, mg.DataWarning, mg.AssumptionWarning):
        warnings.simplefilter("ignore", category)


def in_parallel(task: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
    """Each job has its own seed, so the results do not depend on the number of processes."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(mp_context=context, initializer=quiet) as pool:
        return list(pool.map(task, *zip(*jobs, strict=True)))


def best_time(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_mb(status: str) -> float:
    """A process's peak memory, from the text of its /proc/self/status."""
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6


def covers(intervals: pd.DataFrame, truth: Any) -> pd.Series:
    return (intervals[0] <= truth) & (truth <= intervals[1])


def report(table: pd.DataFrame, name: str) -> None:
    """Print a table, and keep it in results/."""
    table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")
    print(table.to_string(index=False, float_format="{:.4g}".format, max_rows=80), end="\n\n")


def mixed_table(nobs: int, numbers: int, levels: Iterable[int] = (), seed: int = 0) -> pd.DataFrame:
    """Correlated normal, uniform and skewed x0…, uneven factors f0…, and a logistic outcome y."""
    generator, levels = np.random.default_rng(seed), list(levels)
    own = generator.normal(size=(numbers + len(levels), nobs))
    latent = (own + 0.7 * generator.normal(size=nobs)) / 1.22
    shapes: list[Any] = [np.asarray, ndtr, lambda column: np.exp(column / 2)]
    table: dict[str, Any] = {f"x{k}": shapes[k % 3](latent[k]) for k in range(numbers)}
    for k, count in enumerate(levels):
        codes = np.minimum(ndtr(latent[numbers + k]) ** 1.5 * count, count - 1).astype(int)
        table[f"f{k}"] = pd.Categorical.from_codes(codes, list("abcdefghij"[:count]))
    slopes = generator.normal(0, min(0.35, len(latent) ** -0.5), len(latent))
    return pd.DataFrame({"y": 1 * (generator.random(nobs) < expit(slopes @ latent - 1)), **table})


def everything_on(table: pd.DataFrame) -> str:
    return f"{table.columns[0]} ~ {' + '.join(table.columns[1:])}"


def release_of(table: Workload, epsilon: float, seed: int = 0, **options: Any) -> mg.Release:
    """A Gaussian release of all a workload's variables."""
    declared = {"bounds": table.bounds, "levels": table.levels} | options
    return mg.mask(table.raw, **declared, epsilon=epsilon, mechanism="gaussian", seed=seed)
