"""What several test files use, including formulas written out independently of the package."""

import numpy as np
import pytest
from scipy import linalg, stats

import maskedglm as mg

BOUNDS, LEVELS = mg.datasets.NHANES_BOUNDS, mg.datasets.NHANES_LEVELS
BLACK = "race[T.Non-Hispanic Black]"


def refused(pattern):
    return pytest.raises(mg.MaskedGLMError, match=pattern)


def close(found, expected, tolerance=1e-9):
    """Equal to within a share of the largest expected entry."""
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max(), equal_nan=False)


def same_release(found, expected, tolerance=1e-10):
    assert (found.columns, found.nobs) == (expected.columns, expected.nobs)
    close(found.measurement.moments.mean, expected.measurement.moments.mean, tolerance)
    close(found.measurement.moments.scatter, expected.measurement.moments.scatter, tolerance)


def dense_mask(values, sigma, generator):
    """M X + noise, with M built as an n×n Haar matrix that fixes the ones vector."""
    nobs = len(values)
    basis = linalg.null_space(np.ones((1, nobs)))
    matrix = 1 / nobs + basis @ stats.ortho_group.rvs(nobs - 1, random_state=generator) @ basis.T
    return matrix @ values + generator.normal(size=values.shape) * sigma


def literal_cls(y, regressors, sigma_x, sigma_y):
    """θ and its sandwich covariance, one row at a time, as docs/methods.md writes them."""
    nobs = len(y)
    rows = [np.array([1, *row]) for row in regressors]
    noise = np.diag(np.array([0, *sigma_x]) ** 2)
    q = sum(np.outer(w, w) for w in rows) / nobs - noise
    b = np.linalg.solve(q, sum(w * value for w, value in zip(rows, y, strict=True)) / nobs)
    phi = 1 / (np.mean(y**2) - sigma_y**2 - b @ q @ b)
    theta, meat = phi * b, 0
    for w, value in zip(rows, y, strict=True):
        product = np.outer(w, w) - noise
        m_theta = w * value - product @ theta / phi
        m_phi = 1 / (2 * phi) - (value**2 - sigma_y**2) / 2 + theta @ product @ theta / (2 * phi**2)
        meat += np.outer([*m_theta, m_phi], [*m_theta, m_phi]) / nobs
    edge = (q @ theta / phi**2)[:, None]
    bread = np.linalg.inv(np.block([[-q / phi, edge], [edge.T, -1 / (2 * phi**2) - theta @ q @ theta / phi**3]]))
    return theta[1:], (bread @ meat @ bread / nobs)[1:-1, 1:-1]
