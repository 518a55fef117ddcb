import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import maskedglm as mg
from maskedglm.estimators import newton
from maskedglm.estimators.law import fit as fitting
from maskedglm.mechanisms.laws import law_of
from tests.support import close, gaussian, near, people, refused

FORMULA = "sick ~ age + bmi + smoking"


def test_sums_by_halves_are_the_plain_sums(clinic):
    solution = law_of(
        gaussian(clinic, 1, terms=["sex:smoking"]).measurement, ["sex", "smoking", "bmi", "sick"]
    ).solution
    left, right = solution.grid.left, solution.grid.right
    rows, columns = np.indices(solution.weights.shape).reshape(2, -1)
    across = [a * b for a in left.basis[:, rows] for b in right.basis[:, columns]]
    statistics, weights = (
        np.vstack([left.statistics()[:, rows], right.statistics()[:, columns], across]),
        solution.weights.ravel(),
    )
    close(solution.grid.sums(solution.weights), statistics @ weights, 1e-9)
    close(solution.covariance, np.cov(statistics, aweights=weights, bias=True))
    eta = np.random.default_rng(0).normal(size=len(statistics))
    close(solution.grid.log_mass(eta).ravel(), eta @ statistics + left.log_base[rows] + right.log_base[columns])


def test_with_exact_sums_the_law_has_the_tables_moments_and_its_missing_shares(clinic, exact):
    law = law_of(exact.measurement, ["age", "bmi", "smoking"])
    assert law.complete(["smoking"]).nobs == pytest.approx(clinic["smoking"].count(), abs=0.1)
    both, rows = law.complete(["age", "bmi"]), clinic.dropna(subset="bmi")
    for age, bmi in [(1, 1), (3, 2), (0, 6), (3, 3)]:
        found = both.weights @ (both.values["age"] ** age * both.values["bmi"] ** bmi)
        assert found == pytest.approx(np.mean(rows["age"] ** age * rows["bmi"] ** bmi), rel=1e-5)


def test_the_noise_covariance_is_the_spread_over_releases(clinic):
    table, estimates, errors = clinic[["sick", "age", "bmi", "smoking"]], [], []
    for seed in range(60):
        model = mg.logit(FORMULA, gaussian(table, 1, seed=seed))
        regression = model.regress(model.design.points)
        estimates.append(regression.params[0])
        errors.append(np.sqrt(np.diag(model.design.points.law.covariance(regression.influence).noise)))
    np.testing.assert_allclose(np.std(estimates, axis=0, ddof=1), np.mean(errors, axis=0), rtol=0.25)


def test_sampled_points_agree_with_the_grid_and_are_repeatable(clinic, monkeypatch):
    on_grid = mg.logit(FORMULA, gaussian(clinic, 1)).fit()
    monkeypatch.setattr(fitting, "_LARGEST_GRID", 0)
    sampled, again = (mg.logit(FORMULA, gaussian(clinic, 1)).fit() for _ in range(2))
    assert on_grid.integration_error == 0 < sampled.integration_error < 0.3
    near(sampled.params, on_grid.params, on_grid.bse, 0.4)
    np.testing.assert_allclose(sampled.bse, on_grid.bse, rtol=0.1)
    assert sampled.params.equals(again.params)


def test_numbers_that_go_missing_together():
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.normal(size=(20_000, 6))).add_prefix("x")
    table["y"] = 1 * (generator.random(len(table)) < expit(0.3 * table.sum(axis=1)))
    table.iloc[:6000, :6] = np.nan
    fit = mg.logit("y ~ .", gaussian(table)).fit()
    assert fit.nobs == pytest.approx(14_000, abs=5)
    near(fit.params.iloc[1:], 0.3, fit.bse.iloc[1:], 3)


def test_noise_does_not_flatten_a_steep_slope():
    generator, slopes = np.random.default_rng(0), []
    for seed in range(12):
        x = generator.normal(size=5000)
        table = pd.DataFrame({"x": x, "y": 1 * (generator.random(5000) < expit(4 * x))})
        slopes.append(mg.logit("y ~ x", gaussian(table, 1, bounds={"x": (-4, 4)}, seed=seed)).fit().params["x"])
    assert np.mean(slopes) == pytest.approx(4, abs=0.35)


@pytest.mark.parametrize("bounds", [(20, 80), (0, 300), (-5000, 5000)])
def test_wide_bounds_cost_nothing_with_exact_sums(bounds):
    table = people(5000)[["sick", "age"]]
    fit, tight = (mg.logit("sick ~ age", gaussian(table, **o)).fit() for o in ({"bounds": {"age": bounds}}, {}))
    near(fit.params, tight.params, tight.bse)


def test_a_law_that_has_not_converged_is_never_returned(clinic, monkeypatch):
    monkeypatch.setattr(fitting, "solve", lambda grid, means, ridge, start, tolerance: start)
    with refused("did not converge"):
        mg.logit(FORMULA, gaussian(clinic)).fit()


def test_newton_gives_up_on_a_function_with_no_minimum():
    with pytest.raises(newton.NoConvergenceError):
        newton.minimise(lambda x: (x.item(), np.ones(1)), lambda _: newton.Curvature(np.eye(1)), np.zeros(1), 1e-9, 3)


def test_too_large_a_model_is_refused():
    table = pd.DataFrame(np.random.default_rng(0).random((300, 30))).add_prefix("x")
    with refused("too large.*limit is 3,000"):
        mg.ols("x0 ~ .", gaussian(table)).fit()
