"""Rows that are drawn from a release."""

import numpy as np
import pandas as pd
import pytest

import maskedglm as mg
from tests.support import BOUNDS, gaussian, near, refused

NUMBERS = ["age", "bmi", "sick", "cost"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"usual": {"cost": (6, 12)}, "terms": ["age:sex", "cut(bmi, [30])"], "subgroups": ["sex"]},
    ],
    ids=["plain", "declared"],
)
def test_rows_are_like_the_table(clinic, options):
    table = clinic.drop(columns="visits")
    rows = gaussian(table, **options).sample(seed=1)
    assert rows.shape == table.shape and list(rows) == list(table)
    near(rows[NUMBERS].mean(), table[NUMBERS].mean(), table[NUMBERS].sem(), within=4)
    near(rows[NUMBERS].corr(), table[NUMBERS].corr(), 0.01, within=3)
    near(rows.isna().mean(), table.isna().mean(), 0.002, within=4)
    shares = [frame["smoking"].value_counts(normalize=True).sort_index() for frame in (rows, table)]
    near(*shares, 0.004, within=4)
    assert (rows[NUMBERS].min() >= table[NUMBERS].min()).all()
    assert (rows[NUMBERS].max() <= table[NUMBERS].max()).all()
    assert set(rows["sick"]) == {0, 1}


def test_rows_are_of_the_eligible_and_weighted_population(clinic):
    table = clinic[["age", "sex"]].assign(w=np.where(clinic["sex"] == "M", 3.0, 1.0))
    eligible = table[table["age"] >= 50]
    rows = gaussian(table, where="age >= 50", weights="w", bounds={"w": (0, 3)}).sample(seed=1)
    assert rows.shape == (len(eligible), 2) and rows["age"].min() >= 50
    share = np.average(eligible["sex"] == "M", weights=eligible["w"])
    assert np.mean(rows["sex"] == "M") == pytest.approx(share, abs=0.02)


def test_a_matrix_release_gives_rows_and_a_seed_repeats_them(raw, noiseless):
    rows = noiseless.sample(3000, seed=2)
    pd.testing.assert_frame_equal(rows, noiseless.sample(3000, seed=2))
    assert not rows.equals(noiseless.sample(3000))
    assert rows["age"].between(*BOUNDS["age"]).all()
    assert rows["age"].mean() == pytest.approx(raw["age"].mean(), abs=1.5)
    assert list(rows["race"].cat.categories) == mg.datasets.NHANES_LEVELS["race"]


def test_an_ordered_factor_stays_ordered():
    table = pd.DataFrame({"grade": pd.Categorical([3, 1, 2] * 30, [3, 1, 2], ordered=True)})
    assert gaussian(table).sample(5)["grade"].dtype == table["grade"].dtype


@pytest.mark.parametrize("options", [{"n": 0}, {"n": 2.5}, {"n": "5"}, {"n": 1e12}, {"seed": -1}])
def test_refusals(exact, options):
    with refused(f"{min(options)} must be a whole number"):
        exact.sample(**options)
