"""Ways in which a release could say more than its guarantee allows."""

import math

import numpy as np
import pandas as pd
import pytest

import maskedglm as mg
from maskedglm.mechanisms.gaussian.embedding import Embedding
from maskedglm.schema.tally import CleanRows
from tests.support import BOUNDS, LEVELS, no_warning, refused

both = pytest.mark.parametrize("mechanism", ["matrix", "gaussian"])
TABLE = pd.DataFrame({"age": np.linspace(20, 80, 200), "sick": np.arange(200) % 3 == 0})
DECLARED = {"bounds": {"age": (18, 80)}}


@both
@pytest.mark.parametrize(
    ("term", "value"), [("I(a / b)", 1), ("log(a - 1)", 1), ("I(1 / b)", 5), ("I(a / b > 1)", 0)]
)
def test_an_undefined_term_takes_a_fixed_value_and_drops_no_row(mechanism, term, value):
    table = pd.DataFrame({"a": [0.0] + [4.0] * 9, "b": [0.0] + [2.0] * 9})
    bounds = {"a": (0, 10), "b": (0, 10)} | ({} if ">" in term else {term: (1, 5)})
    noise = {"sigma": 0} if mechanism == "matrix" else {"epsilon": math.inf}
    release = mg.mask(table, [], bounds=bounds, terms=[term], mechanism=mechanism, **noise)
    others = {"I(a / b)": 2, "log(a - 1)": math.log(3), "I(1 / b)": 1}.get(term, 1)
    assert release.nobs == 10
    assert release.describe().mean.iloc[-1] == pytest.approx((value + 9 * others) / 10, abs=1e-5)


@both
def test_a_seeded_release_says_everywhere_that_it_is_not_private(mechanism, tmp_path):
    with pytest.warns(mg.PrivacyWarning, match="not private"):
        mg.mask(TABLE, **DECLARED, epsilon=10, seed=1, mechanism=mechanism).save(
            tmp_path / "release.json"
        )
    release = mg.read_release(tmp_path / "release.json")
    for shown in (release, release.describe(), mg.ols("age ~ sick", release).fit().summary()):
        assert "not private" in " ".join(repr(shown).split())


@both
def test_a_clean_table_gives_no_warning(mechanism, raw):
    with no_warning():
        release = mg.mask(
            raw, bounds=BOUNDS | {"bmi": (10, 100)}, levels=LEVELS, epsilon=10, mechanism=mechanism
        )
        mg.logit("hypertension ~ age | gender", release).fit()
    assert "not private" not in repr(release)


@both
@pytest.mark.parametrize("claim", [{"epsilon": 1000}, {"epsilon": 1, "delta": 0.5}])
def test_an_empty_guarantee_is_called_one(mechanism, claim):
    with pytest.warns(mg.PrivacyWarning, match="no real guarantee"):
        assert "no real guarantee" in repr(mg.mask(TABLE, **DECLARED, **claim, mechanism=mechanism))


@both
def test_an_undeclared_binary_column_is_marked(mechanism):
    with pytest.warns(mg.PrivacyWarning, match="'sick' were read from the data"):
        release = mg.mask(TABLE.astype(float), **DECLARED, epsilon=1, mechanism=mechanism)
    assert "sick were read from the data" in repr(release)


@pytest.mark.parametrize("cases", [0, 1])
def test_low_bits_do_not_show_whether_there_is_a_case(cases):
    table = pd.DataFrame({"y": np.arange(1000) < cases})
    for _ in range(20):
        release = mg.mask(table, epsilon=1)
        moments, sigma = release.measurement.moments, release.sigma.item()
        for value, noise in [
            (moments.mean.item(), sigma / 1000**0.5),
            (moments.scatter.item(), sigma**2 * 1000**0.5),
        ]:
            assert (value / 2.0 ** math.floor(math.log2(noise / 1024))).is_integer()


def test_rounding_leaves_the_fewest_rows_a_release_that_opens(tmp_path):
    table = pd.DataFrame(np.zeros((8, 6))).add_prefix("x")
    for seed in range(25):
        mg.mask(table, bounds=dict.fromkeys(table, (0, 1)), epsilon=1, seed=seed).save(
            tmp_path / "release.parquet"
        )
        assert mg.read_release(tmp_path / "release.parquet").nobs == 8


def test_the_count_of_complete_rows_is_outside_the_guarantee_and_the_custodian_is_told():
    table = TABLE.assign(age=TABLE["age"].mask(TABLE.index == 7))
    with pytest.warns(mg.PrivacyWarning, match="Gaussian"):
        assert "Gaussian mechanism keeps every row" in repr(mg.mask(table, **DECLARED, epsilon=1))
    with no_warning():
        assert mg.mask(table, **DECLARED, epsilon=1, mechanism="gaussian").nobs == 200


def test_a_column_and_a_term_may_not_share_a_name():
    table = pd.DataFrame({"a": ["x", "y"] * 30, "b": ["u", "u", "v"] * 20, "a:b": [0, 1] * 30})
    with refused("'a:b' is the name of a column and also of a term"):
        mg.mask(table, terms=["a*b"], epsilon=1, mechanism="gaussian")


@both
@pytest.mark.parametrize("row", [0, 9000])
def test_the_bound_is_checked_on_every_run_of_rows(monkeypatch, mechanism, row):
    def unclipped(self, values, size, embed=Embedding.embed):
        return embed(self, values, size) * np.where(values["age"] > 80, 1.001, 1)

    monkeypatch.setattr(CleanRows, "_clip", lambda *_: None)
    monkeypatch.setattr(Embedding, "embed", unclipped)
    table = pd.DataFrame({"age": np.where(np.arange(9001) == row, 81.0, 80.0)})
    with refused("guarantee would not hold"):
        mg.mask(table, **DECLARED, epsilon=1, mechanism=mechanism)
