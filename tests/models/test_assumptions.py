"""A method says when it is outside its assumptions, and only then."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import maskedglm as mg
from tests.support import gaussian, kinds, no_warning

GENERATOR = np.random.default_rng(0)
X = GENERATOR.normal(size=2000).clip(-4, 4)
CHANCE = GENERATOR.random(2000)


def matrix(table, **options):
    numbers = {
        name: (table[name].min(), table[name].max()) for name in table if table[name].nunique() > 2
    }
    return mg.mask(table, bounds=numbers, sigma=0, **options)


every_way = pytest.mark.parametrize(
    ("mask", "method"),
    [(matrix, "cls"), (matrix, "maxent"), (gaussian, "cls"), (gaussian, "maxent")],
)


@every_way
@pytest.mark.parametrize("slope", [20, 1e9])
def test_separation_by_a_number(mask, method, slope):
    with pytest.warns(mg.AssumptionWarning, match="Separation"):
        fit = mg.logit(
            "y ~ x", mask(pd.DataFrame({"x": X, "y": 1 * (expit(slope * X) > CHANCE)}))
        ).fit(method)
    assert kinds(fit) == ["separation"]


@pytest.mark.parametrize(
    ("mask", "method"), [(matrix, "cls"), (gaussian, "cls"), (gaussian, "maxent")]
)
@pytest.mark.parametrize("level", [0, 1])
def test_separation_by_a_level(mask, method, level):
    table = pd.DataFrame({"exposed": np.repeat([level, 1 - level], [50, 100]), "x": X[:150]})
    table["y"] = np.where(table.index < 50, 1, CHANCE[:150] < 0.4)
    with pytest.warns(mg.AssumptionWarning, match=f"Separation.*exposed = {level} with y = 0"):
        mg.logit("y ~ exposed + x", mask(table)).fit(method)


@every_way
def test_a_strong_but_finite_slope_is_no_separation(mask, method):
    release = mask(pd.DataFrame({"x": X, "y": 1 * (expit(2.5 * X) > CHANCE)}))
    with no_warning():
        mg.logit("y ~ x", release).fit(method)


@pytest.mark.parametrize("mask", [matrix, gaussian])
def test_cls_on_a_two_by_two_table_names_maxent(mask):
    table = pd.DataFrame(
        np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], [700, 100, 110, 80], axis=0), columns=["x", "y"]
    )
    model = mg.logit("y ~ x", mask(table))
    with pytest.warns(mg.AssumptionWarning, match="none of these can be.*maxent"):
        assert kinds(model.fit("cls")) == ["not_normal"]
    with no_warning():
        assert model.fit("maxent").odds_ratios().loc["x", "odds_ratio"] == pytest.approx(
            700 * 80 / 11_000, rel=1e-3
        )


def test_cls_on_a_square_names_maxent_which_gives_glms_answer(large_nhanes):
    table = large_nhanes[["age"]].assign(y=1 * (large_nhanes["hypertension"] == "Yes"))
    model = mg.logit("y ~ age + I(age**2)", matrix(table, terms=["I(age**2)"]))
    with pytest.warns(mg.AssumptionWarning, match="both are functions of age.*maxent"):
        model.fit()
    expected = smf.logit("y ~ age + I(age**2)", table).fit(disp=False)
    np.testing.assert_allclose(model.fit("maxent").params, expected.params, rtol=0.1)


def test_confounders_need_not_be_normal(clinic):
    release = matrix(clinic[["sick", "age", "visits", "cost"]], terms=["I(age**2)"])
    with no_warning():
        mg.logit("sick ~ cost + I(cost - visits) | age + I(age**2)", release).fit()


@pytest.mark.parametrize("design", list(mg.simulate.FORMULAS))
@pytest.mark.parametrize("sigma", [0, 0.3, 1, 3])
@pytest.mark.filterwarnings("ignore::maskedglm.errors.WeakSignalWarning")
def test_the_papers_designs_raise_no_doubt(design, sigma):
    for seed in range(15):
        release = mg.simulate.release(
            design,
            1000,
            sigma,
            sigma,
            share=[0.5, 0.1, 0.9][seed % 3] if design == "mixture" else 0.5,
            seed=seed,
        )
        assert not {"separation", "not_normal"} & set(
            kinds(mg.logit(mg.simulate.FORMULAS[design], release).fit())
        )


@pytest.mark.parametrize("options", [{"sigma": 0}, {"epsilon": np.inf, "mechanism": "gaussian"}])
@pytest.mark.parametrize("low", [0, 1])
def test_separation_by_a_number_that_has_two_values(options, low):
    table = pd.DataFrame({"exposed": low + np.repeat([1, 0], [50, 100])})
    table["y"] = np.where(table.index < 50, 1, CHANCE[:150] < 0.4)
    release = mg.mask(table, bounds={"exposed": (low, low + 1), "y": (0, 1)}, **options)
    with pytest.warns(mg.AssumptionWarning, match=f"Separation.*exposed = {low + 1} with y = 0"):
        assert kinds(mg.logit("y ~ exposed", release).fit("cls")) == ["separation", "not_normal"]
    with pytest.warns(mg.AssumptionWarning, match="Separation"):
        mg.glm("y ~ exposed", release, "binomial", link="probit").fit()


def test_a_share_is_not_taken_for_two_values():
    table = pd.DataFrame({"share": expit(2 * X), "y": 1 * (expit(X) > CHANCE)})
    release = gaussian(table, bounds={"share": (0, 1)})
    with no_warning():
        mg.logit("y ~ share", release).fit("cls")


def test_a_function_of_a_factor_is_no_approximation():
    table = pd.DataFrame({"f": np.arange(2000) % 6, "y": 1 * (expit(X) > CHANCE)})
    score = " + ".join(f"{level} * (f == {level})" for level in range(1, 6))
    release = gaussian(table, levels={"f": range(6)})
    with no_warning():
        mg.logit(f"y ~ I({score} == 2)", release).fit()
