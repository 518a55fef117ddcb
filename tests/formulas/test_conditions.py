import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import maskedglm as mg
from maskedglm.formulas.interpreter import Interpreter
from maskedglm.formulas.polynomial import Polynomial
from maskedglm.schema.variables import Variable
from tests.support import close, gaussian, refused

LEVELS = {"a": ["A", "B", "C"], "b": ["C", "B", "D"], "code": [-1, 0, 2], "other": [2, 0, 5]}


@pytest.fixture(scope="module")
def table():
    generator = np.random.default_rng(0)
    table = pd.DataFrame({name: generator.choice(levels, 3000) for name, levels in LEVELS.items()})
    table["x"] = generator.integers(0, 6, 3000)
    table["y"] = (
        (table["a"] == table["b"])
        + (table["a"] == "A")
        + table["x"] / 5
        + generator.normal(size=3000)
    )
    return table


def release_of(table, mechanism, terms=()):
    if mechanism == "gaussian":
        return gaussian(table, levels=LEVELS, terms=terms)
    return mg.mask(table, levels=LEVELS, terms=terms, sigma=0, seed=1)


@pytest.mark.parametrize("mechanism", ["matrix", "gaussian"])
@pytest.mark.parametrize(
    ("ours", "pandas"),
    [
        ("y ~ I(a in ['A', 'C'])", "y ~ a.isin(['A', 'C'])"),
        ("y ~ I(a not in ('B',)) + I(code in {-1, 2, 2})", "y ~ I(a != 'B') + I(code != 0)"),
        ("y ~ C(a in ['A', 'B'], Treatment(True))", "y ~ I(a == 'C')"),
        ("I(a in ['A', 'B']) ~ y", "I(1 * (a != 'C')) ~ y"),
    ],
)
def test_levels_are_merged_by_in(table, mechanism, ours, pandas):
    close(
        mg.ols(ours, release_of(table, mechanism)).fit().params,
        smf.ols(pandas, table).fit().params,
        1e-3,
    )


def test_merged_levels_are_an_outcome_and_a_covariate_of_all_that_follows_a_fit(table):
    fit = mg.logit(
        "I(a in ['A', 'B']) ~ I(b not in ['B', 'C'])", release_of(table, "gaussian")
    ).fit()
    risks = (table["a"] != "C").groupby(table["b"] == "D").mean()
    close(
        fit.predict(pd.DataFrame({"b": ["B", "C", "D"]})),
        [risks[False], risks[False], risks[True]],
        1e-4,
    )
    close(
        fit.adjusted_risks("b").table["estimate"], [risks[False], risks[False], risks[True]], 1e-4
    )
    assert mg.model_table(fit).table["label"].tolist() == [
        "B not in [B, C]: no",
        "B not in [B, C]: yes",
    ]


@pytest.mark.parametrize("mechanism", ["matrix", "gaussian"])
@pytest.mark.parametrize(
    ("term", "declared"),
    [
        ("I(a == b)", ["a:b"]),
        ("I(a != b)", ["I(b == a)"]),
        ("I(a == b)", ["I(a == b)", "a:b"]),
        ("I(code == other)", ["I(code == other)"]),
        ("I(code == -1)", ["I(code == -1)"]),
        ("x.isin([1, 4])", ["I((x == 1) | (x == 4))"]),
    ],
)
def test_a_condition_is_found_among_the_declared_terms(table, mechanism, term, declared):
    fit = mg.ols(f"y ~ {term}", release_of(table, mechanism, declared)).fit()
    close(fit.params, smf.ols(f"y ~ {term}", table).fit().params, 2e-3)


@pytest.mark.parametrize("mechanism", ["matrix", "gaussian"])
def test_two_factors_are_compared_only_if_that_was_declared(table, mechanism):
    with refused(r"terms=\['I\(a == b\)'\]"):
        mg.ols("y ~ I(a == b)", release_of(table, mechanism))


@pytest.mark.parametrize(
    "code", ["code == other", "code >= other", "code == -1", "0 < code", "code > -1"]
)
def test_numeric_levels_are_compared_by_their_indicators_unless_declared_otherwise(table, code):
    variables = {
        name: Variable(name, "factor", levels=tuple(levels)) for name, levels in LEVELS.items()
    }
    values = {name: variables[name].read(table[name].to_numpy()) for name in ("code", "other")}

    def read(declared) -> Polynomial:
        return Interpreter(variables, None, declared).read(code).indicators[1]

    by_levels, as_declared = read([]), read(None)
    assert not any(atom.arguments for monomial in by_levels.terms for atom in monomial)
    assert read([as_declared]).terms == as_declared.terms
    for column in (by_levels, as_declared):
        close(column.evaluate(values), table.eval(code))
