import math

import pytest

import maskedglm as mg
from tests.support import BOUNDS, close, refused

FORMULA = "hypertension ~ age + bmi | gender"


def planned(raw, **options):
    return mg.plan(raw, FORMULA, **{"bounds": BOUNDS, **options})


def test_it_warns_that_the_sensitive_data_are_outside_the_guarantee(raw):
    with pytest.warns(mg.PrivacyWarning, match="outside the guarantee"):
        plan = planned(raw, nobs=[10_000, 50_000], epsilon=[0.05, 1], power=0.9)
    assert len(plan.table) == 2 * 2 * 2
    for phrase in ("outside the guarantee", "n for power 0.9", "Weak signal"):
        assert phrase in plan.summary().as_text()
    errors = plan.plot().axes[0].lines
    close(
        sorted(value for line in errors for value in line.get_ydata()),
        plan.table["std_error"].sort_values(),
    )


def test_with_no_noise_it_is_the_pilots_fit(raw):
    fit = mg.logit(FORMULA, mg.mask(raw, bounds=BOUNDS, sigma=0)).fit(cov_type="moments")
    close(
        planned(raw, epsilon=math.inf).table[["coef", "std_error"]], fit.summary_frame().iloc[:, :2]
    )


def test_solutions_reach_the_power(raw):
    def power(nobs, epsilon):
        return planned(raw, nobs=nobs, epsilon=epsilon).table.set_index("term")["power"]["bmi"]

    plan = planned(raw)
    nobs = plan.solve_nobs("bmi", 1, 0.9)
    epsilon = plan.solve_epsilon("bmi", 30_000, 0.9)
    assert power(round(nobs * 0.98), 1) < 0.9 <= power(nobs, 1) < 0.905
    assert power(30_000, epsilon * 0.97) < 0.9 <= power(30_000, epsilon) < 0.905
    assert plan.solve_epsilon("bmi", 100) == math.inf


def test_more_released_columns_cost_precision(raw):
    narrow, wide = (
        planned(raw, epsilon=1, columns=columns).table["std_error"] for columns in (None, ["race"])
    )
    assert (wide > narrow).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": None}, "no bounds"),
        ({"epsilon": []}, "at least one"),
        ({"nobs": 3}, "Too few"),
        ({"power": 80}, "power"),
    ],
)
def test_refusals(raw, options, message):
    with refused(message):
        planned(raw, **options)
