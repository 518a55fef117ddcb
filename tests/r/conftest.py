import pytest

import maskedglm as mg
from maskedglm.r import session


@pytest.fixture(scope="session")
def r():
    mg.r.attach()
    return session.robjects().r
