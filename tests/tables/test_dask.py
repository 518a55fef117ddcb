import os

import dask.dataframe as dd
import pytest
from distributed import Client, LocalCluster

import maskedglm as mg
from maskedglm.mechanisms.matrix import matrix_mechanism as mechanism
from tests.support import BOUNDS, close, refused, same_release

FORMULA = "hypertension ~ age + race + bmi"


@pytest.fixture(scope="module", autouse=True)
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "dashboard_address": None,
    }
    with LocalCluster(host="127.0.0.1", **options) as workers, Client(workers) as client:
        assert len({os.getpid(), *client.run(os.getpid).values()}) == 3
        yield client


def test_masking_gives_the_in_memory_release_and_draws_once_on_the_client(monkeypatch):
    # Sorted, so that partitions have different levels; filtered, so that some are empty.
    table = mg.datasets.nhanes().sort_values("race").reset_index(drop=True)
    partitioned = dd.from_pandas(table, npartitions=9).query("race != 'Mexican American'")
    options = {"bounds": BOUNDS, "terms": ["age:gender"], "epsilon": 5, "seed": 1}
    expected = mg.mask(table.query("race != 'Mexican American'"), **options)
    draws, add_noise = [], mechanism.add_noise
    monkeypatch.setattr(
        mechanism, "add_noise", lambda *parts: draws.append(parts[0].nobs) or add_noise(*parts)
    )
    same_release(mg.mask(partitioned, **options), expected)
    assert draws == [expected.nobs]


@pytest.mark.parametrize("options", [{}, {"cov_type": "moments"}, {"method": "naive_mle"}])
def test_a_fit_gives_the_in_memory_answer(release, options):
    fit = mg.logit(FORMULA, dd.from_pandas(release.data, npartitions=4), release.sigma).fit(
        **options
    )
    close(fit.summary_frame(), mg.logit(FORMULA, release).fit(**options).summary_frame())


def test_raw_partitions_with_factors(raw):
    fit = mg.ols("bmi ~ age + race", dd.from_pandas(raw, npartitions=3), sigma=0).fit(
        cov_type="sandwich"
    )
    close(
        fit.summary_frame(),
        mg.ols("bmi ~ age + race", raw, sigma=0).fit(cov_type="sandwich").summary_frame(),
    )


def test_a_refusal_on_a_worker_reaches_the_user(raw):
    with refused("not among its levels"):
        mg.mask(
            dd.from_pandas(raw, npartitions=3),
            ["gender"],
            levels={"gender": ["Female", "Other"]},
            epsilon=1,
        )
