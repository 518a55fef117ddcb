import random

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import maskedglm as mg
from maskedglm.mechanisms.masked_rows import DrawnRows
from maskedglm.mechanisms.matrix import matrix_mechanism
from tests.support import close, dense_mask

TABLES = {
    "full rank": np.array(
        [[0, 2, 5], [1, 3, -1], [4, 2, 2], [2, 9, 0], [7, 1, 1], [3, 3, 8], [5, 0, 2]], float
    ),
    "singular": np.outer([0, 2, 3, 7, 4, 4, 9], [1, -2, 0]) + 2.0,
    "fewest rows": np.array([[0, 2, 5], [1, 3, -1], [4, 2, 2], [2, 9, 0], [7, 1, 1]], float),
}
SIGMA, RUNS = np.array([0.5, 2.0, 1.0]), 2500


def summaries(masked):
    """Cells, products within and across rows, means, scatter and its determinant."""
    scatter = np.cov(masked.T)
    products = [
        masked[0, 0] * masked[0, 1],
        masked[0, 0] * masked[1, 0],
        masked[1, 1] - masked[-1, 1],
    ]
    return [
        *masked[0],
        *masked[-1],
        *products,
        *masked.mean(axis=0),
        *scatter[np.triu_indices(3)],
        np.linalg.det(scatter),
    ]


@pytest.mark.parametrize("name", TABLES)
def test_the_law_is_that_of_a_dense_haar_mask_plus_noise(name):
    table = pd.DataFrame(TABLES[name], columns=list("abc"))
    generator = np.random.default_rng(0)
    options = {"sigma": dict(zip("abc", SIGMA, strict=True)), "bounds": None}
    ours = np.array(
        [summaries(mg.mask(table, seed=seed, **options).data.to_numpy()) for seed in range(RUNS)]
    )

    def least_pvalue(sigma):
        literal = np.array(
            [summaries(dense_mask(TABLES[name], sigma, generator)) for _ in range(RUNS)]
        )
        return stats.ks_2samp(ours, literal, method="asymp").pvalue.min() * ours.shape[1]

    assert least_pvalue(SIGMA) > 0.01
    assert least_pvalue(0.85 * SIGMA) < 1e-4


def test_secret_normals_are_standard_normal():
    assert (
        stats.kstest(matrix_mechanism._normals(random.Random(0), 400, 500).ravel(), "norm").pvalue
        > 0.01
    )


def test_without_a_seed_the_draws_come_from_the_operating_system(raw, monkeypatch):
    requested, entropy = [], random._urandom
    monkeypatch.setattr(random, "_urandom", lambda size: requested.append(size) or entropy(size))

    def release():
        random.seed(0)
        np.random.seed(0)  # noqa: NPY002
        return mg.mask(raw, ["age", "bmi"], sigma=1)

    first = release()
    assert sum(requested) >= 8 * (2 + 2 * 2)
    assert not first.seeded
    assert not np.isclose(first.describe().mean, release().describe().mean, rtol=1e-12).any()


def test_a_seed_repeats_the_release_and_is_flagged(raw):
    first, again = (mg.mask(raw, ["age", "bmi"], sigma=1, seed=5) for _ in range(2))
    pd.testing.assert_frame_equal(first.data, again.data)
    assert first.seeded
    assert "seeded" in repr(first)


def test_streamed_rows_are_the_rows_in_memory_and_have_the_stated_moments():
    moments = mg.simulate.release("mixture", 600_000, 1, 1, seed=0).measurement.moments
    blocks = list(DrawnRows(moments, 7).blocks())
    streamed = np.hstack(blocks)
    assert len(blocks) > 1
    close(streamed, DrawnRows(moments, 7).array())
    close(streamed.mean(axis=1), moments.mean)
    close(np.cov(streamed, bias=True), moments.covariance)
