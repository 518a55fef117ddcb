"""Example data: one real table, and two simulated ones."""

from importlib import resources

import numpy as np
import pandas as pd
from scipy import optimize, special

# Age is top-coded at 80 by the survey. The BMI range is a plausible one, which clips a few values.
NHANES_BOUNDS = {"age": (18, 80), "bmi": (15, 60)}
NHANES_LEVELS = {
    "hypertension": ["No", "Yes"],
    "gender": ["Female", "Male"],
    "race": [
        "Mexican American",
        "Non-Hispanic Asian",
        "Non-Hispanic Black",
        "Non-Hispanic White",
        "Other Hispanic",
        "Other Race - Including Multi-Racial",
    ],
}
COHORT_BOUNDS = {"age": (18, 88)}


def nhanes() -> pd.DataFrame:
    """
    5,533 adults from the US National Health and Nutrition Examination Survey, 2017–2018.

    The columns are `hypertension` (mean measured pressure of 140/90 or more), `age`, `gender`,
    `race` and `bmi`. Some values are missing, and the survey weights are left out. The data are the
    US CDC's, by way of the Python package nhanes 0.5.1 (MIT licence).

    Returns
    -------
    DataFrame
    """
    with resources.files(__name__).joinpath("nhanes_2017_2018.csv.gz").open("rb") as file:
        return pd.read_csv(file, compression="gzip")


def simulated_cohort(nobs: int = 169_772, seed: int = 0) -> pd.DataFrame:
    """
    A SIMULATED cohort, with the size, margins and logistic slopes that Nghiem, Ding and Wu give for
    All of Us.

    No row is a person. `hypertension` (35.8%), `female` (63.0%) and `black` (19.4%) are 0/1, and
    `age` runs from 18 to 88, with mean 51.9 and SD 16.6. The paper gives no correlations, so the
    covariates are drawn independently. The outcome is adjusted until the sample's own MLE has the
    paper's slopes: −0.178, 0.772, and 4.168 for (age − 18)/70.

    Parameters
    ----------
    nobs, seed : int

    Returns
    -------
    DataFrame
    """
    generator = np.random.default_rng(seed)
    ranks = (np.arange(nobs) + 0.5) / nobs
    mean, variance = (51.9 - 18) / 70, (16.6 / 70) ** 2
    size = mean * (1 - mean) / variance - 1
    age = special.betaincinv(mean * size, (1 - mean) * size, ranks)
    female, black = (generator.permutation(ranks) < share for share in (0.630, 0.194))
    linear = -0.178 * female + 0.772 * black + 4.168 * age
    intercept = optimize.brentq(lambda value: special.expit(value + linear).mean() - 0.358, -10, 10)
    # Systematic sampling along age within each group leaves the score equations almost exactly at
    # zero.
    order = np.lexsort([age, black, female])
    expected = np.cumsum(special.expit(intercept + linear[order])) + generator.random()
    outcome = np.empty(nobs, dtype=int)
    outcome[order] = np.diff(np.floor(expected), prepend=0)
    cohort = pd.DataFrame(
        {"hypertension": outcome, "female": female * 1, "black": black * 1, "age": 18 + 70 * age}
    )
    cohort = cohort.iloc[generator.permutation(nobs)].reset_index(drop=True)
    cohort.attrs["source"] = "simulated: no row is a person"
    return cohort


def simulated_follow_up(nobs: int = 40_000, seed: int = 0) -> pd.DataFrame:
    """
    A SIMULATED cohort study of diabetes and death, with up to 12 years of follow-up.

    No row is a person. The columns are `age` (40 to 90), `sex`, `smoking`, `bmi` (3% missing),
    `diabetes`, `prior_cvd`, `years` and `death`. The hazard ratio of diabetes is 2.2 under the age
    of 65 and 1.4 from then on, in both sexes.

    Parameters
    ----------
    nobs, seed : int

    Returns
    -------
    DataFrame
    """
    generator = np.random.default_rng(seed)

    def happens(log_odds: np.ndarray) -> np.ndarray:
        return generator.random(nobs) < special.expit(log_odds)

    age = np.floor(40 + 51 * generator.beta(1.6, 2.2, nobs))
    decades, male = (age - 60) / 10, generator.random(nobs) < 0.48
    ever = happens(-0.3 + 0.5 * male)
    current = ever & happens(-0.5 - 0.4 * decades)
    bmi = np.exp(generator.normal(3.32, 0.17, nobs)).clip(15, 60).round(1)
    diabetes = happens(-1.7 + 0.35 * decades + 0.2 * male + 0.1 * (bmi - 28))
    prior_cvd = happens(-2.6 + 0.6 * decades + 0.4 * male + 0.6 * diabetes)
    log_hazard = -4.3 + 0.75 * decades + 0.3 * male + 0.2 * ever + 0.5 * current + 0.6 * prior_cvd
    log_hazard += diabetes * np.log(np.where(age < 65, 2.2, 1.4))
    # Each person's hazard grows by 7% a year.
    dies = np.log1p(0.07 * generator.exponential(size=nobs) / np.exp(log_hazard)) / 0.07
    leaves = np.minimum(generator.uniform(6, 12, nobs), generator.exponential(60, nobs))
    cohort = pd.DataFrame(
        {
            "age": age.astype(int),
            "sex": np.where(male, "male", "female"),
            "smoking": np.select([current, ever], ["current", "former"], "never"),
            "bmi": np.where(generator.random(nobs) < 0.03, np.nan, bmi),
            "diabetes": np.where(diabetes, "yes", "no"),
            "prior_cvd": np.where(prior_cvd, "yes", "no"),
            "years": np.minimum(dies, leaves).round(3),
            "death": np.where(dies < leaves, "yes", "no"),
        }
    )
    cohort.attrs["source"] = "simulated: no row is a person"
    return cohort
