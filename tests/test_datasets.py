import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import maskedglm as mg


def test_nhanes_is_the_real_table(shared):
    pd.testing.assert_frame_equal(
        mg.datasets.nhanes(), pd.read_csv(shared / "nhanes_2017_2018.csv.gz")
    )


def test_the_cohort_matches_the_papers_figures_and_says_that_it_is_simulated():
    cohort = mg.datasets.simulated_cohort()
    assert len(cohort) == 169_772
    assert "simulated" in cohort.attrs["source"]
    assert list(cohort.mean()) == pytest.approx([0.358, 0.630, 0.194, 51.9], abs=1e-3)
    assert cohort["age"].std() == pytest.approx(16.6, abs=0.01)
    assert cohort["age"].between(18, 88).all()
    fit = smf.logit("hypertension ~ female + black + I((age - 18) / 70)", cohort).fit(disp=False)
    assert list(fit.params[1:]) == pytest.approx([-0.178, 0.772, 4.168], abs=2e-3)


@pytest.mark.parametrize(("ages", "ratio"), [("age < 65", 2.2), ("age >= 65", 1.4)])
def test_the_simulated_follow_up_has_its_stated_hazard_ratios(ages, ratio):
    rows = mg.datasets.simulated_follow_up(20_000).query(ages)
    formula = "years ~ diabetes + age + sex + smoking + prior_cvd"
    fit = smf.phreg(formula, rows, status=rows["death"].eq("yes").to_numpy()).fit()
    position = fit.model.exog_names.index("diabetes[T.yes]")
    assert abs(fit.params[position] - np.log(ratio)) < 2.5 * fit.bse[position]
