"""maskedglm's two mechanisms. This module loads only in maskedglm's own environment."""

from collections.abc import Iterator
from functools import partial

import maskedglm as mg
from benchmarks.common import quiet
from benchmarks.peers.scores import DELTA, FAILED, Score, accuracy, timed
from benchmarks.workloads import Workload


def gaussian(workload: Workload, epsilon: float, seed: int) -> Iterator[Score]:
    return _scores(workload, epsilon, seed, {"gaussian": {}}, mechanism="gaussian")


def matrix(workload: Workload, epsilon: float, seed: int) -> Iterator[Score]:
    return _scores(
        workload,
        epsilon,
        seed,
        {f"matrix_{method}": {"method": method} for method in ("cls", "maxent")},
    )


def _scores(
    workload: Workload,
    epsilon: float,
    seed: int,
    estimators: dict[str, dict[str, str]],
    **mechanism: str,
) -> Iterator[Score]:
    """One release serves every model, and every estimator with its options to `fit`."""
    quiet()
    mask = partial(
        mg.mask,
        bounds=workload.bounds,
        levels=workload.levels,
        epsilon=epsilon,
        delta=DELTA,
        seed=seed,
    )
    release, release_seconds = timed(mask, workload.raw, **mechanism)
    for estimator, options in estimators.items():
        for model, reference in enumerate(workload.fits):
            fit, seconds = timed(_fit, reference.formula, release, options)
            quality = FAILED if fit is None else accuracy(reference, fit.params, fit.conf_int())
            yield Score(estimator, model, *quality, release_seconds, seconds)


def _fit(formula: str, release: mg.Release, options: dict[str, str]) -> mg.Results | None:
    try:
        return mg.logit(formula, release).fit(**options)
    except mg.MaskedGLMError:
        return None
