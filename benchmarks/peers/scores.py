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
    """One model fitted to one release. `model` counts from 0, and times are CPU seconds."""

    estimator: str
    model: int
    error: float
    coverage: float
    width: float
    release_seconds: float
    fit_seconds: float
    settings: str = ""


class Estimate(NamedTuple):
    """Coefficients and the two ends of their 95% intervals, under patsy's names."""

    slopes: pd.Series
    intervals: pd.DataFrame


class Released(NamedTuple):
    """One release. `estimate` takes a logistic formula, and gives None if the fit fails."""

    estimate: Callable[[str], Estimate | None]
    settings: str


# The error, coverage and width of a fit that was refused or did not converge.
FAILED = (np.inf, 0.0, np.nan)


def accuracy(
    reference: RawFit, slopes: pd.Series, intervals: pd.DataFrame, truth: pd.Series | None = None
) -> tuple[float, float, float]:
    """
    The error, the share of intervals that include `truth`, and their median relative width.

    Error and width are against `reference`, whose slopes are also the default `truth`.
    """
    names = reference.slopes.index
    low, high = intervals.loc[names].to_numpy().T
    raw_low, raw_high = reference.mle.conf_int().loc[names].to_numpy().T
    truth = reference.slopes if truth is None else truth[names]
    covered = (low <= truth) & (truth <= high)
    return reference.error(slopes), covered.mean(), np.median((high - low) / (raw_high - raw_low))


def findings(reference: RawFit, estimate: Estimate | None) -> tuple[int, int]:
    """The number of raw slopes with p < 0.001, and of those still significant with that sign."""
    clear = reference.slopes[reference.mle.pvalues[reference.slopes.index] < 0.001]
    if estimate is None:
        return len(clear), 0
    low, high = estimate.intervals.loc[clear.index].to_numpy().T
    return len(clear), int(np.where(clear > 0, low > 0, high < 0).sum())


def timed(
    work: Callable[..., Result], *arguments: object, **options: object
) -> tuple[Result, float]:
    """The result and its CPU time, which other work disturbs less than the clock's."""
    start = process_time()
    return work(*arguments, **options), process_time() - start
