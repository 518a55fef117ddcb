import math

import numpy as np
import pandas as pd
import pytest

import maskedglm as mg
from maskedglm.custodian.noise_warning import TOO_MUCH_NOISE, noise_warning
from maskedglm.mechanisms.registry import mechanism_named


def balanced(width):
    return mg.read_codebook(
        pd.DataFrame({"name": [f"x{k}" for k in range(width)], "type": "binary"})
    )


@pytest.mark.parametrize(
    ("mechanism", "nobs", "width"), [("gaussian", 1000, 9), ("matrix", 5000, 9)]
)
def test_the_rule_knows_the_noise_on_a_correlation(mechanism, nobs, width):
    book = balanced(width)
    data = pd.DataFrame(
        np.random.default_rng(0).integers(2, size=(nobs, width)), columns=list(book.variables)
    )
    releases = [
        mg.mask(data, codebook=book, epsilon=1, mechanism=mechanism, seed=seed)
        for seed in range(15)
    ]
    errors = [
        (release.describe().corr - data.corr()).to_numpy()[np.triu_indices(width, 1)]
        for release in releases
    ]
    assert np.std(errors) == pytest.approx(
        mechanism_named(mechanism)(1, 1e-6).correlation_noise(book.schema, nobs, 1), rel=0.12
    )


def test_the_threshold_hides_an_odds_ratio_of_one_and_a_half():
    assert math.exp(1.96 * 4 * TOO_MUCH_NOISE) == pytest.approx(1.5, abs=0.03)


@pytest.mark.parametrize(
    ("nobs", "width", "epsilon", "mechanism", "expected"),
    [
        (5000, 20, 1, "gaussian", False),
        (5735, 58, 1, "gaussian", True),
        (5735, 58, 5, "gaussian", False),
        (60_000, 58, 1, "gaussian", False),
        (1000, 20, 1, "gaussian", True),
        (1000, 4, 1, "gaussian", False),
        (5000, 4, 0.05, "gaussian", True),
        (60, 2, 5, "gaussian", False),
        (60, 2, math.inf, "gaussian", False),
        (5000, 20, 1, "matrix", True),
        (100_000, 4, 1, "matrix", False),
    ],
)
def test_verdicts(nobs, width, epsilon, mechanism, expected):
    chosen = mechanism_named(mechanism)(epsilon, 1e-6)
    assert bool(noise_warning(chosen, balanced(width).schema, nobs, epsilon)) is expected
