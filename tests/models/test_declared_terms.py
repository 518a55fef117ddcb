"""Declared terms in fits, predictions and tables."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import maskedglm as mg
from tests.support import gaussian, near, no_warning, refused

RATIO = "I(cost/age)"


@pytest.fixture(scope="module")
def hidden(clinic):
    """The ratio is released, and its parents are not."""
    return gaussian(clinic, columns=["sick", "sex"], terms=[RATIO], bounds={RATIO: (0, 1.2)})


@pytest.mark.parametrize("curve", ["I((cost/age)**2)", "I((cost/age - 0.2)**3)"])
def test_a_ratio_of_unreleased_columns_has_powers_like_any_number(clinic, hidden, curve):
    formula = f"sick ~ {RATIO} + {curve}"
    expected = smf.logit(formula, clinic).fit(disp=False)
    near(mg.logit(formula, hidden).fit().params, expected.params, expected.bse, 1)


def test_a_ratio_of_released_columns_has_a_square_and_no_more(clinic):
    release = gaussian(
        clinic, columns=["sick", "cost", "age"], terms=[RATIO], bounds={RATIO: (0, 1.2)}
    )
    formula = f"sick ~ {RATIO} + I((cost/age)**2)"
    expected = smf.logit(formula, clinic).fit(disp=False)
    near(mg.logit(formula, release).fit().params, expected.params, expected.bse, 0.5)
    for term in ["I(cost**2/age)", "I(cost/age > 0.2)", "I((cost/age)**4)"]:
        with refused("was not declared"):
            mg.logit(f"sick ~ {term}", release)


def test_a_prediction_beyond_a_terms_bounds_warns(hidden):
    fit = mg.logit(f"sick ~ {RATIO}", hidden).fit()
    with no_warning():
        fit.predict({"cost": [10, np.nan], "age": [50, 50]})
        mg.logit("sick ~ sex", hidden).fit().predict({"sex": "F", "cost": 40, "age": 20})
    with pytest.warns(mg.DataWarning, match="outside the bounds"):
        fit.predict({"cost": 40, "age": 20})


def test_a_term_is_found_however_it_is_spaced(hidden):
    fit = mg.logit(f"sick ~ {RATIO} + C(sex,Sum)", hidden).fit()
    assert fit.adjusted_risks(RATIO, [0.2]).variable.name == "I(cost / age)"
    assert list(fit.t_test_pairwise("C(sex,Sum)").result_frame.index) == ["M-F"]
    assert "I(cost / age)" in set(mg.table_one(hidden, [RATIO]).table["variable"])


def test_a_terms_label_travels_from_the_codebook_into_tables(clinic, tmp_path):
    rows = [
        ["sick", "", "", "binary", "", "yes"],
        ["age", "", "", "number", "20 to 80", "yes"],
        ["cost", "", "", "number", "1 to 40", "no"],
        [RATIO, "Cost a year", "£", "term", "0 to 2", "yes"],
        ["I(age>65)", "Retired", "", "term", "", "yes"],
    ]
    codebook = pd.DataFrame(rows, columns=["name", "label", "unit", "type", "bounds", "release"])
    mg.mask(clinic, codebook=codebook, epsilon=np.inf, mechanism="gaussian").save(
        tmp_path / "release.json"
    )
    release = mg.read_release(tmp_path / "release.json")
    labels = set(
        mg.model_table(mg.logit(f"sick ~ {RATIO} + I(age > 65)", release).fit()).table["label"]
    )
    assert labels == {"Cost a year (£)", "Retired: no", "Retired: yes"}
    assert "Cost a year (£)" in mg.table_one(release).as_text()
