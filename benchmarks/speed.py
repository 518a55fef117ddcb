"""Time from formula to standard errors, beside statsmodels, R's glm and one pass over the rows."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import maskedglm as mg
from benchmarks.common import best_time, everything_on, mixed_table, quiet, report
from benchmarks.workloads import outer_bounds

CASES = {
    "10 numbers": (1_000_000, 10, ()),
    "4 numbers, 4 factors": (1_000_000, 4, (2, 3, 5, 8)),
    "200 numbers": (100_000, 200, ()),
}
R_GLM = """
data <- read.csv(commandArgs(TRUE), stringsAsFactors = TRUE)
cat(system.time(summary(glm(y ~ ., binomial, data)))[["elapsed"]])
"""


def one_pass(values: np.ndarray) -> None:
    for start in range(0, len(values), 8192):
        block = values[start : start + 8192]
        block.T @ block


def r_glm_time(raw: pd.DataFrame) -> float:
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        raw.to_csv(path := Path(folder, "raw.csv"), index=False, float_format="%.6g")
        return float(
            subprocess.run(["Rscript", "-e", R_GLM, path], capture_output=True, check=True).stdout
        )


def time_case(
    raw: pd.DataFrame, repeats: int, with_r: bool = True
) -> list[tuple[str, float, str, float]]:
    """(work, seconds, what it is measured against, that work's seconds)."""
    formula, bounds = everything_on(raw), outer_bounds(raw)
    release = mg.mask(raw, bounds=bounds, epsilon=5, seed=1)
    frame, sigma = release.data.copy(), release.sigma
    values = np.ascontiguousarray(frame)
    peer = best_time(lambda: smf.logit(formula, raw).fit(disp=False).bse, 2)
    draws = best_time(lambda: np.random.default_rng().standard_normal(frame.shape), repeats)
    fits = {
        "one cross-product pass": lambda: one_pass(values),
        "fit on a DataFrame, sandwich": lambda: mg.logit(formula, frame, sigma).fit().bse,
        "fit on a DataFrame, moments": lambda: (
            mg.logit(formula, frame, sigma).fit(cov_type="moments").bse
        ),
        "formula on an open release, moments": lambda: (
            mg.logit(formula, release).fit(cov_type="moments").bse
        ),
    }
    masking = best_time(lambda: mg.mask(raw, bounds=bounds, epsilon=5).data, repeats)
    return [
        ("R's glm", r_glm_time(raw) if with_r else np.nan, "smf.logit", peer),
        *((work, best_time(fit, repeats), "smf.logit", peer) for work, fit in fits.items()),
        ("mask, with its rows", masking, "drawing n x d normals", draws),
    ]


def time_start_up(repeats: int) -> tuple[str, float, str, float]:
    def run(*arguments: str) -> float:
        return best_time(
            lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True),
            repeats,
        )

    return (
        "maskedglm --help",
        run("-m", "maskedglm", "--help"),
        "import statsmodels.api",
        run("-c", "import statsmodels.api"),
    )


def main() -> None:
    quiet()
    rows = [
        (case, *row) for case, shape in CASES.items() for row in time_case(mixed_table(*shape), 7)
    ]
    table = pd.DataFrame(
        [*rows, ("", *time_start_up(5))],
        columns=["case", "work", "seconds", "against", "its_seconds"],
    )
    report(table.assign(times_as_fast=table["its_seconds"] / table["seconds"]), "speed")


if __name__ == "__main__":
    main()
