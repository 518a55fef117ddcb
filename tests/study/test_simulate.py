import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import maskedglm as mg
from tests.support import refused

SIGMA = [[1, 0.5, 0.25], [0.5, 1, 0.5], [0.25, 0.5, 1]]
X = ["x1", "x2", "x3"]


@pytest.mark.parametrize("design", mg.simulate.FORMULAS)
def test_the_raw_mle_finds_the_papers_slopes(design):
    table = mg.simulate.table(design, 100_000, seed=1)
    fit = smf.logit(mg.simulate.FORMULAS[design].replace("|", "+"), table).fit(disp=False)
    np.testing.assert_allclose(fit.params[X], [1, -1, 0], atol=0.035)


def test_the_designs_have_the_papers_laws():
    mixture = mg.simulate.table("mixture", 200_000, share=0.9, seed=1)
    assert mixture["y"].mean() == pytest.approx(0.9, abs=0.003)
    np.testing.assert_allclose(mixture.query("y == 1")[X].mean(), 1, atol=0.01)
    np.testing.assert_allclose(mixture.query("y == 1")[X].cov(), SIGMA, atol=0.01)
    np.testing.assert_allclose(
        mg.simulate.table("sensitivity", 200_000, seed=1)[X].cov(), SIGMA, atol=0.01
    )
    conditional = smf.logit("y ~ z1 + z2", mg.simulate.table("conditional", 200_000, seed=1)).fit(
        disp=False
    )
    np.testing.assert_allclose(conditional.params, [0, 1.5, 1], atol=0.03)


@pytest.mark.parametrize("design", mg.simulate.FORMULAS)
def test_drawn_moments_have_the_law_of_masked_rows(design):
    def moments(release):
        return [*release.measurement.moments.mean, *release.measurement.moments.scatter.ravel()]

    drawn = [moments(mg.simulate.release(design, 30, 0.5, 0.5, seed=seed)) for seed in range(400)]
    masked = [
        moments(mg.mask(mg.simulate.table(design, 30, seed=k), sigma=0.5, seed=k))
        for k in range(400, 800)
    ]
    assert stats.ks_2samp(drawn, masked, method="asymp").pvalue.min() * len(drawn[0]) > 0.01


def test_an_unknown_design_is_refused():
    with refused("Did you mean 'mixture'"):
        mg.simulate.table("mixtrue", 100)
