import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings

import maskedglm as mg
from tests.support import BOUNDS, LEVELS, gaussian, people

matplotlib.use("agg")
settings.register_profile(
    "repeatable", derandomize=True, deadline=None, max_examples=40, database=None
)
settings.load_profile("repeatable")


@pytest.fixture(scope="session")
def shared():
    """The folder of real tables that cannot ship with the package."""
    folder = Path(os.environ.get("MASKEDGLM_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the real data sets are not in {folder}; docs/evidence.md lists their sources")
    return folder


@pytest.fixture(scope="session")
def large_nhanes(shared):
    return pd.read_csv(shared / "nhanes_1999_2020.csv.gz")


@pytest.fixture
def raw():
    return mg.datasets.nhanes().dropna().reset_index(drop=True)


@pytest.fixture
def release(raw):
    return mg.mask(raw, bounds=BOUNDS, levels=LEVELS, epsilon=20, seed=1)


@pytest.fixture
def noiseless(raw):
    return mg.mask(raw, bounds={"age": (18, 80), "bmi": (10, 100)}, levels=LEVELS, sigma=0, seed=1)


@pytest.fixture(scope="session")
def clinic():
    return people(20_000)


@pytest.fixture(scope="session")
def exact(clinic):
    return gaussian(clinic)
