import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.base.model import Model

import maskedglm as mg
from tests.support import close, refused

FORMULA = "y ~ x1 + x2 + x3 | z1 + z2"


@pytest.fixture
def masked():
    return mg.simulate.release("conditional", 5000, 0.2, 0.1, seed=1)


def test_a_release_a_data_frame_and_arrays_give_one_fit(masked):
    rows, expected = masked.data, mg.logit(FORMULA, masked).fit()
    x, z = rows[["x1", "x2", "x3"]], rows[["z1", "z2"]]
    for model in [
        mg.MaskedLogit.from_formula(FORMULA, rows, masked.sigma),
        mg.logit(FORMULA, rows, sigma=masked.sigma.to_dict()),
        mg.MaskedLogit(rows["y"], x, z, sigma_x=0.2, sigma_y=0.1),
        mg.MaskedLogit(
            rows["y"].tolist(), x.to_numpy(), z.to_numpy(), sigma_x=[0.2] * 5, sigma_y=0.1
        ),
    ]:
        assert isinstance(model, Model)
        assert model.exog_names == ["x1", "x2", "x3"]
        close(model.exog, x)
        close(model.endog, rows["y"])
        close(model.fit().summary_frame(), expected.summary_frame())


def test_a_missing_sigma_is_an_error(masked):
    rows = masked.data
    with refused("noise is unknown. Give sigma"):
        mg.logit(FORMULA, rows)
    with refused("Give sigma_y"):
        mg.MaskedLogit(rows["y"], rows["x1"], sigma_x=0.2)
    with refused("sigma has no entry for 'z2'"):
        mg.logit(FORMULA, rows, masked.sigma.drop("z2"))
    with refused("states its own noise"):
        mg.logit(FORMULA, masked, sigma=0.2)


def test_raw_data_with_noise_claimed_are_refused(raw):
    table = mg.simulate.table("conditional", 500, seed=1)
    for attempt in [
        lambda: mg.logit(FORMULA, table, sigma=0.5),
        lambda: mg.logit("hypertension ~ age", raw, sigma=0.5),
        lambda: mg.MaskedLogit(table["y"], table["x1"], sigma_x=0.5, sigma_y=0.5),
    ]:
        with refused("unmasked"):
            attempt()


def test_a_wrong_sigma_is_noticed(masked):
    with pytest.warns(mg.DataWarning, match="sigma is wrong"):
        mg.logit(FORMULA, masked.data, sigma=0.3).fit()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows, {"subset": [True] * 5000}, "subset cannot pick rows"),
        (lambda rows: rows, {"freq_weights": np.ones(5000)}, "no weight"),
        (lambda rows: rows, {"missing": "drop"}, "does not apply"),
        (
            lambda rows: rows.mask(rows.index.to_series() == 3, axis=0),
            {},
            "Masked rows cannot be dropped",
        ),
        (lambda rows: rows.assign(x2=2.5), {}, "x2 is constant"),
        (lambda rows: rows.assign(x3=rows["x1"] - rows["x2"]), {}, "x3 is collinear with x1, x2"),
        (lambda rows: rows.head(6), {}, "Too few rows"),
    ],
)
def test_refusals(masked, change, options, message):
    with refused(message):
        mg.logit(FORMULA, change(masked.data), masked.sigma, **options)


def test_arrays_that_do_not_match_are_refused(masked):
    rows, noise = masked.data, {"sigma_x": 0.2, "sigma_y": 0.1}
    with refused("5000 and 10 rows"):
        mg.MaskedLogit(rows["y"], rows["x1"].head(10), **noise)
    with refused("different row labels"):
        mg.MaskedLogit(rows["y"], rows["x1"][::-1], **noise)
    with refused("is constant"):
        mg.MaskedLogit(rows["y"], rows[["x1"]].assign(const=1.0), **noise)


@pytest.mark.parametrize("labels", [(0, 1), (False, True), ("No", "Yes")])
def test_the_event_is_the_second_level_unless_another_is_chosen(labels):
    table = mg.simulate.table("mixture", 2000, seed=1)
    release = mg.mask(table.assign(y=np.array(labels)[table["y"]]), sigma=0.1, seed=1)
    second = mg.logit("y ~ x1", release).fit()
    first = mg.logit("y ~ x1", release, event=labels[0]).fit()
    assert (second.event, first.event) == labels[::-1]
    assert second.params["x1"] > 0
    close(first.params, -second.params)
    close(first.bse, second.bse)


def test_weak_signal_warns_and_is_noted_in_the_summary(masked):
    with pytest.warns(mg.WeakSignalWarning, match="under 3"):
        weak = mg.logit(FORMULA, mg.simulate.release("conditional", 1000, 2, 2, seed=1)).fit()
    assert "Weak signal" in weak.summary().as_text()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "Weak signal" not in mg.logit(FORMULA, masked).fit().summary().as_text()


def test_a_share_that_the_noise_takes_below_zero_gives_no_intercept(masked):
    rows = masked.data.assign(y=lambda table: table["y"] - table["y"].mean() - 0.001)
    with pytest.warns(mg.WeakSignalWarning, match="no intercept"):
        fit = mg.logit("y ~ x1", rows, masked.sigma).fit()
    assert list(fit.params.index) == ["x1"]


def test_predictions_are_probabilities_for_raw_rows(raw, release):
    fit = mg.logit("hypertension ~ I(age / 10) + gender", release).fit()
    rows = pd.DataFrame(
        {"age": [30, 70, np.nan], "gender": ["Male", "Female", "Male"]}, index=list("abc")
    )
    linear = fit.params["Intercept"] + fit.params["I(age / 10)"] * rows["age"] / 10
    linear += fit.params["gender[T.Male]"] * (rows["gender"] == "Male")
    pd.testing.assert_series_equal(fit.predict(rows), 1 / (1 + np.exp(-linear)), check_names=False)
    close(fit.prediction_errors(rows, "linear").iloc[0], fit.t_test([1, 1, 3]).sd.item())
    assert fit.predict(raw).mean() == pytest.approx((raw["hypertension"] == "Yes").mean(), abs=0.02)
    with refused("'Other', which is not among its levels"):
        fit.predict({"age": 30, "gender": "Other"})
    with refused("not people"):
        fit.predict()
    with refused("cannot predict"):
        mg.logit("hypertension ~ age | gender", release).fit().predict(rows)


def test_a_column_named_intercept_is_refused_with_a_cure_that_works(clinic):
    table = clinic[["sick", "age"]].rename(columns={"age": "Intercept"})
    with refused("backticks"):
        mg.logit("sick ~ Intercept", table, sigma=0)
    assert len(mg.logit("sick ~ `Intercept`", table, sigma=0).fit().params) == 2


def test_an_outcome_of_two_columns_is_refused(clinic):
    with refused("is 2 columns"):
        mg.logit("sick + I(1 - sick) ~ age", clinic, sigma=0)
