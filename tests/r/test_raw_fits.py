"""R's fits to raw rows are those of statsmodels, and of R's survey package if they are weighted."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.miscmodels.ordinal_model import OrderedModel

from maskedglm import embedded_r

pytestmark = pytest.mark.r
RNG = np.random.default_rng(1)
X = RNG.normal(size=(600, 2)) * [1, 20]
LINEAR = X @ [0.5, -0.02]
TIME = RNG.exponential(np.exp(-LINEAR))
EVENT = 1.0 * (RNG.random(600) < 0.7)
CLASSES = 1.0 * np.digitize(LINEAR + RNG.logistic(size=600), [-1, 0.5])
WEIGHTS = RNG.uniform(0.1, 1, 600)


def assert_same(found, fit, rtol=1e-5):
    count = len(found[0])
    np.testing.assert_allclose(found, [fit.params[:count], fit.bse[:count]], rtol=rtol)


def test_rates_have_the_sandwich_errors_of_statsmodels():
    model = sm.GLM(EVENT, sm.add_constant(X), sm.families.Poisson(), exposure=TIME)
    found = embedded_r.glm(EVENT, X, "poisson", "log", TIME, robust=True)
    assert_same(found, model.fit(cov_type="HC0"))


def test_the_link_that_r_lacks():
    family = sm.families.Binomial(sm.families.links.LogLog())
    model = sm.GLM(EVENT, sm.add_constant(X), family)
    assert_same(embedded_r.glm(EVENT, X, link="loglog"), model.fit(tol=1e-12), 1e-4)


def test_a_rare_level_with_a_high_risk_is_fitted():
    x, y = np.repeat([[0.0, 0], [0, 1], [1, 0], [1, 1]], [1900, 60, 16, 24], axis=0).T
    slope = embedded_r.glm(y, x[:, None])[0][1]
    assert slope == pytest.approx(np.log(24 / 16 * 1900 / 60))


def test_coxph_is_phreg():
    assert_same(embedded_r.coxph(TIME, EVENT, X), sm.PHReg(TIME, X, EVENT, ties="efron").fit())


def test_polr_is_the_ordered_model():
    fit = OrderedModel(CLASSES, X, distr="logit").fit(method="newton", disp=False)
    assert_same(embedded_r.polr(CLASSES, X), fit, 1e-3)


@pytest.mark.parametrize(
    ("fit", "call"),
    [
        (
            lambda: embedded_r.glm(EVENT, X, weights=WEIGHTS),
            "svyglm(e ~ a + b, d, family = quasibinomial)",
        ),
        (lambda: embedded_r.coxph(TIME, EVENT, X, WEIGHTS), "svycoxph(Surv(t, e) ~ a + b, d)"),
        (lambda: embedded_r.polr(CLASSES, X, WEIGHTS), "svyolr(factor(k) ~ a + b, d)"),
    ],
)
def test_weighted_fits_are_those_of_the_survey_package(r, fit, call):
    reference = r(f"""function(...) {{
      rows <- setNames(data.frame(lapply(list(...), unlist)), c("a", "b", "t", "e", "k", "w"))
      d <- survey::svydesign(~1, weights = ~w, data = rows)
      Surv <- survival::Surv
      fit <- survey::{call}
      c(coef(fit)[c("a", "b")], sqrt(diag(vcov(fit)))[c("a", "b")])
    }}""")(*(column.tolist() for column in (*X.T, TIME, EVENT, CLASSES, WEIGHTS)))
    np.testing.assert_allclose(np.array(fit())[:, -2:].ravel(), list(reference), rtol=5e-3)
