"""Skewed variables on their own scale, and declared bands."""

import math

import numpy as np
import pandas as pd
import pytest

import maskedglm as mg
from tests.support import close, gaussian, near, refused

SKEWED = {"bounds": {"cost": (0, 200_000)}, "usual": {"cost": (200, 2000)}}


@pytest.fixture(scope="module")
def costs():
    generator = np.random.default_rng(0)
    old = generator.random(20_000) < 0.4
    cost = generator.lognormal(6.3 + 0.6 * old, 1.1).clip(None, 200_000)
    return pd.DataFrame({"cost": np.where(np.arange(20_000) % 20, cost, np.nan), "old": old})


@pytest.mark.parametrize(("usual", "centre", "half"), [((1, 5), 3, 2), ((0, 0), 0, 0.5)])
def test_the_sums_are_of_the_asinh_scale_written_out(usual, centre, half):
    table = pd.DataFrame({"x": [0, 2, 7, 80, 1000.0]})
    found = gaussian(table, bounds={"x": (0, 80)}, usual={"x": usual}).measurement
    s = np.arcsinh((table["x"].clip(0, 80) - centre) / half)
    u = 2 * (s - s[0]) / (s[3] - s[0]) - 1
    z = np.array([np.ones(5), u, 1 - u**2, u * (1 - u**2), np.zeros(5)])
    np.testing.assert_allclose(found.sums, z @ z.T, atol=2**-20)
    axis = found.axis("x", None)
    close(axis.nodes, np.linspace(-1, 1, 65))
    assert axis.values(axis.nodes)[[0, -1]].tolist() == [0, 80]
    close(axis.values(u.to_numpy()), table["x"].clip(0, 80))
    close(axis.embed(u.to_numpy()), z[1:4])


def test_describe_gives_a_skewed_variable_in_its_own_units(costs):
    description = gaussian(costs, **SKEWED).describe()
    row = description.table.loc["cost"]
    assert "'cost' come from a fitted distribution" in description.heading
    assert row["mean"] == pytest.approx(costs["cost"].mean(), rel=0.01)
    assert row["std"] == pytest.approx(costs["cost"].std(), rel=0.1)
    assert row["mean_se"] == pytest.approx(costs["cost"].sem(), rel=0.15)
    assert row["missing"] == pytest.approx(0.05)
    assert description.corr.iloc[0, 1] == pytest.approx(costs.corr().iloc[0, 1], abs=0.02)


def test_the_described_mean_of_a_skewed_variable_covers_under_noise(costs):
    tables = [gaussian(costs, 1, seed=seed, **SKEWED).describe() for seed in range(30)]
    rows = pd.DataFrame(description.table.loc["cost"] for description in tables)
    near(rows["mean"], costs["cost"].mean(), rows["mean_se"], within=3)
    assert rows["mean_se"].median() < 2.5 * rows["mean"].std()
    near([d.corr.iloc[0, 1] for d in tables], costs.corr().iloc[0, 1], 0.1, within=1)


def test_a_skewed_variable_with_one_value_or_none_is_described():
    for value in (700.0, np.nan):
        table = pd.DataFrame({"cost": [value] * 50})
        row = mg.mask(table, **SKEWED, epsilon=math.inf, mechanism="gaussian").describe().table
        np.testing.assert_allclose(row[["mean", "std"]].iloc[0], [value, 0 * value], rtol=1e-5)


def test_declared_bands_cost_one_block_and_are_exact(clinic):
    term = "cut(bmi, [24, 27, 27.1, 30, 33, 36])"
    release = gaussian(clinic[["bmi", "visits"]], terms=[term])
    assert [block.width for block in release.measurement.embedding.blocks] == [4, 4, 6]
    bands = pd.cut(clinic["bmi"], [0, 24, 27, 27.1, 30, 33, 36, 99])
    means = clinic.groupby(bands, observed=True)["visits"].mean().to_numpy()
    fit = mg.ols(f"visits ~ {term}", release).fit()
    near(fit.params, [means[0], *(means[1:] - means[0])], fit.bse, within=0.02)


@pytest.mark.parametrize("usual", [None, {"cost": (200, 2000)}])
def test_nodes_fall_in_every_band_and_every_stratum(costs, usual):
    options = {"terms": ["cut(cost, [1, 1.5, 150000, 150001])", "I(cost == 77)"], "usual": usual}
    options |= {"bounds": SKEWED["bounds"], "subgroups": ["cut(cost, [500, 500.5])"]}
    axis = gaussian(costs, **options).measurement.axis("cost", None)
    values = axis.values(axis.nodes) if usual else axis.nodes
    edges = [-1, 1, 1.5, 500, 500.5, 150_000, 150_001, 200_000]
    assert pd.cut(values, edges).value_counts().min() >= 3
    assert 77 in values
    assert len(np.unique(axis.bands(axis.nodes))) == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"usual": {"cost": (5, 1)}}, "low then high, within its bounds"),
        ({"usual": {"cost": (-1, 10)}}, "within its bounds"),
        ({"usual": {"cost": (0.5, 0.5)}}, "low then high"),
        ({"usual": {"cost": (0, 1e-300)}}, "low then high"),
        ({"usual": {"cost": 5}}, "two numbers"),
        ({"usual": {"old": (0, 1)}}, "released numeric variable"),
        ({"usual": {"costs": (1, 2)}}, "Did you mean 'cost'"),
        ({"usual": [1, 2]}, "usual must be a dict"),
        ({"columns": ["old"]}, "released numeric variable"),
        ({"terms": ["isna(cost)"]}, "records what is missing"),
        ({"terms": ["old:addNA(cost)"]}, "records what is missing"),
        ({"terms": ["I(cost + cost.fillna(0))"]}, "records what is missing"),
        ({"terms": ["qcut(cost, 4)"]}, "cut points from the data"),
    ],
)
def test_refusals(costs, options, message):
    with refused(message):
        gaussian(costs[:50], **SKEWED | options)
