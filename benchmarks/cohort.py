"""The paper's real-data study on the simulated cohort: 100 masks at δ = 0.01, by accountant."""

from itertools import product

import pandas as pd

import maskedglm as mg
from benchmarks.common import in_parallel, report

FORMULA = "hypertension ~ female + black + I((age - 18) / 70)"
TERMS = ["female", "black", "age"]
# By ε: the SD of cLS over the masks, and the share of them that were significant, on All of Us.
PAPER = {
    5: ([0.038, 0.054, 0.185], [1.00, 1.00, 1.00]),
    1: ([0.147, 0.227, 0.846], [0.24, 0.98, 1.00]),
    0.5: ([0.300, 0.477, 1.808], [0.07, 0.44, 0.81]),
}


def repeat_masks(accountant: str, epsilon: float, masks: int) -> pd.DataFrame:
    cohort, fits = mg.datasets.simulated_cohort(), []
    for seed in range(masks):
        options = {"epsilon": epsilon, "delta": 0.01, "accountant": accountant, "seed": seed}
        release = mg.mask(cohort, bounds=mg.datasets.COHORT_BOUNDS, **options)
        fits.append(mg.logit(FORMULA, release).fit().summary_frame().iloc[1:].set_axis(TERMS))
    by_term = (
        pd.concat(fits)
        .assign(significant=lambda table: table["pvalue"] < 0.05)
        .groupby(level=0, sort=False)
    )
    return pd.DataFrame(
        {
            "accountant": accountant,
            "epsilon": epsilon,
            "sigma": release.sigma["female"],
            "tight_epsilon": release.tight_epsilon,
            "term": TERMS,
            "median": by_term["estimate"].median(),
            "sd": by_term["estimate"].std(),
            "paper_sd": PAPER[epsilon][0],
            "significant": by_term["significant"].mean(),
            "paper_significant": PAPER[epsilon][1],
        }
    )


if __name__ == "__main__":
    jobs = product(["published", "tight"], PAPER, [100])
    report(pd.concat(in_parallel(repeat_masks, jobs)), "cohort")
