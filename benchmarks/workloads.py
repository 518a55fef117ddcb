"""
The real tables of the accuracy studies, the models fitted to them, and the raw-data fit that each
is judged by.

It does not import maskedglm, so that it loads in the peers' environment too.
"""

import json
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from numpy.typing import ArrayLike

Bounds = dict[str, tuple[float, float]]

STUDIES = ("flchain", "stroke_trial", "meps", "nhanes_mortality", "readmissions")
WIDE = ("nhanes_wide", "vote_wide")
# The outcome, its event, and the covariates.
NARROW = {
    "nhanes_1999_2020": ("hypertension", "Yes", ["age", "race", "gender"]),
    "nhanes_2017_2018": ("hypertension", "Yes", ["age", "race", "gender", "bmi"]),
    "fertility": ("morekids", "yes", ["samesex", "age", "afam", "hispanic", "other"]),
    "vote_2016": ("votetrump", 1, ["age", "female", "collegeed", "racef", "famincr"]),
    "credit_cards": ("LateSept", True, ["LateApril", "BillApril", "AGE"]),
    "gss_happiness": ("happy", "very happy", ["educ", "female", "black", "prestige"]),
}
MANY_CLASSES = {
    "gss_happiness": ("happy", ["educ", "female", "black", "prestige"]),
    "nhanes_1999_2020": ("smoking", ["age", "race", "gender"]),
}


def relative_error(slopes: ArrayLike, truth: ArrayLike, metric: ArrayLike) -> float:
    """
    ‖β̂ − β‖ / ‖β‖ in the `metric` of the covariates' covariance: 1 is as bad as guessing zero.
    """
    truth = np.asarray(truth).reshape(len(metric), -1)
    gap, metric = np.asarray(slopes).reshape(truth.shape) - truth, np.asarray(metric)
    return float(np.sqrt(np.trace(gap.T @ metric @ gap) / np.trace(truth.T @ metric @ truth)))


class RawFit:
    """
    The MLE of a logistic model on the rows that are complete in its variables.

    The outcome's first level, in sorted order, is the base. `slopes` and `bse` leave out the
    intercept. They are Series under patsy's names, or frames with a column for each class where the
    outcome has more than two.
    """

    def __init__(self, formula: str, table: pd.DataFrame) -> None:
        self.formula, outcome = formula, formula.partition("~")[0].strip()
        observed = table.dropna(subset=[outcome])
        codes, classes = pd.factorize(observed[outcome], sort=True)
        model = smf.mnlogit if len(classes) > 2 else smf.logit
        self.mle = model(formula, observed.assign(**{outcome: codes})).fit(disp=False)
        self.slopes, self.bse = self.mle.params.iloc[1:], self.mle.bse.iloc[1:]
        self.metric = np.atleast_2d(np.cov(self.mle.model.exog[:, 1:].T))

    def error(self, slopes: ArrayLike) -> float:
        """
        The `relative_error`. A Series is matched by name, and may have the intercept. Anything else
        is taken in the order of `slopes`.
        """
        if isinstance(slopes, pd.Series):
            slopes = slopes[self.slopes.index]
        return relative_error(slopes, self.slopes, self.metric)


