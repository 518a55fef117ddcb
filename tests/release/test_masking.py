import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import maskedglm as mg
from tests.support import BOUNDS, LEVELS, close, refused, same_release


def test_every_dtype_becomes_numbers_or_indicators():
    numbers = np.arange(120)
    table = pd.DataFrame(
        {
            "float": numbers / 7,
            "nullable": pd.array([None, *numbers[1:] % 9], "Int64"),
            "objects": pd.Series([1, None, *numbers[2:] % 5], dtype=object),
            "flag": numbers % 2 == 0,
            "nullable flag": pd.array([True, True, None, *(numbers[3:] % 3 == 0)], "boolean"),
            "binary": 1 * (numbers % 5 < 2),
            "text": pd.array(
                ["b", "b", "b", None, *np.where(numbers[4:] % 7 < 3, "b", "a")], "string"
            ),
            "category": pd.Categorical(np.where(numbers % 11 < 5, "z", "y"), ["z", "unused", "y"]),
        }
    )
    release, kept = mg.mask(table, sigma=0), table.iloc[4:]
    expected = kept.assign(text=kept["text"] == "b", category=kept["category"] == "y").astype(float)
    suffixes = ["", "", "", "[T.True]", "[T.True]", "", "[T.b]", "[T.y]"]
    assert release.columns == [name + suffix for name, suffix in zip(table, suffixes, strict=True)]
    close(release.data.mean(), expected.mean())
    close(release.data.cov(), expected.cov())


def test_noise_is_the_accountants_times_each_range(release):
    scale = mg.noise_scale(20, 1e-6, release.nobs, 9)
    close(
        release.sigma,
        scale * np.array([{"age": 62, "bmi": 45}.get(name, 1) for name in release.columns]),
    )
    assert (release.epsilon, release.delta, release.accountant) == (20, 1e-6, "tight")


def test_a_published_release_also_records_the_tight_epsilon(raw):
    release = mg.mask(raw, ["age", "bmi"], bounds=BOUNDS, epsilon=1, accountant="published")
    assert release.sigma["age"] == pytest.approx(
        62 * mg.noise_scale(1, 1e-6, len(raw), 2, "published")
    )
    assert release.tight_epsilon == pytest.approx(
        mg.privacy_loss(release.sigma["age"] / 62, 1e-6, len(raw), 2)
    )
    assert "published" in repr(release)


def test_sigma_claims_an_epsilon_only_with_bounds_and_noise_on_every_column(raw):
    def epsilon(sigma, bounds):
        return mg.mask(raw, ["age", "bmi"], sigma=sigma, bounds=bounds).epsilon

    assert (
        epsilon(5, None)
        is epsilon(5, {"age": (18, 80)})
        is epsilon({"age": 5, "bmi": 0}, BOUNDS)
        is None
    )
    assert epsilon({"age": 31, "bmi": 22.5}, BOUNDS) == pytest.approx(
        mg.privacy_loss(0.5, 1e-6, len(raw), 2)
    )
    assert epsilon({"age": 31, "bmi": 10}, BOUNDS) > epsilon({"age": 31, "bmi": 22.5}, BOUNDS)


def test_the_custodian_is_told_what_the_release_does_not_hold(tmp_path):
    table = pd.DataFrame(
        {"x": np.linspace(3.14159, 27.1828, 777)}, index=[f"patient-{k}" for k in range(777)]
    )
    table.iloc[:111] = np.nan
    with pytest.warns(mg.DataWarning) as caught:
        release = mg.mask(table, bounds={"x": (0, 20)}, epsilon=1, seed=987654321)
    assert [str(warning.message) for warning in caught if warning.category is mg.DataWarning] == [
        "Dropped 111 incomplete rows of 777 (missing: x in 111).",
        f"Clipped values to their bounds: {(table['x'] > 20).sum()} of x.",
    ]
    assert b"patient" not in pickle.dumps(release)

    # A table that was cleaned beforehand gives the same file, so the file cannot hold the counts or
    # the range.
    release.save(tmp_path / "a.json")
    clean = table.dropna().clip(0, 20).reset_index(drop=True)
    mg.mask(clean, bounds={"x": (0, 20)}, epsilon=1, seed=987654321).save(tmp_path / "b.json")
    text = (tmp_path / "a.json").read_text()
    assert text == (tmp_path / "b.json").read_text()
    assert "987654321" not in text
    assert json.loads(text)["variables"][0]["bounds"] == [0, 20]


@given(st.lists(st.floats(allow_nan=False), min_size=5, max_size=20))
def test_no_value_can_reach_beyond_its_bounds(values):
    options = {
        "bounds": {"x": (-1, 2), "exp(x)": (0.5, 3)},
        "terms": ["I(x**2)", "exp(x)"],
        "sigma": 0,
    }
    mean = mg.mask(pd.DataFrame({"x": values}), **options).describe().mean
    clipped = np.clip(values, -1, 2)
    np.testing.assert_allclose(
        mean, np.mean([clipped, clipped**2, np.exp(clipped).clip(0.5, 3)], axis=1), atol=1e-12
    )


