import pytest

import maskedglm as mg
from maskedglm.embedded_r import robjects


@pytest.fixture(scope="session")
def r():
    mg.r.attach()
    return robjects().r
