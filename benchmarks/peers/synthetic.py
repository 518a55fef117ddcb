"""AIM and MST from dpmm 0.1.9. This module loads only in the peers' environment."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from dpmm.models.aim import AIM
from dpmm.models.mst import MST

from benchmarks.peers.binning import BinnedTable, pairs
from benchmarks.peers.scores import DELTA, FAILED, Score, accuracy, timed
from benchmarks.workloads import RawFit, Workload

# dpmm's defaults are 80 MB and 1,000 iterations a round for AIM, and 5,000 iterations for MST.
AIM_MEGABYTES = 0.25
AIM_ITERATIONS = 200
AIM_LAST_ITERATIONS = 1000
MST_ITERATIONS = 5000


def aim(workload: Workload, epsilon: float, seed: int, bins: int) -> Iterator[Score]:
    def train(table: BinnedTable, generator: np.random.RandomState) -> AIM:
        limits = {"max_model_size": AIM_MEGABYTES, "n_iters": AIM_ITERATIONS}
        mechanism = AIM(
            epsilon, DELTA, generator, compress=True, domain=table.domain, n_jobs=1, **limits
        )
        # Only this class takes a workload: the pipeline and AIMGM do not pass one on.
        mechanism.fit(
            table.codes, marginals_only=True, W=[(marginal, 1.0) for marginal in pairs(workload)]
        )
        # Left to itself, dpmm would start the last estimate afresh, with the iterations of one
        # round.
        mechanism.engine.iters = AIM_LAST_ITERATIONS
        mechanism.model = mechanism.engine.estimate(mechanism.measures)
        mechanism.fit_state = "trained"
        return mechanism

    settings = (
        f"megabytes={AIM_MEGABYTES} iterations={AIM_ITERATIONS} "
        f"last_iterations={AIM_LAST_ITERATIONS}"
    )
    return _scores(f"aim_{bins}", workload, seed, bins, train, settings)


aim_8, aim_16 = partial(aim, bins=8), partial(aim, bins=16)


def mst(workload: Workload, epsilon: float, seed: int) -> Iterator[Score]:
    def train(table: BinnedTable, generator: np.random.RandomState) -> MST:
        mechanism = MST(
            epsilon,
            DELTA,
            MST_ITERATIONS,
            compress=True,
            domain=table.domain,
            prng=generator,
            n_jobs=1,
        )
        mechanism.fit(table.codes)
        return mechanism

    return _scores("mst", workload, seed, 16, train, f"iterations={MST_ITERATIONS}")


def binning(workload: Workload, epsilon: float, seed: int) -> Iterator[Score]:
    """What the bins alone cost: the real rows, coded and decoded, with no noise."""
    for bins in (8, 16):
        table = BinnedTable(workload, bins)
        rows = table.decode(table.codes)
        for model, reference in enumerate(workload.fits):
            yield Score(
                f"binning_{bins}", model, *_analyse(reference, rows), np.nan, np.nan, f"bins={bins}"
            )


def _scores(
    name: str,
    workload: Workload,
    seed: int,
    bins: int,
    train: Callable[..., AIM | MST],
    settings: str,
) -> Iterator[Score]:
    def release() -> pd.DataFrame:
        table = BinnedTable(workload, bins)
        generator = np.random.RandomState(seed)
        with _seeded_and_quicker(generator):
            return table.decode(train(table, generator).generate(len(table.codes)))

    rows, release_seconds = timed(release)
    for model, reference in enumerate(workload.fits):
        quality, seconds = timed(_analyse, reference, rows)
        yield Score(name, model, *quality, release_seconds, seconds, f"bins={bins} {settings}")


def _analyse(reference: RawFit, rows: pd.DataFrame) -> tuple[float, float, float]:
    """
    Fit the rows as if they were real. A level that separates the outcome leaves the other slopes
    standing.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit = RawFit(reference.formula, rows)
    except np.linalg.LinAlgError:
        return FAILED
    return accuracy(reference, fit.slopes, fit.mle.conf_int())


def _logsumexp(values: np.ndarray, axis: tuple[int, ...] | None = None) -> np.ndarray:
    top = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(values - top).sum(axis=axis)) + top.squeeze(axis)


@contextmanager
def _seeded_and_quicker(generator: np.random.RandomState) -> Iterator[None]:
    """
    dpmm's own noise takes no seed, and its fits spend much of their time in the checks of scipy's
    logsumexp.
    """

    def noise(sigma: float, size: int | tuple[int, ...]) -> np.ndarray:
        return generator.normal(0, sigma, size)

    with (
        patch("dpmm.models.aim.gaussian_noise", noise),
        patch("dpmm.models.base.mechanisms.mechanism.gaussian_noise", noise),
        patch("dpmm.models.base.mbi.factor.logsumexp", _logsumexp),
    ):
        yield