def test_bounds_of_products_are_derived(raw):
    terms = ["age:gender", "age:bmi", "I((bmi - 20) * 1)", "I(age > 50)", "gender:hypertension"]
    release = mg.mask(raw.drop(columns="race"), bounds=BOUNDS, terms=terms, epsilon=1)
    widths = (release.sigma / release.sigma["gender[T.Male]"]).iloc[4:]
    assert widths.to_dict() == pytest.approx(
        {
            "age:gender[T.Male]": 80,
            "age:bmi": 80 * 60 - 18 * 15,
            "I(age > 50)[T.True]": 1,
            "gender[T.Male]:hypertension[T.Yes]": 1,
        }
    )


def test_levels_read_from_the_data_warn_and_declared_ones_do_not(raw):
    with pytest.warns(mg.PrivacyWarning, match=r"levels=\{'gender': \['Female', 'Male'\]\}"):
        inferred = mg.mask(raw, ["gender"], epsilon=1)
    assert "read from the data" in repr(inferred)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        declared = mg.mask(
            raw, ["gender"], levels={"gender": ["Male", "Other", "Female"]}, epsilon=1
        )
    assert declared.columns == ["gender[T.Other]", "gender[T.Female]"]


@pytest.mark.parametrize("dtype", [str, "category"])
def test_a_rare_level_is_refused_until_it_is_declared(dtype):
    def table(rows):
        return pd.DataFrame({"f": ["common"] * 100 + ["rare"] * rows}).astype(dtype)

    with refused("fewer than 20.*'rare'.*levels="):
        mg.mask(table(19), epsilon=1)
    assert mg.mask(table(20), epsilon=1).nobs == 120
    assert mg.mask(table(19), levels={"f": ["common", "rare"]}, epsilon=1).nobs == 119


def test_a_level_that_only_dropped_rows_have_is_not_released(raw):
    secret = pd.concat(
        [raw, pd.DataFrame({"gender": ["secret"], "age": [np.nan]})], ignore_index=True
    )
    options = {"columns": ["gender", "age"], "sigma": 1, "seed": 1}
    same_release(mg.mask(secret, **options), mg.mask(raw, **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"bmi": (15, 60)}}, r"no bounds for .age.*bounds=\{'age': \(low, high\)\}"),
        ({"bounds": {"age": (80, 18)}}, "low then high"),
        ({"bounds": {**BOUNDS, "agee": (0, 1)}}, "Did you mean 'age'"),
        ({"columns": ["agee"]}, "Did you mean 'age'"),
        ({"columns": ["age", "age"]}, "more than once"),
        ({"epsilon": None}, "either epsilon"),
        ({"sigma": 1}, "not both"),
        ({"epsilon": -1}, "epsilon must be"),
        ({"epsilon": None, "sigma": -1}, "0 or more"),
        ({"epsilon": None, "sigma": {"age": 1}}, "sigma has no entry"),
        ({"terms": ["log(age)"]}, r"no bounds for 'log\(age\)'"),
        ({"terms": ["center(age)"]}, "depends on the other rows"),
        (
            {"levels": {**LEVELS, "gender": ["Female", "Other"]}},
            "'Male', which is not among its levels",
        ),
        ({"seed": 1.5}, "seed must be"),
    ],
)
def test_refusals(raw, options, message):
    with refused(message):
        mg.mask(raw, **{"bounds": BOUNDS, "levels": LEVELS, "epsilon": 1, **options})


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"id{k}" for k in range(600)], "'extra'.*looks like an ID"),
        (range(1000, 1600), "'extra' looks like an ID"),
        (pd.date_range("2020", periods=600), "date to a year"),
        ([np.nan] * 600, "no values"),
        (["same"] * 600, "constant"),
    ],
)
def test_a_column_that_cannot_be_released_is_named(column, message):
    with refused(message):
        mg.mask(pd.DataFrame({"y": np.arange(600) % 2, "extra": column}), epsilon=1)


def test_limits():
    with refused("limit is 1,000"):
        mg.mask(pd.DataFrame(np.zeros((3, 1001))), sigma=1)
    with refused("501 levels, and the limit is 500"):
        mg.mask(pd.DataFrame({"f": [0, 1, 2]}), levels={"f": range(501)}, sigma=1)
    with refused("Too few rows"):
        mg.mask(pd.DataFrame(np.eye(3)), sigma=1)


def test_masking_leaves_the_raw_table_alone(raw):
    before = raw.copy()
    mg.mask(raw, bounds={"age": (30, 40), "bmi": (20, 21)}, epsilon=1)
    pd.testing.assert_frame_equal(raw, before)


def test_describe_without_noise_equals_pandas(raw, noiseless):
    description = noiseless.describe()
    dummies = pd.get_dummies(raw, prefix_sep="[T.", drop_first=True, dtype=float)
    dummies = dummies.rename(columns=lambda name: name + "]" * ("[" in name))[noiseless.columns]
    np.testing.assert_allclose(description.mean, dummies.mean())
    np.testing.assert_allclose(description.std, dummies.std())
    close(description.corr, dummies.corr())
    close(description.shares["race"], raw["race"].value_counts(normalize=True).sort_index())


def test_describe_removes_the_noise():
    table = mg.simulate.table("mixture", 100_000, seed=1)
    description = mg.mask(table, sigma=1, seed=1).describe()
    np.testing.assert_allclose(description.std, table.std(), atol=0.015)
    np.testing.assert_allclose(description.corr, table.corr(), atol=0.03)
