import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logit

import maskedglm as mg
from tests.support import BLACK, LEVELS, close, dense_mask, literal_cls

pytestmark = pytest.mark.filterwarnings("ignore::maskedglm.errors.WeakSignalWarning")
FORMULA = "hypertension ~ age + race + gender"


def masked_arrays(seed, sigma, design="conditional"):
    table = mg.simulate.table(design, 150, seed=seed).to_numpy(float)
    rows = dense_mask(table, sigma, np.random.default_rng(seed))
    return rows[:, 0], rows[:, 1:]


@given(st.integers(0, 10**6), st.lists(st.floats(0, 0.2), min_size=6, max_size=6), st.booleans())
def test_estimates_and_sandwich_match_the_papers_equations(seed, sigma, adjusted):
    y, regressors = masked_arrays(seed, sigma)
    theta, cov = literal_cls(y, regressors, sigma[1:], sigma[0])
    parts, kept = (np.split(regressors, [3], axis=1), 3) if adjusted else ([regressors], 5)
    fit = mg.MaskedLogit(y, *parts, sigma_x=sigma[1:], sigma_y=sigma[0]).fit()
    assert len(fit.params) == (3 if adjusted else 6)
    close(fit.params[-kept:], theta[:kept])
    close(fit.cov_params().iloc[-kept:, -kept:], cov[:kept, :kept])


def test_a_formula_on_a_release_matches_the_papers_equations(release):
    rows, sigma = release.data, release.sigma
    fit = mg.logit("hypertension ~ age + race | gender", release).fit()
    names = [*fit.params.index, "gender[T.Male]"]
    outcome = "hypertension[T.Yes]"
    theta, cov = literal_cls(
        rows[outcome].to_numpy(), rows[names].to_numpy(), sigma[names], sigma[outcome]
    )
    np.testing.assert_allclose(fit.params, theta[:-1], rtol=1e-9)
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(cov))[:-1], rtol=1e-9)


@given(st.integers(0, 10**6), st.floats(0, 0.2))
def test_intercept_and_moments_covariance_match_their_formulas(seed, sigma):
    y, x = masked_arrays(seed, sigma, "mixture")
    fit = mg.MaskedLogit(y, x, sigma_x=sigma, sigma_y=sigma).fit(cov_type="moments")
    s = np.cov(np.column_stack([y, x]).T, bias=True)
    k = np.linalg.inv(s - sigma**2 * np.eye(4))
    g, p = k @ s @ k, y.mean()
    gap = s[0, 1:] / (p * (1 - p))
    close(fit.params, [logit(p) + (x.mean(axis=0) + (0.5 - p) * gap) @ k[0, 1:], *-k[0, 1:]])
    close(
        fit.cov_params().iloc[1:, 1:], (g[0, 0] * g[1:, 1:] + np.outer(g[0, 1:], g[0, 1:])) / len(y)
    )
    whitener = np.linalg.inv(np.linalg.cholesky(s))
    close(
        fit.signal_strength,
        np.sqrt(len(y) / 2) * np.linalg.eigvalsh(np.eye(4) - sigma**2 * whitener @ whitener.T)[0],
    )


def test_check_values_on_nhanes(large_nhanes):
    release = mg.mask(
        large_nhanes, ["hypertension", "age", "race", "gender"], bounds={"age": (18, 80)}, sigma=0
    )
    fit = mg.logit(FORMULA, release).fit(cov_type="moments")
    assert fit.nobs == 56_017
    assert list(fit.params[["Intercept", BLACK]]) == pytest.approx([-5.50013, 0.87085], abs=5e-6)
    assert [fit.params["age"], fit.bse["age"]] == pytest.approx([0.091895, 0.000795], abs=5e-7)
    assert fit.bse[BLACK] == pytest.approx(0.03173, abs=5e-6)


@pytest.mark.parametrize("method", ["cls", "naive_ls"])
def test_without_noise_masking_changes_no_estimate(raw, noiseless, method):
    on_raw = mg.logit(FORMULA, raw, sigma=0).fit(method, "moments")
    for data, sigma in [(noiseless, None), (noiseless.data, 0)]:
        masked = mg.logit(FORMULA, data, sigma).fit(method, "moments")
        close(masked.params, on_raw.params)
        close(masked.bse, on_raw.bse)


@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "moments"}, {"method": "maxent"}, {"method": "naive_mle"}]
)
def test_adding_a_billion_to_a_column_changes_no_slope(raw, options):
    def fit(shift):
        table = raw.assign(age=raw["age"] + shift).drop(columns="bmi")
        release = mg.mask(
            table, bounds={"age": (18 + shift, 80 + shift)}, levels=LEVELS, epsilon=20, seed=2
        )
        return mg.logit(FORMULA, release).fit(**options).summary_frame().iloc[1:, :2]

    np.testing.assert_allclose(fit(1e9), fit(0), rtol=0, atol=1e-6)


def test_naive_least_squares_is_cls_that_believes_in_no_noise(release):
    naive = mg.logit(FORMULA, release).fit("naive_ls")
    close(naive.params, mg.logit(FORMULA, release.data, sigma=0).fit().params)
    assert "baseline" in naive.summary().as_text()


def test_the_naive_mle_solves_the_score_equation(release):
    model = mg.logit(FORMULA, release)
    fit = model.fit("naive_mle")
    chance = 1 / (1 + np.exp(-model.exog @ fit.params.to_numpy()))
    assert np.abs(model.exog.T @ (model.endog - chance)).max() < 1e-6
    close(
        fit.cov_params(), np.linalg.inv(model.exog.T * (chance * (1 - chance)) @ model.exog), 1e-6
    )


def test_the_naive_mle_refuses_separated_rows():
    table = pd.DataFrame({"y": np.repeat([0, 1], 30), "x": np.arange(60.0)})
    with pytest.raises(mg.MaskedGLMError, match="did not converge"):
        mg.logit("y ~ x", table, sigma=0).fit("naive_mle")


def test_the_covariance_is_a_covariance_however_weak_the_signal():
    for seed in range(60):
        release = mg.simulate.release("mixture", 1000, 3, 3, share=0.1, seed=seed)
        fit = mg.logit("y ~ x1 + x2 + x3", release).fit()
        assert np.linalg.eigvalsh(fit.cov_params() / np.outer(fit.bse, fit.bse))[0] > -1e-9
