import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from maskedglm.moments import Moments, matrix_root
from tests.support import close


@given(
    st.integers(0, 2**32), st.lists(st.integers(0, 60), max_size=5), st.sampled_from([0, 1e3, 1e9])
)
def test_chunks_merge_to_the_whole_table(seed, cuts, shift):
    values = np.random.default_rng(seed).normal(size=(3, 60)) + shift
    parts = [Moments.of(part) for part in np.split(values, sorted(cuts), axis=1)]
    merged = sum(parts[1:], parts[0])
    assert merged.nobs == 60
    close(merged.mean, values.mean(axis=1), 1e-12)
    close(merged.covariance, np.cov(values - shift, bias=True), 1e-6 if shift else 1e-12)


@given(st.integers(0, 2**32), st.integers(1, 4))
def test_root_of_a_singular_badly_scaled_matrix(seed, rank):
    factor = np.random.default_rng(seed).normal(size=(rank, 4))
    scale = np.array([1e-8, 1, 1e8, 3])
    root = matrix_root((factor * scale).T @ (factor * scale)) / scale
    close(root.T @ root, factor.T @ factor)
