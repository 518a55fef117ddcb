"""
Models of many covariates, and of skewed variables. Pass the real tables' folder. It needs Linux.

    python -m benchmarks.large_models FOLDER [speed] [errors] [skewed]
"""

import math
import multiprocessing
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

import maskedglm as mg
from benchmarks.common import (
    best_time,
    covers,
    everything_on,
    in_parallel,
    mixed_table,
    peak_mb,
    quiet,
    release_of,
    report,
)
from benchmarks.workloads import STUDIES, RawFit, Workload, load, outer_bounds, relative_error

RESAMPLES = 60
# What each study's large model leaves out: weights, times, other records of the same event, and
# variables that have no raw fit beside the rest, being collinear or empty among complete rows.
LEFT_OUT = {
    "flchain": ["days", "cv_death", "cancer_death"],
    "stroke_trial": ["days", "death", "dead_14d"],
    "meps": ["weight", "expenditure", "admitted", "dental_visit", "prescriptions"],
    "nhanes_mortality": ["weight", "months", "death", "cv_death", "cycle", "pregnant"],
    "readmissions": ["readmit_any", "a1c_tested"],
}
# A model of skewed variables, its family, and their honest bounds.
SKEWED = {
    "meps": (
        "expenditure ~ age + sex + uninsured + limitation",
        sm.families.Poisson(),
        {"expenditure": (0, 500_000)},
    ),
    "readmissions": (
        "readmit_30d ~ age + sex + prior_inpatient + prior_emergency",
        sm.families.Binomial(),
        {"prior_inpatient": (0, 30), "prior_emergency": (0, 80)},
    ),
}


def time_fit(covariates: int, epsilon: float) -> dict[str, float]:
    """Two covariates in three are numeric. It is run in a process of its own, for its memory."""
    quiet()
    factors = covariates // 3
    raw = mixed_table(100_000, covariates - factors, ((2, 3, 4) * factors)[:factors])
    table = Workload("", raw, outer_bounds(raw), [])
    fresh = iter([release_of(table, epsilon, seed) for seed in range(3)])
    # Imports are not part of the time.
    mg.logit("y ~ x0", next(fresh)).fit()
    seconds = best_time(lambda: mg.logit(everything_on(raw), next(fresh)).fit().bse, 2)
    peak = peak_mb(Path("/proc/self/status").read_text())
    return {"covariates": covariates, "epsilon": epsilon, "seconds": seconds, "peak_mb": peak}


def speed() -> pd.DataFrame:
    """In units of one `smf.logit` on a million rows by 10 numeric variables."""
    raw = mixed_table(1_000_000, 10)
    unit = best_time(lambda: smf.logit(everything_on(raw), raw).fit(disp=False), 3)
    cases = [(count, epsilon) for count in (10, 20, 50) for epsilon in (1, 3, math.inf)] + [(60, 3)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        times = pd.DataFrame(pool.starmap(time_fit, cases, chunksize=1))
    return times.assign(unit=unit, units=times["seconds"] / unit)


def errors(folder: Path, name: str) -> dict[str, object]:
    """A study's first outcome on all else: its errors, and its standard errors at ε = 3."""
    study = load(folder, name).unweighted()
    outcome = study.formulas[0].split()[0]
    formula = f"{outcome} ~ {' + '.join(study.raw.columns.difference([outcome, *LEFT_OUT[name]]))}"
    raw = RawFit(formula, study.raw)
    slopes = raw.slopes.index

    def error(epsilon: float, releases: int) -> float:
        made = (release_of(study, epsilon, seed) for seed in range(releases))
        return float(np.median([raw.error(mg.logit(formula, one).fit().params) for one in made]))

    fits = [
        mg.logit(formula, release_of(study.resample(seed), 3, 1000 + seed)).fit()
        for seed in range(RESAMPLES)
    ]
    spread = pd.DataFrame([fit.params[slopes] for fit in fits]).std()
    ratios = pd.DataFrame([fit.bse[slopes] for fit in fits]).median() / spread
    covered = pd.DataFrame([covers(fit.conf_int().loc[slopes], raw.slopes) for fit in fits])
    return {
        "data": name,
        "slopes": len(slopes),
        "exact_error": error(math.inf, 1),
        "error_3": error(3, 7),
        "error_1": error(1, 7),
        "coverage": covered.mean().mean(),
        "worst_coverage": covered.mean().min(),
        "errors_near_the_spread": ratios.between(0.8, 1.5).mean(),
        "least_ratio": ratios.min(),
        "greatest_ratio": ratios.max(),
        "cautioned": np.mean([bool(fit.cautions) for fit in fits]),
    }


def skewed(folder: Path, name: str, releases: int = 20) -> pd.DataFrame:
    """Widths at ε = 1, with and without the quartiles as usual ranges."""
    study, (formula, family, bounds) = load(folder, name).unweighted(), SKEWED[name]
    rows = pd.read_csv(folder / f"{name}.csv.gz", usecols=list(bounds))
    whole = replace(
        study, raw=study.raw.assign(**rows), bounds=study.bounds | bounds, formulas=[formula]
    )
    raw = smf.glm(formula, whole.coded(formula), family=family).fit(cov_type="HC0")
    truth, metric = raw.params.iloc[1:], np.cov(raw.model.exog[:, 1:].T)
    quartiles = {column: tuple(rows[column].quantile([0.25, 0.75])) for column in bounds}
    found = []
    for table, usual in product([whole, whole.formulas_only()], [None, quartiles]):
        exact = mg.glm(formula, release_of(table, math.inf, usual=usual), family).fit()
        fits = [
            mg.glm(formula, release_of(table, 1, seed, usual=usual), family).fit()
            for seed in range(releases)
        ]
        widths = pd.DataFrame([(fit.bse / raw.bse)[truth.index] for fit in fits]).median()
        found.append(
            {
                "model": formula,
                "variables": table.raw.shape[1],
                "usual": bool(usual),
                "exact_error": relative_error(exact.params[truth.index], truth, metric),
                "error": np.median(
                    [relative_error(fit.params[truth.index], truth, metric) for fit in fits]
                ),
                "width": widths.median(),
                "widest": widths.max(),
                "includes_raw": np.mean(
                    [covers(fit.conf_int().loc[truth.index], truth) for fit in fits]
                ),
            }
        )
    return pd.DataFrame(found)


if __name__ == "__main__":
    tables, parts = Path(sys.argv[1]), sys.argv[2:] or ["speed", "errors", "skewed"]
    if "speed" in parts:
        report(speed(), "large_model_speed")
    if "errors" in parts:
        largest_first = [(tables, name) for name in reversed(STUDIES)]
        report(pd.DataFrame(in_parallel(errors, largest_first)), "large_models")
    if "skewed" in parts:
        report(pd.concat(in_parallel(skewed, [(tables, name) for name in SKEWED])), "skewed")
