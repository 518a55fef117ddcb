import numpy as np
import statsmodels.formula.api as smf

import maskedglm as mg
from tests.support import close, refused

FORMULA = "bmi ~ age + race + gender"


def test_without_noise_it_is_statsmodels(raw, noiseless):
    fit = mg.ols(FORMULA, noiseless).fit()
    reference = smf.ols(FORMULA, raw).fit()
    for name in ("params", "bse", "tvalues", "pvalues", "df_resid", "df_model"):
        np.testing.assert_allclose(getattr(fit, name), getattr(reference, name), rtol=1e-8)
    close(fit.conf_int(), reference.conf_int())
    close(fit.predict(raw), reference.predict(raw))
    close(fit.wald_test_terms().table, reference.wald_test_terms(scalar=True).table)


def test_on_raw_rows_the_sandwich_is_hc0(raw):
    fit = mg.ols(FORMULA, raw, sigma=0).fit(cov_type="sandwich")
    close(fit.cov_params(), smf.ols(FORMULA, raw).fit(cov_type="HC0").cov_params())


def test_with_noise_it_matches_the_corrected_estimating_equations():
    release = mg.simulate.release("mixture", 3000, 0.7, 0.2, seed=1)
    y = release.data["x1"].to_numpy()
    w = np.column_stack([np.ones(3000), release.data[["x2", "x3"]]])
    noise = np.diag([0, 0.49, 0.49])
    bread = np.linalg.inv(w.T @ w / 3000 - noise)
    slopes = bread @ w.T @ y / 3000
    scores = w * (y - w @ slopes)[:, None] + noise @ slopes
    fit = mg.MaskedOLS(y, w[:, 1:], sigma_x=0.7, sigma_y=0.7).fit(cov_type="sandwich")
    close(fit.params, slopes)
    close(fit.cov_params(), bread @ scores.T @ scores @ bread / 3000**2)


def test_refusals(release):
    with refused("one numeric outcome"):
        mg.ols("race ~ age", release)
    with refused("no method of ols"):
        mg.ols(FORMULA, release).fit("naive_mle")
    with refused("no odds ratios"):
        mg.ols(FORMULA, release).fit().odds_ratios()
