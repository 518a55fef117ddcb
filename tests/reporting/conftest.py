import math

import matplotlib.pyplot as plt
import pytest

import maskedglm as mg
from tests.support import BOUNDS, LEVELS


@pytest.fixture(scope="module")
def exact():
    declared = {"bounds": BOUNDS, "levels": LEVELS, "terms": ["age:gender"]}
    return mg.mask(mg.datasets.nhanes(), **declared, epsilon=math.inf, mechanism="gaussian")


@pytest.fixture(scope="module")
def noisy():
    return mg.mask(
        mg.datasets.nhanes(), bounds=BOUNDS, levels=LEVELS, epsilon=1, mechanism="gaussian", seed=1
    )


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
