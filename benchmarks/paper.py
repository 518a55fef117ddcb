"""Reproduce every cell of the paper's simulation tables, and add robust intervals to each."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import maskedglm as mg
from benchmarks.common import covers, in_parallel, report

PUBLISHED = Path(__file__).parent / "published"
RUNS = 1000
# The sandwich and the naive MLE need rows. Above 10,000 the moments covariance stands in for the
# sandwich, and the naive MLE gets fewer runs.
ROW_LIMIT = 10_000
NAIVE_MLE_RUNS = {100_000: 100, 200_000: 100, 1_000_000: 20}
KEYS = ["design", "share", "n", "sigma_x", "sigma_y", "estimator", "coef"]
TRUTH = pd.Series(mg.simulate.SLOPES)


def run_cells(
    design: str,
    share: float,
    nobs: int,
    noises: list[tuple[float, float]],
    runs: int,
    seed: int,
    naive_mle_runs: int,
) -> pd.DataFrame:
    """One design and size at each noise level. A run's raw table is shared by the noise levels."""
    rows, formula = [], mg.simulate.FORMULAS[design]
    cov_type = "sandwich" if nobs <= ROW_LIMIT else "moments"
    for run in range(runs):
        options = {"share": share, "seed": seed * 10**6 + run}
        releases = mg.simulate.releases(design, nobs, noises, **options)
        for noise in noises:
            model = mg.logit(formula, releases.pop(0))
            fits = {method: model.fit(method, cov_type) for method in ("cls", "naive_ls")}
            if run < naive_mle_runs:
                if not any(noise):
                    # With no privacy the paper uses the ordinary MLE. A mask alone would bias it.
                    model = mg.logit(formula, mg.simulate.table(design, nobs, **options), sigma=0)
                # The count of runs shows how often it had no solution.
                with suppress(mg.MaskedGLMError):
                    fits["naive_mle"] = model.fit("naive_mle")
            for method, fit in fits.items():
                wald = fit.conf_int().iloc[-3:]
                robust = (
                    fit.conf_int(method="robust").iloc[-3:] if method == "cls" else wald * np.nan
                )
                ratio = (robust[1] - robust[0]) / (wald[1] - wald[0])
                measures = np.array(
                    [
                        fit.params.iloc[-3:] - TRUTH,
                        covers(wald, TRUTH),
                        covers(robust, TRUTH),
                        ratio,
                    ]
                ).T
                for coef, values in enumerate(measures, 1):
                    rows.append(
                        (design, share, nobs, *noise, method, coef, *values, fit.signal_strength)
                    )
    table = pd.DataFrame(rows, columns=[*KEYS, "error", "covered", "robust", "ratio", "strength"])
    table["robust"] = table["robust"].where(table["estimator"] == "cls")
    return (
        table.assign(squared=table["error"] ** 2)
        .groupby(KEYS)
        .agg(
            runs=("error", "size"),
            bias=("error", "mean"),
            median_squared_error=("squared", "median"),
            mean_squared_error=("squared", "mean"),
            coverage=("covered", "mean"),
            robust_coverage=("robust", "mean"),
            robust_width_ratio=("ratio", "median"),
            signal_strength=("strength", "median"),
        )
        .reset_index()
    )


def published_cells() -> pd.DataFrame:
    main = pd.read_csv(PUBLISHED / "simulations.csv").assign(share=0.5)
    other = pd.read_csv(PUBLISHED / "unbalanced.csv")
    other = other.assign(
        design="mixture",
        share=other["p1"],
        sigma_x=other["sigma"],
        sigma_y=other["sigma"],
        bias=other["bias_x10"] / 10,
        mean_squared_error=other["mean_squared_error_x100"] / 100,
    )
    figures = ["bias", "median_squared_error", "mean_squared_error", "coverage"]
    cells = pd.concat([main, other])[[*KEYS, "epsilon", *figures]]
    return cells.rename(columns={name: f"paper_{name}" for name in figures})


def noise_levels(cells: pd.DataFrame) -> list[tuple[float, float]]:
    return list(cells[["sigma_x", "sigma_y"]].drop_duplicates().itertuples(index=False, name=None))


def beside_paper(ours: pd.DataFrame) -> pd.DataFrame:
    """`coverage_agrees` is within 0.07; `error_agrees` is within a factor of 2, or 0.02."""
    table = published_cells().merge(ours, on=KEYS)
    theirs = table["paper_median_squared_error"].fillna(table["paper_mean_squared_error"])
    mine = table["median_squared_error"].where(
        table["paper_median_squared_error"].notna(), table["mean_squared_error"]
    )
    return table.assign(
        coverage_agrees=(table["coverage"] - table["paper_coverage"]).abs() <= 0.07,
        error_agrees=((mine - theirs).abs() <= 0.02) | (mine / theirs).between(0.5, 2),
    )


def main() -> None:
    jobs = [
        (design, share, nobs, noise_levels(cells), RUNS, seed, NAIVE_MLE_RUNS.get(nobs, RUNS))
        for seed, ((design, share, nobs), cells) in enumerate(
            published_cells().groupby(["design", "share", "n"])
        )
    ]
    table = beside_paper(pd.concat(in_parallel(run_cells, jobs)))
    report(table, "paper")
    print("Outside the tolerances:")
    outside = table[~(table["coverage_agrees"] & table["error_agrees"])]
    print(outside.to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
