"""
The real tables of the accuracy studies, the models fitted to them, and the raw-data fit that each
is judged by.

It does not import maskedglm, so that it loads in the peers' environment too.
"""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from numpy.typing import ArrayLike

Bounds = dict[str, tuple[float, float]]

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
        ‖β̂ − β‖ / ‖β‖ in the metric of the covariates' covariance: 1 is as bad as guessing zero.

        A Series is matched by name, and may hold the intercept. Anything else is taken in the order
        of `slopes`.
        """
        if isinstance(slopes, pd.Series):
            slopes = slopes[self.slopes.index]
        truth = np.asarray(self.slopes).reshape(len(self.metric), -1)
        gap = np.asarray(slopes).reshape(truth.shape) - truth
        return float(
            np.sqrt(np.trace(gap.T @ self.metric @ gap) / np.trace(truth.T @ self.metric @ truth))
        )


@dataclass
class Workload:
    """A table, what its custodian declares, and the models that one release of it must serve."""

    name: str
    raw: pd.DataFrame
    bounds: Bounds
    formulas: list[str]

    @cached_property
    def levels(self) -> dict[str, list[str]]:
        """
        The sorted levels of each column of text. Columns of 0/1 or True/False need neither these
        nor bounds.
        """
        return {
            name: list(column.cat.categories)
            for name, column in self.raw.select_dtypes("category").items()
        }

    @cached_property
    def fits(self) -> list[RawFit]:
        return [RawFit(formula, self.raw) for formula in self.formulas]


def load(folder: Path, name: str) -> Workload:
    """One of WIDE or NARROW, from the folder that holds NAME.csv.gz and workloads.json."""
    return wide(folder, name) if name in WIDE else narrow(folder, name)


def wide(folder: Path, name: str) -> Workload:
    """The whole table as it comes, missing values included."""
    declared = json.loads((folder / "workloads.json").read_text())[name]
    bounds = {column: (low, high) for column, (low, high) in declared["bounds"].items()}
    return Workload(name, _read(folder, name), bounds, declared["formulas"])


def narrow(folder: Path, name: str, many_classes: bool = False) -> Workload:
    """
    The columns and complete rows of one model. Their observed ranges stand in for public bounds.
    """
    outcome, *event, covariates = (MANY_CLASSES if many_classes else NARROW)[name]
    raw = _read(folder, name)[[outcome, *covariates]].dropna()
    if event:
        raw[outcome] = 1 * (raw[outcome] == event[0])
    return Workload(name, raw, outer_bounds(raw), [f"{outcome} ~ {' + '.join(covariates)}"])


def outer_bounds(table: pd.DataFrame) -> Bounds:
    """
    Bounds read from a public or simulated table. A custodian must never do this with sensitive
    data.
    """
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