@dataclass
class Workload:
    """
    A table, what its custodian declares, and the models that one release of it must serve.

    `formulas` and `interactions` are logistic models. `cox` has right-hand sides, for the columns
    that `time` and `event` name. `subsets` are conditions on the rows. `weight` names the column of
    survey weights, which `fits` does not use.
    """

    name: str
    raw: pd.DataFrame
    bounds: Bounds
    formulas: list[str]
    cox: list[str] = field(default_factory=list)
    subsets: list[str] = field(default_factory=list)
    interactions: list[str] = field(default_factory=list)
    time: str | None = None
    event: str | None = None
    weight: str | None = None

    @cached_property
    def levels(self) -> dict[str, list[str]]:
        """The sorted levels of each column of text. A 0/1 or True/False column needs none."""
        return {
            name: list(column.cat.categories)
            for name, column in self.raw.select_dtypes("category").items()
        }

    @cached_property
    def fits(self) -> list[RawFit]:
        """The raw-data fit of each of `formulas`."""
        return [RawFit(formula, self.raw) for formula in self.formulas]

    def formulas_only(self) -> "Workload":
        """Only `formulas` and the variables that they use, in the table's order."""
        used = set().union(*map(variables, self.formulas))
        columns = [name for name in self.raw if name in used]
        bounds = {name: ends for name, ends in self.bounds.items() if name in used}
        return Workload(self.name, self.raw[columns], bounds, self.formulas)

    def coded(self, formula: str) -> pd.DataFrame:
        """The rows, with the formula's outcome as 0 and 1 if it has levels."""
        outcome = formula.split()[0]
        if outcome not in self.levels:
            return self.raw
        return self.raw.assign(**{outcome: self.raw[outcome].cat.codes.replace(-1, np.nan)})

    def unweighted(self) -> "Workload":
        """Without its column of survey weights, if it has one."""
        bounds = {name: ends for name, ends in self.bounds.items() if name != self.weight}
        raw = self.raw.drop(columns=self.weight or [])
        return replace(self, raw=raw, bounds=bounds, weight=None)

    def resample(self, seed: int) -> "Workload":
        """The same workload on as many rows, drawn with replacement."""
        rows = self.raw.sample(frac=1, replace=True, random_state=seed)
        return replace(self, raw=rows.reset_index(drop=True))


def variables(formula: str) -> set[str]:
    """The columns that a formula names. It must call no function."""
    return set(re.findall(r"[A-Za-z_]\w*", formula))


def load(folder: Path, name: str) -> Workload:
    """One of STUDIES, WIDE or NARROW, from the folder of NAME.csv.gz and the two JSON files."""
    if name in STUDIES:
        return study(folder, name)
    return wide(folder, name) if name in WIDE else narrow(folder, name)


def study(folder: Path, name: str) -> Workload:
    """The whole table, clipped to its bounds as a release would be, with its missing values."""
    declared = json.loads((folder / "studies.json").read_text())[name]
    bounds = {column: (low, high) for column, (low, high) in declared.pop("bounds").items()}
    raw = _read(folder, name)
    clipped = {column: raw[column].clip(low, high) for column, (low, high) in bounds.items()}
    return Workload(name, raw.assign(**clipped), bounds, **declared)


def wide(folder: Path, name: str) -> Workload:
    """The whole table as it comes, missing values included."""
    declared = json.loads((folder / "workloads.json").read_text())[name]
    bounds = {column: (low, high) for column, (low, high) in declared["bounds"].items()}
    return Workload(name, _read(folder, name), bounds, declared["formulas"])


def narrow(folder: Path, name: str, many_classes: bool = False) -> Workload:
    """One model's columns and complete rows. Their observed ranges stand in for public bounds."""
    outcome, *event, covariates = (MANY_CLASSES if many_classes else NARROW)[name]
    raw = _read(folder, name)[[outcome, *covariates]].dropna()
    if event:
        raw[outcome] = 1 * (raw[outcome] == event[0])
    return Workload(name, raw, outer_bounds(raw), [f"{outcome} ~ {' + '.join(covariates)}"])


def outer_bounds(table: pd.DataFrame) -> Bounds:
    """Bounds read from a public or simulated table. Never do this with sensitive data."""
    numbers = table.select_dtypes("number")
    return {
        name: (column.min(), column.max())
        for name, column in numbers.items()
        if column.nunique() > 2
    }


def _read(folder: Path, name: str) -> pd.DataFrame:
    table = pd.read_csv(folder / f"{name}.csv.gz")
    text = [column for column in table if pd.api.types.is_string_dtype(table[column].dropna())]
    return table.astype(dict.fromkeys(text, "category"))
