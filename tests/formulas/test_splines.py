import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import maskedglm as mg
from tests.support import close, kinds, refused

AGES = pd.DataFrame({"age": np.linspace(21, 79, 9)})
pytestmark = pytest.mark.filterwarnings("ignore::maskedglm.errors.AssumptionWarning")


@pytest.mark.parametrize(
    ("ours", "patsys"),
    [
        ("bs(age, df=3)", None),
        ("bs(age, 3, None, 3, False)", None),
        ("bs(x=age, df=3, include_intercept=False)", None),
        ("bs(age, None, [50], 2, False, 0, 100)", None),
        ("cr(age, None, [40, 60], 30, 70, 'center')", None),
        ("cr(age, df=3, lower_bound=45, upper_bound=75, constraints='center')", None),
        ("ns(age, 3, None, False)", "cr(age, df=3, constraints='center')"),
        ("ns(age, 3, lower_bound=45, upper_bound=75)", "cr(age, 3, None, 45, 75, 'center')"),
        ("bs(age, knots=[40, 60], degree=1)", None),
        ("cr(age, knots=[40, 60], constraints='center')", None),
        ("ns(age, df=3)", "cr(age, df=3, constraints='center')"),
        ("poly(age, 2, raw=True)", "age + I(age**2)"),
    ],
)
def test_a_basis_predicts_as_patsys_does(clinic, exact, ours, patsys):
    fit = mg.ols(f"cost ~ {ours}", exact).fit()
    expected = smf.ols(f"cost ~ {patsys or ours}", clinic).fit()
    np.testing.assert_allclose(fit.predict(AGES), expected.predict(AGES), atol=0.08)
    assert ("approximation" in kinds(fit)) != ours.startswith("poly")
    if patsys is None:
        assert list(fit.params.index) == list(expected.params.index)
        assert (abs(fit.params - expected.params) < expected.bse).all()


def test_orthogonal_polynomials_are_orthonormal_over_the_rows(clinic, exact):
    columns = mg.ols("cost ~ poly(age, 3)", exact).design.columns
    matrix = np.array(
        [column.polynomial.evaluate({"age": clinic["age"].to_numpy()}) for column in columns]
    )
    close(matrix @ matrix.T, np.eye(3), 1e-4)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("cost ~ cr(age, df=3)", "constraints='center'"),
        ("cost ~ bs(age, knots=[200])", "knots, between"),
        ("cost ~ ns(age, knots=[40, 40])", "different knots"),
        ("cost ~ ns(age, knots=[30], lower_bound=40)", "between 40 and"),
        ("cost ~ ns(age, 2, lower_bound=70, upper_bound=30)", "between the outer knots"),
        ("cost ~ ns(age, 2, lower_bound=False)", "must be a number"),
        ("cost ~ ns(age, 2, None, 30, 70)", "in order: x, df, knots, intercept"),
        ("cost ~ bs(age, 3, None, 3, 20, 80)", "include_intercept must be false"),
        ("cost ~ bs(age, df=4, include_intercept=True)", "its own intercept"),
        ("cost ~ bs(age, 3, df=3)", "given twice"),
        ("cost ~ bs(age, df=2)", "from 3 to"),
        ("cost ~ poly(age, 2, 'no')", "true or false"),
        ("cost ~ bs(age, smooth=True)", "not one that it takes"),
        ("cost ~ I(2 * bs(age, df=3))", "a term of its own"),
        ("bs(age, df=3) ~ cost", "several columns"),
        ("cost ~ te(age, bmi)", "cannot be used here"),
    ],
)
def test_refusals(exact, formula, message):
    with refused(message):
        mg.ols(formula, exact)
