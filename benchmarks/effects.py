"""
GLMs, margins, adjusted risks and measures of fit on the wide tables, against statsmodels.

Accuracy is with exact sums. Coverage is at ε = 1, measured as in benchmarks.gaussian. Pass the
tables' folder.
"""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

import maskedglm as mg
from benchmarks.common import in_parallel, release_of, report
from benchmarks.gaussian import one_release
from benchmarks.workloads import WIDE, RawFit, Workload, load

BINARY = {
    "probit": families.Binomial(links.Probit()),
    "cloglog": families.Binomial(links.CLogLog()),
    "poisson": families.Poisson(),
}
NUMERIC = {
    "gaussian": families.Gaussian(),
    "gamma": families.Gamma(links.Log()),
    "poisson, number": families.Poisson(),
}
NUMERIC_MODELS = {
    "nhanes_wide": [
        "systolic ~ age + gender + race",
        "hba1c ~ age + gender + bmi_category",
        "hdl ~ gender + smoking",
    ],
    "vote_wide": ["famincr ~ age + female + collegeed", "churchatd ~ age + bornagain + racef"],
}


@dataclass(frozen=True)
class Quantity:
    """The raw values, how to get (estimate, lower, upper) from a release, and a gap's size."""

    kind: str
    truth: np.ndarray
    estimate: Callable[[mg.Release], Any]
    size: Callable[[np.ndarray, np.ndarray], float] = lambda gap, _: float(np.median(np.abs(gap)))


def _relative(design: np.ndarray) -> Callable[[np.ndarray, np.ndarray], float]:
    metric = np.atleast_2d(np.cov(design[:, 1:].T))
    return lambda gap, truth: math.sqrt(gap @ metric @ gap / (truth @ metric @ truth))


def _ends(table: pd.DataFrame) -> pd.DataFrame:
    return table[["estimate", "lower", "upper"]]


def _glm(kind: str, formula: str, rows: pd.DataFrame, family: Any) -> Quantity:
    raw = smf.glm(formula, rows, family=family).fit()

    def estimate(released: mg.Release) -> pd.DataFrame:
        return _ends(
            mg.glm(formula, released, family).fit().summary_frame().loc[raw.params.index[1:]]
        )

    return Quantity(
        f"{kind} slopes", raw.params.to_numpy()[1:], estimate, _relative(raw.model.exog)
    )


def _after_logit(raw: RawFit, table: Workload) -> Iterator[Quantity]:
    mle, rows = raw.mle, raw.mle.model.data.frame.loc[raw.mle.model.data.row_labels]

    def fit(released: mg.Release) -> Any:
        return mg.logit(raw.formula, released).fit()

    def margins(released: mg.Release) -> pd.DataFrame:
        return fit(released).get_margeff().summary_frame().loc[raw.slopes.index].iloc[:, [0, 4, 5]]

    yield Quantity(
        "marginal effects", mle.get_margeff().margeff, margins, _relative(mle.model.exog)
    )
    some = rows.sample(10, random_state=0)
    yield Quantity(
        "predictions",
        mle.predict(some).to_numpy(),
        lambda r: fit(r).get_prediction(some).summary_frame().iloc[:, [0, 2, 3]],
    )
    scores, event = mle.predict(), mle.model.endog == 1
    area = (
        stats.mannwhitneyu(scores[event], scores[~event]).statistic / event.sum() / (~event).sum()
    )
    for name, value in [("auc", area), ("prsquared", mle.prsquared)]:
        yield Quantity(
            name, np.array([value]), lambda r, name=name: _ends(fit(r).fit_statistics().loc[[name]])
        )
    for name in raw.formula.partition("~")[2].replace("+", " ").split():
        values = (
            rows[name].quantile([0.1, 0.9]).tolist()
            if name in table.bounds
            else sorted(rows[name].unique())
        )
        typed = [
            pd.Series(value, rows.index, rows[name].dtype if name not in table.bounds else float)
            for value in values
        ]
        risks = np.array([mle.predict(rows.assign(**{name: column})).mean() for column in typed])

        def adjusted(released: mg.Release, name: str = name, values: list[Any] = values) -> Any:
            return fit(released).adjusted_risks(name, values)

        yield Quantity("adjusted risks", risks, lambda r, get=adjusted: _ends(get(r).table))
        yield Quantity(
            "risk differences",
            risks[1:] - risks[0],
            lambda r, get=adjusted: _ends(get(r).differences()),
        )
        yield Quantity(
            "ratios of adjusted risks",
            risks[1:] / risks[0],
            lambda r, get=adjusted: _ends(get(r).ratios()),
        )


def quantities(table: Workload) -> Iterator[Quantity]:
    for raw in table.fits:
        yield from _after_logit(raw, table)
        yield from (
            _glm(kind, raw.formula, raw.mle.model.data.frame, family)
            for kind, family in BINARY.items()
        )
    for formula in NUMERIC_MODELS[table.name]:
        yield from (_glm(kind, formula, table.raw, family) for kind, family in NUMERIC.items())


def study(folder: Path, name: str, resamples: int = 30) -> pd.DataFrame:
    table = load(folder, name)
    wanted = list(quantities(table))
    exact = release_of(table, math.inf)
    errors = pd.DataFrame(
        [(q.kind, q.size(np.asarray(q.estimate(exact))[:, 0] - q.truth, q.truth)) for q in wanted]
    )
    covered = []
    for seed in range(resamples):
        released = one_release(table, 1000 + seed)
        for quantity in wanted:
            _, lower, upper = np.asarray(quantity.estimate(released)).T
            covered += [
                (quantity.kind, hit)
                for hit in (lower <= quantity.truth) & (quantity.truth <= upper)
            ]
    summary = errors.groupby(0, sort=False)[1].agg(exact_error="median", worst_exact_error="max")
    summary[["coverage", "intervals"]] = pd.DataFrame(covered).groupby(0)[1].agg(["mean", "size"])
    return summary.rename_axis("quantity").reset_index().assign(data=name)


if __name__ == "__main__":
    tables = pd.concat(in_parallel(study, [(Path(sys.argv[1]), name) for name in WIDE]))
    report(tables[["data", *tables.columns.drop("data")]], "effects")
