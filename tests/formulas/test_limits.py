import numpy as np
import pandas as pd
import pytest

import maskedglm as mg
from tests.support import close, refused

WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 100))).add_prefix("x")
SUM = " + ".join(WIDE.columns[1:9])


@pytest.mark.parametrize(
    "right",
    [
        ".^4",
        ".:.:.",
        "(. + 1) * (. + 1) * .",
        "*".join(WIDE.columns[1:30]),
        ":".join(WIDE.columns[1:40]),
        "I(" + "(" * 8 + "x1" + ")**8" * 8 + ")",
        " + ".join(f"I(({SUM} + {k})**6)" for k in range(300)),
    ],
    ids=lambda right: right[:20],
)
def test_a_formula_that_would_explode_is_refused(right):
    with refused("more than|limit|too many"):
        mg.ols(f"x0 ~ {right}", WIDE, sigma=0)


def test_all_pairs_of_a_few_columns_are_within_the_limits():
    release = mg.mask(WIDE.iloc[:, :9], terms=[f"({SUM})**2"], sigma=0)
    assert len(mg.ols("x0 ~ .^2", release).fit().params) == 1 + 8 + 28


@pytest.mark.parametrize(
    "name", ["\N{MICRO SIGN}g", "\N{LATIN SMALL LIGATURE FI}t", "dose.\N{MICRO SIGN}g"]
)
def test_a_name_that_python_would_normalise_is_found(name):
    fit = mg.ols(f"x0 ~ {name} + I(x2 - {name})", WIDE.rename(columns={"x1": name}), sigma=0).fit()
    assert fit.params.index[1] == name
    close(fit.params, mg.ols("x0 ~ x1 + I(x2 - x1)", WIDE, sigma=0).fit().params)
