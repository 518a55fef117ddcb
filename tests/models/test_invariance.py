"""Nothing that follows a fit depends on a variable's origin or unit."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import maskedglm as mg

# As calendar years, as seconds since 1970, and as a small dose.
SCALES = [(2005.0, 1.0), (1.1e9, 3.15e7), (0.0, 1e-7)]
MODELS = {
    "logit": lambda right, release: mg.logit(f"y ~ {right}", release),
    "probit": lambda right, release: mg.glm(
        f"y ~ {right}", release, family="binomial", link="probit"
    ),
    "poisson": lambda right, release: mg.glm(f"y ~ {right}", release, family="poisson"),
    "ols": lambda right, release: mg.ols(f"cost ~ {right}", release),
    "mnlogit": lambda right, release: mg.mnlogit(f"group ~ {right}", release),
}


@pytest.fixture(scope="module")
def table():
    generator = np.random.default_rng(0)
    time = generator.uniform(0, 14, 5000)
    male = generator.random(5000) < 0.5
    score = -1.5 + 0.5 * male + 0.02 * (time - 6) ** 2
    columns = {
        "t": time,
        "sex": np.where(male, "M", "F"),
        "y": 1 * (generator.random(5000) < expit(score)),
    }
    cost = (5 + score + generator.normal(size=5000)).clip(0, 10)
    return pd.DataFrame(
        columns | {"cost": cost, "group": np.array(list("abc"))[np.digitize(cost, [3.5, 4.5])]}
    )


def everything(table, model, right, origin, unit, epsilon):
    bounds = {"t": (origin, origin + 14 * unit), "cost": (0, 10)}
    moved = table.assign(t=origin + unit * table["t"])
    release = mg.mask(moved, bounds=bounds, epsilon=epsilon, mechanism="gaussian", seed=1)
    fit = MODELS[model](right, release).fit()
    times = origin + unit * np.array([2.0, 7, 12])
    found = {
        "statistics": fit.fit_statistics(),
        "sex": fit.summary_frame().filter(like="sex", axis=0),
    }
    for at in ("overall", "mean"):
        for dummy in (False, True):
            found[at, dummy] = (
                fit.get_margeff(at, dummy=dummy).summary_frame().filter(like="sex", axis=0)
            )
    names = [
        name for name in fit._constraint_names() if "sex" not in name and "Intercept" not in name
    ]
    found["joint"] = fit.wald_test(
        np.eye(fit.params.size)[np.isin(fit._constraint_names(), names)]
    ).statistic
    if model != "mnlogit":
        risks = fit.adjusted_risks("sex")
        rows = pd.DataFrame({"t": times, "sex": "M"})
        found |= {"risks": risks.table, "gaps": risks.differences(), "ratios": risks.ratios()}
        found |= {
            "curve": fit.adjusted_risks("t", times).table,
            "rows": fit.get_prediction(rows).summary_frame(),
        }
        contrast = [1, 1, *(times[1] ** power for power in range(1, len(fit.params) - 1))]
        found["contrast"] = fit.t_test(contrast).sd, np.sqrt(fit.cov_params(np.array([contrast])))
    return found


@pytest.mark.parametrize("right", ["sex + t + I(t ** 2)", "sex + t + I(t ** 2) + I(t ** 3)"])
@pytest.mark.parametrize(
    ("model", "epsilon"), [("logit", math.inf), *((model, 3) for model in MODELS)]
)
def test_no_estimate_or_error_depends_on_origin_or_unit(table, model, right, epsilon):
    expected = everything(table, model, right, -7.0, 1.0, epsilon)
    for origin, unit in SCALES:
        found = everything(table, model, right, origin, unit, epsilon)
        for name, value in expected.items():
            # The nodes of a short range are whole numbers, so they move a little with the unit.
            tolerance = 1e-4 if unit == 1 else 0.02
            np.testing.assert_allclose(
                found[name], value, rtol=tolerance, atol=tolerance / 20, err_msg=str(name)
            )
