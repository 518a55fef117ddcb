import numpy as np
import pytest
from scipy import optimize, stats

import maskedglm as mg
from tests.support import refused

pytestmark = pytest.mark.filterwarnings("ignore::maskedglm.errors.WeakSignalWarning")
FORMULA = mg.simulate.FORMULAS["mixture"]


def searched_range(release, column, quantile, generator):
    """The definition, handed to a general optimiser from several starts."""
    root = np.linalg.cholesky(np.cov(release.data.T, bias=True))
    noise = np.diag(release.sigma**2)

    def slope(change):
        change = change * quantile * np.sqrt(2 / release.nobs) / np.linalg.norm(change)
        return -np.linalg.inv(root @ (np.eye(4) + change) @ root.T - noise)[0, column]

    def least(sign):
        def loss(flat):
            # The slope depends on the direction alone. The penalty pins the length, and is zero at
            # the minimum.
            change = flat.reshape(4, 4) + flat.reshape(4, 4).T
            return np.arcsinh(sign * slope(change)) + (np.linalg.norm(change) - 1) ** 2

        return np.sinh(
            min(optimize.minimize(loss, start).fun for start in generator.normal(0, 0.2, (5, 16)))
        )

    return least(1), -least(-1)


@pytest.mark.parametrize(("sigma", "seed"), [(0.3, 0), (1.0, 1), (1.5, 2), (1.8, 4)])
def test_the_ends_are_those_that_an_optimiser_finds(sigma, seed):
    release = mg.simulate.release("mixture", 10_000, sigma, sigma, seed=seed)
    fit = mg.logit(FORMULA, release).fit()
    assert fit.signal_strength > 2
    for column in (1, 2, 3):
        expected = searched_range(
            release, column, stats.norm.isf(0.025), np.random.default_rng(seed)
        )
        assert list(fit.conf_int(method="robust").iloc[column]) == pytest.approx(
            expected, rel=1e-4, abs=1e-5
        )


def test_with_strong_signal_the_width_is_within_five_percent_of_walds():
    fit = mg.logit(FORMULA, mg.simulate.release("mixture", 100_000, 0.5, 0.5, seed=1)).fit()
    robust, wald = (np.diff(fit.conf_int(method=method)) for method in ("robust", "wald"))
    np.testing.assert_allclose(robust, wald, rtol=0.05)


def test_an_unbounded_interval_prints_as_such():
    fit = mg.logit(FORMULA, mg.simulate.release("mixture", 1000, 4, 4, seed=1)).fit()
    assert fit.signal_strength < 1.96
    assert (fit.conf_int(method="robust") == [-np.inf, np.inf]).all(axis=None)
    assert (fit.odds_ratios(method="robust")[["lower", "upper"]] == [0, np.inf]).all(axis=None)
    text = fit.summary(interval="robust").as_text()
    assert text.count("-inf") >= 4
    assert "unbounded" in text


def test_only_cls_has_robust_intervals(release):
    with refused("method='cls'"):
        mg.logit("hypertension ~ age", release).fit("maxent").conf_int(method="robust")
