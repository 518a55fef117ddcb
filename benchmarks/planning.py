"""
`plan` beside simulation: samples from the pilot table are masked and fitted.

python -m benchmarks.planning         the matrix mechanism, on the bundled table
python -m benchmarks.planning DATA    both mechanisms, on the real tables in that folder
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import maskedglm as mg
from benchmarks.common import in_parallel, report
from benchmarks.workloads import Workload, load

FORMULA = "hypertension ~ age + gender + bmi"
DECLARED = {
    "bounds": mg.datasets.NHANES_BOUNDS,
    "levels": {name: mg.datasets.NHANES_LEVELS[name] for name in ("hypertension", "gender")},
}
RUNS = 200
# The table, mechanism, n and ε.
SETTINGS = [
    ("nhanes_wide", "gaussian", 60_000, 1),
    ("nhanes_wide", "gaussian", 20_000, 0.5),
    ("vote_wide", "gaussian", 30_000, 1),
    ("nhanes_2017_2018", "gaussian", 5000, 1),
    ("credit_cards", "gaussian", 10_000, 0.5),
    ("gss_happiness", "gaussian", 10_000, 1),
    ("fertility", "gaussian", 50_000, 0.25),
    ("nhanes_1999_2020", "matrix", 50_000, 1),
    ("fertility", "matrix", 100_000, 1),
]


def check_plan(nobs: int, epsilon: float, runs: int) -> pd.DataFrame:
    pilot = mg.datasets.nhanes().drop(columns="race").dropna()
    generator = np.random.default_rng(nobs)
    pilot = pilot.astype({"hypertension": "category", "gender": "category"})
    plan = mg.plan(pilot, FORMULA, nobs=nobs, epsilon=epsilon, **DECLARED)
    planned = plan.table.set_index("term")
    fits = []
    for seed in range(runs):
        release = mg.mask(
            pilot.sample(nobs, replace=True, random_state=generator),
            epsilon=epsilon,
            seed=seed,
            **DECLARED,
        )
        fit = mg.logit(FORMULA, release).fit(cov_type="moments")
        fits.append(
            fit.summary_frame().assign(strength=fit.signal_strength, rejected=fit.pvalues < 0.05)
        )
    by_term = pd.concat(fits).groupby(level=0)
    return planned.assign(
        median_std_error=by_term["std_error"].median(),
        sd_of_estimates=by_term["estimate"].std(),
        rejected=by_term["rejected"].mean(),
        median_strength=by_term["strength"].median(),
    ).reset_index()


def check_workload(
    workload: Workload, mechanism: str, nobs: int, epsilon: float, runs: int
) -> pd.DataFrame:
    """One release serves up to three of the workload's models."""
    pilot = workload.raw
    formulas = workload.formulas[:3]
    generator = np.random.default_rng(nobs)
    declared = {
        "bounds": workload.bounds,
        "levels": workload.levels,
        "columns": list(pilot),
        "mechanism": mechanism,
    }
    plan, fits = mg.plan(pilot, formulas, nobs=nobs, epsilon=epsilon, **declared), []
    for seed in range(runs):
        sample = pilot.sample(nobs, replace=True, random_state=generator)
        release = mg.mask(sample, epsilon=epsilon, seed=seed, **declared).moments_only()
        for formula in formulas:
            fit = mg.logit(formula, release).fit()
            frame = fit.summary_frame().rename_axis("term").reset_index()
            fits.append(frame.assign(formula=formula, rejected=fit.pvalues.to_numpy() < 0.05))
    simulated = (
        pd.concat(fits)
        .groupby(["formula", "term"])
        .agg(
            median_std_error=("std_error", "median"),
            sd_of_estimates=("estimate", "std"),
            rejected=("rejected", "mean"),
        )
    )
    table = plan.table if len(formulas) > 1 else plan.table.assign(formula=formulas[0])
    # The standard error allows for model error too, which does not vary between samples.
    spreads = [
        model.forecast(nobs, epsilon).spread[k]
        for model in plan.models
        for k in model.terms.values()
    ]
    table = table.assign(sd=spreads, table=workload.name, mechanism=mechanism)
    return table.join(simulated, on=["formula", "term"])


def check_real_table(
    folder: Path, name: str, mechanism: str, nobs: int, epsilon: float
) -> pd.DataFrame:
    warnings.simplefilter("ignore", mg.AssumptionWarning)
    return check_workload(load(folder, name), mechanism, nobs, epsilon, RUNS)


def main(folder: Path | None) -> None:
    if folder is None:
        cells = [
            (5000, 1.35),
            (5000, 5),
            (10_000, 0.65),
            (10_000, 1),
            (20_000, 0.35),
            (20_000, 1),
            (50_000, 0.25),
        ]
        report(pd.concat(in_parallel(check_plan, [(*cell, 2000) for cell in cells])), "planning")
        return
    table = pd.concat(in_parallel(check_real_table, [(folder, *setting) for setting in SETTINGS]))
    first = ["table", "mechanism", "formula"]
    report(table[[*first, *table.columns.drop(first)]], "planning_real_data")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
