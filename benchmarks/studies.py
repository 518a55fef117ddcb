"""
What a study can expect: five real studies, each from one release of all its variables.

    python -m benchmarks.studies FOLDER

Each run releases one resample of the rows, at every ε and under both kinds of neighbours. Error,
width and clear findings are against the raw fit to that resample. Coverage is of the whole table's
estimate, so it takes in the sampling error too.
"""

import sys
from itertools import product
from pathlib import Path

import pandas as pd

import maskedglm as mg
from benchmarks.common import in_parallel, release_of, report
from benchmarks.peers.scores import FAILED, Estimate, accuracy, findings
from benchmarks.workloads import STUDIES, RawFit, load

RESAMPLES = 40
EPSILONS, NEIGHBOURS = (1, 3, 10), ("replace", "add-remove")
CELL = ["data", "rows", "variables", "neighbours", "epsilon"]


def score(release: mg.Release, raw: RawFit, truth: RawFit) -> dict[str, float]:
    """One model on one release. A fit that is refused covers nothing, and keeps no finding."""
    try:
        fit = mg.logit(raw.formula, release).fit()
    except mg.MaskedGLMError:
        estimate, cautioned = None, True
    else:
        estimate, cautioned = Estimate(fit.params, fit.conf_int()), bool(fit.cautions)
    error, coverage, width = accuracy(raw, *estimate, truth.slopes) if estimate else FAILED
    clear, kept = findings(raw, estimate)
    return {
        "error": error,
        "width": width,
        "slopes": len(raw.slopes),
        "covered": coverage * len(raw.slopes),
        "clear": clear,
        "kept": kept,
        "cautioned": cautioned,
        "failed": estimate is None,
    }


def runs(folder: Path, name: str, resamples: int = RESAMPLES) -> pd.DataFrame:
    """A row for each resample, setting and model."""
    whole = load(folder, name).unweighted()
    rows = []
    for seed in range(resamples):
        sample = whole.resample(seed)
        for number, (neighbours, epsilon) in enumerate(product(NEIGHBOURS, EPSILONS)):
            release = release_of(sample, epsilon, 1000 * (1 + seed) + number, neighbours=neighbours)
            cell = dict(zip(CELL, [name, *whole.raw.shape, neighbours, epsilon], strict=True))
            rows += [
                cell | {"model": raw.formula} | score(release, raw, truth)
                for raw, truth in zip(sample.fits, whole.fits, strict=True)
            ]
    return pd.DataFrame(rows)


def summary(found: pd.DataFrame) -> pd.DataFrame:
    """For each cell: medians and shares over its models and runs, and its worst model's figures."""
    cells, models = found.groupby(CELL, sort=False), found.groupby([*CELL, "model"], sort=False)
    by_model = models["covered"].sum() / models["slopes"].sum()
    columns = {
        "error": cells["error"].median(),
        "worst_model_error": models["error"].median().groupby(CELL).max(),
        "width": cells["width"].median(),
        "coverage": cells["covered"].sum() / cells["slopes"].sum(),
        "worst_model_coverage": by_model.groupby(CELL).min(),
        "findings_kept": cells["kept"].sum() / cells["clear"].sum(),
        "cautioned": cells["cautioned"].mean(),
        "failures": cells["failed"].sum(),
    }
    return pd.DataFrame(columns).sort_index(level=["rows", "neighbours"]).reset_index()


if __name__ == "__main__":
    largest_first = [(Path(sys.argv[1]), name) for name in reversed(STUDIES)]
    report(summary(pd.concat(in_parallel(runs, largest_first))), "studies")
