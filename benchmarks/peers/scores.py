"""How one fit is judged, whoever made it."""

from collections.abc import Callable
from time import process_time
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from benchmarks.workloads import RawFit

DELTA = 1e-6
Result = TypeVar("Result")


class Score(NamedTuple):
    """
    One model fitted to one release. `model` counts from 0 in the table's formulas, and times are
    CPU seconds.
    """

    estimator: str
    model: int
    error: float
    coverage: float
    width: float
    release_seconds: float
    fit_seconds: float
    settings: str = ""


# The error, coverage and width of a fit that was refused or did not converge.
FAILED = (np.inf, 0.0, np.nan)


def accuracy(
    reference: RawFit, slopes: pd.Series, intervals: pd.DataFrame
) -> tuple[float, float, float]:
    """
    The error, the share of 95% intervals that hold the raw slope, and their median width over the
    raw fit's.
    """
    names = reference.slopes.index
    low, high = intervals.loc[names].to_numpy().T
    raw_low, raw_high = reference.mle.conf_int().loc[names].to_numpy().T
    covered = (low <= reference.slopes) & (reference.slopes <= high)
    return reference.error(slopes), covered.mean(), np.median((high - low) / (raw_high - raw_low))


def timed(
    work: Callable[..., Result], *arguments: object, **options: object
) -> tuple[Result, float]:
    """
    The result and its CPU time, which other work on the machine disturbs less than the clock's.
    """
    start = process_time()
    return work(*arguments, **options), process_time() - start
