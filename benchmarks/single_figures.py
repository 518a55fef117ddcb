"""
The coverage of each figure of Table 1, margin and adjusted risk, on small, noisy releases.

Every release is of the bundled table, and the truth is the raw table's own value. A pooled coverage
would hide the few figures that the noise pushes to a boundary.
"""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import maskedglm as mg
from benchmarks.common import in_parallel, report

RELEASES = 200
FORMULA = "hypertension ~ age + race + gender"
QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}


def raw_figure(raw: pd.DataFrame, figure: pd.Series) -> float:
    """What a row of `table_one(by="hypertension").table` is on the raw table."""

    def rows_of(group: str) -> pd.DataFrame:
        return raw if group == "Overall" else raw[raw["hypertension"] == group]

    def values_of(group: str) -> pd.Series:
        column = rows_of(group)[figure["variable"]].dropna()
        return column if pd.isna(figure["level"]) else 1.0 * (column == figure["level"])

    statistic, rows = figure["statistic"], rows_of(figure["group"])
    if statistic in ("n", "missing"):
        return len(rows) if statistic == "n" else rows[figure["variable"]].isna().mean()
    values = values_of(figure["group"])
    if statistic == "smd":
        base = values_of("No")
        return (values.mean() - base.mean()) / np.sqrt((values.var(ddof=0) + base.var(ddof=0)) / 2)
    if statistic in QUARTILES:
        return values.quantile(QUARTILES[statistic])
    return {"count": values.sum(), "sd": values.std()}.get(statistic, values.mean())


def raw_effects(raw: pd.DataFrame) -> dict[str, float]:
    rows = raw.drop(columns="bmi").dropna()
    rows = rows.assign(hypertension=1 * (rows["hypertension"] == "Yes"))
    mle, truth = smf.logit(FORMULA, rows).fit(disp=False), {}
    for dummy in (False, True):
        margins = mle.get_margeff(dummy=dummy).summary_frame()["dy/dx"]
        truth |= {f"margin, dummy={dummy}: {name}": value for name, value in margins.items()}
    for name in ("race", "gender"):
        levels = mg.datasets.NHANES_LEVELS[name]
        risks = {level: mle.predict(rows.assign(**{name: level})).mean() for level in levels}
        truth |= {f"risk: {level}": risk for level, risk in risks.items()}
        truth |= {f"difference: {level}": risks[level] - risks[levels[0]] for level in levels[1:]}
        truth |= {f"ratio: {level}": risks[level] / risks[levels[0]] for level in levels[1:]}
    return truth


def effect_intervals(fit: mg.Results) -> dict[str, np.ndarray]:
    ends = {}
    for dummy in (False, True):
        frame = fit.get_margeff(dummy=dummy).summary_frame().iloc[:, -2:]
        ends |= {f"margin, dummy={dummy}: {name}": row.to_numpy() for name, row in frame.iterrows()}
    for name in ("race", "gender"):
        risks = fit.adjusted_risks(name)
        frames = {"risk": risks.table, "difference": risks.differences(), "ratio": risks.ratios()}
        for kind, frame in frames.items():
            ends |= {
                f"{kind}: {level}": row.to_numpy()
                for level, row in frame[["lower", "upper"]].iterrows()
            }
    return ends


def study(epsilon: float, releases: int = RELEASES) -> pd.DataFrame:
    raw, rows = mg.datasets.nhanes(), []
    declared = {"bounds": mg.datasets.NHANES_BOUNDS, "levels": mg.datasets.NHANES_LEVELS}
    raw["bmi"] = raw["bmi"].clip(*declared["bounds"]["bmi"])
    truth = raw_effects(raw)
    for seed in range(releases):
        release = mg.mask(raw, **declared, epsilon=epsilon, mechanism="gaussian", seed=seed)
        table = mg.table_one(release, by="hypertension")
        fit = mg.logit(FORMULA, release).fit()
        for figure in table.table.to_dict("records"):
            name = "{statistic}: {variable} {level} in {group}".format(**figure).replace(" nan", "")
            if name not in truth:
                truth[name] = raw_figure(raw, pd.Series(figure))
            rows.append(
                (name, bool(table.cautions), figure["lower"] <= truth[name] <= figure["upper"])
            )
        for name, (lower, upper) in effect_intervals(fit).items():
            rows.append((name, bool(fit.cautions), lower <= truth[name] <= upper))
    found = pd.DataFrame(rows, columns=["figure", "cautioned", "covered"])
    plain = found[~found["cautioned"]].groupby("figure")["covered"]
    columns = {
        "coverage": found.groupby("figure")["covered"].mean(),
        "without_caution": plain.size(),
    }
    return (
        pd.DataFrame(columns | {"coverage_without_caution": plain.mean()})
        .reset_index()
        .assign(epsilon=epsilon)
    )


if __name__ == "__main__":
    report(pd.concat(in_parallel(study, [(0.3,), (1,)])), "single_figures")
