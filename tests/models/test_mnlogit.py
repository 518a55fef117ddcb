import numpy as np
import pytest
import statsmodels.formula.api as smf

import maskedglm as mg
from benchmarks.coverage import normal_classes
from benchmarks.real_data import Benchmark
from tests.support import close, refused


@pytest.fixture
def table():
    return normal_classes(np.random.default_rng(1), 30_000, [0.5, 0.3, 0.2])[0]


@pytest.mark.parametrize("method", ["cls", "maxent", "naive_ls", "naive_mle"])
@pytest.mark.parametrize("right", ["age + race", "age | gender"])
def test_two_classes_equal_logit(release, method, right):
    many, two = (
        model(f"hypertension ~ {right}", release).fit(method) for model in (mg.mnlogit, mg.logit)
    )
    close(many.params["Yes"], two.params, 1e-12)
    close(many.cov_params(), two.cov_params(), 1e-12)


def test_results_are_shaped_like_statsmodels_and_near_them(table):
    fit = mg.mnlogit("y ~ a + b", mg.mask(table, sigma=0, seed=1)).fit()
    reference = smf.mnlogit("y ~ a + b", table.astype({"y": int})).fit(disp=False)
    for name in ("params", "bse", "pvalues", "tvalues"):
        assert getattr(fit, name).index.equals(getattr(reference, name).index)
        assert getattr(fit, name).shape == getattr(reference, name).shape
    assert (
        np.abs(fit.params.to_numpy() - reference.params.to_numpy()) < 0.5 * reference.bse.to_numpy()
    ).all()
    close(fit.cov_params(), reference.cov_params(), 0.06)
    close(fit.conf_int(), reference.conf_int(), 0.01)
    close(fit.predict(table.head()), reference.predict(table.head()), 0.01)


def test_another_base_class_is_a_difference_of_coefficients(table):
    release = mg.mask(table, sigma=0.2, seed=1)
    first, last = (mg.mnlogit("y ~ a + b", release, base=base).fit() for base in (0, 2))
    assert list(last.params.columns) == [0, 1]
    close(last.params[0], -first.params[2])
    difference = first.t_test(np.hstack([np.eye(3), -np.eye(3)]))
    close(last.params[1], difference.effect)
    close(last.bse[1], difference.sd, 1e-7)
    with refused("no level 7"):
        mg.mnlogit("y ~ a", release, base=7)


def test_joint_tests_span_the_classes(table):
    release = mg.mask(table, sigma=0.2, seed=1)
    fit, moved = (mg.mnlogit("y ~ a + b | z", release, base=base).fit() for base in (0, 1))
    joint = fit.wald_test_terms().table
    assert joint["df_constraint"].to_dict() == {"a": 2, "b": 2}
    close(joint["statistic"]["a"], fit.wald_test("y1_a = 0, y2_a = 0").statistic)
    close(joint["statistic"], moved.wald_test_terms().table["statistic"])


def test_arrays_give_the_formulas_fit(table):
    release = mg.mask(table, sigma=0.2, seed=1)
    rows = release.data.to_numpy()
    fit = mg.MaskedMNLogit(rows[:, :2], rows[:, 2:4], rows[:, 4], sigma_x=0.2, sigma_y=0.2).fit()
    close(fit.summary_frame(), mg.mnlogit("y ~ a + b | z", release).fit().summary_frame())


@pytest.mark.parametrize("name", ["gss_happiness", "nhanes_1999_2020"])
def test_real_data_beside_mnlogit(shared, name):
    benchmark = Benchmark(shared, name, many_classes=True)
    release = mg.mask(benchmark.raw, bounds=benchmark.bounds, sigma=0, seed=0)
    errors = {method: benchmark.score(release, method)[0] for method in ("cls", "maxent")}
    assert errors["maxent"] < 0.05
    assert errors["maxent"] < errors["cls"] < 0.25


def test_on_raw_rows_the_sandwich_is_the_jackknife(table):
    rows = table.head(600)
    fit = mg.mnlogit("y ~ a + b", rows, sigma=0).fit()
    left_out = [
        mg.mnlogit("y ~ a + b", rows.drop(index=k), sigma=0).fit(cov_type="moments")
        for k in rows.index
    ]
    jackknife = np.cov(
        [other.params.to_numpy().T.ravel() for other in left_out], rowvar=False
    ) * len(rows)
    close(fit.cov_params(), jackknife, 0.03)
