import math

import numpy as np
import pytest

import maskedglm as mg
from maskedglm.mechanisms.guarantee import epsilon_for
from tests.support import close, gaussian, no_warning, people, refused

TABLE = people(6000)[["sick", "age", "sex", "bmi"]]
CODEBOOK = {
    "bounds": {"age": (20, 80), "bmi": (20, 50)},
    "levels": {"sex": ["F", "M"], "sick": [0, 1]},
}


def site(rows=slice(None), epsilon=math.inf, **changes):
    return gaussian(TABLE[rows], epsilon, **CODEBOOK | changes)


def test_with_exact_sums_pooled_sites_are_the_whole_table(tmp_path):
    site(slice(1000)).save(tmp_path / "first.json")
    mg.pool([tmp_path / "first.json", site(slice(1000, 2500)), site(slice(2500, None))]).save(
        tmp_path / "all.json"
    )
    fits = [
        mg.logit("sick ~ age + sex + bmi", data).fit() for data in (tmp_path / "all.json", site())
    ]
    close(*(fit.summary_frame() for fit in fits), 1e-6)


def test_sites_add_their_noise_and_state_the_weakest_guarantee():
    sites = [site(slice(3000), 1), site(slice(3000, None), 2, seed=2)]
    pooled = mg.pool(sites)
    assert (pooled.nobs, pooled.epsilon, pooled.mu, pooled.seeded) == (6000, 2, sites[1].mu, True)
    check_noise(pooled)


def test_releases_of_the_same_people_are_averaged_and_composed(tmp_path):
    releases = [site(epsilon=1), site(epsilon=3, seed=2)]
    mg.pool(releases, people="same").save(tmp_path / "pooled.json")
    pooled = mg.read_release(tmp_path / "pooled.json")
    mu = math.hypot(*(release.mu for release in releases))
    assert (pooled.nobs, pooled.mu, pooled.epsilon) == (6000, mu, epsilon_for(mu, 1e-6))
    assert pooled.sigma.item() == pytest.approx(site(epsilon=pooled.epsilon).sigma.item(), rel=1e-5)
    check_noise(pooled)


def check_noise(pooled):
    noise = (pooled.measurement.sums - site().measurement.sums)[np.triu_indices(13, 1)]
    assert np.sqrt(np.mean(noise**2)) == pytest.approx(pooled.sigma.item(), rel=0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"bounds": {"age": (18, 80), "bmi": (20, 50)}},
            r"'age' has the bounds \(20.0, 80.0\) in one and \(18",
        ),
        ({"levels": {"sex": ["M", "F"], "sick": [0, 1]}}, "'sex' has the levels"),
        ({"terms": ["age:sex"]}, "age:sex"),
        ({"columns": ["sick", "age", "sex"]}, "only one has the variable 'bmi'"),
    ],
)
def test_differing_codebooks_are_refused_with_the_difference(changes, message):
    with refused(message):
        mg.pool([site(slice(3000)), site(slice(3000, None), **changes)])


def test_refusals(release):
    first = site(slice(3000), 1)
    second = site(slice(3000, None), 1, seed=2)
    for people_ in ("different", "same"):
        with refused("the same release"):
            mg.pool([first, first], people_)
    with refused("the same release"):
        mg.pool([mg.pool([first, second]), second])
    with refused("not of the same people"):
        mg.pool([first, site(epsilon=1)], "same")
    with refused("not of the same table"):
        mg.pool([site(slice(3000)), site(slice(3000, None))], "same")
    with refused("matrix release, which cannot be pooled.*mechanism=.gaussian."):
        mg.pool([first, release])
    with refused("two releases or more"):
        mg.pool([first])
    with refused("choice of people"):
        mg.pool([first, second], "some")


def test_one_table_pooled_as_two_sites_gets_a_warning(clinic):
    bounds = {"age": (20, 80), "bmi": (20, 50), "visits": (0, 12), "cost": (1, 40)}

    def unseeded(rows):
        return gaussian(rows, 15, bounds=bounds, seed=None)

    first = unseeded(clinic[:10_000])
    again = unseeded(clinic[:10_000])
    other = unseeded(clinic[10_000:])
    with pytest.warns(mg.DataWarning, match="Releases 1 and 3.*people='same'"):
        mg.pool([first, other, again])
    with no_warning():
        mg.pool([first, other])
        mg.pool([first, again], people="same")


LAYERED = {
    "columns": ["age", "sex", "cost"],
    "bounds": {"age": (20, 80), "cost": (0, 99), "visits": (0, 4), "bmi": (15, 50)},
    "usual": {"cost": (5, 12)},
    "subgroups": ["sex"],
    "where": "age > 30",
    "weights": "visits",
    "neighbours": "add-remove",
}


def test_layered_sites_add_up_to_the_whole_table(clinic):
    sites = [gaussian(rows, **LAYERED) for rows in (clinic[:5000], clinic[5000:])]
    pooled, whole = mg.pool(sites).measurement, gaussian(clinic, **LAYERED).measurement
    close(pooled.strata, whole.strata)
    close(pooled.sizes, whole.sizes)
    assert (pooled.count, pooled.nobs) == (None, whole.nobs)


@pytest.mark.parametrize(("people", "times"), [("same", 0.5**0.5), ("different", 2**0.5)])
def test_pooled_layers_keep_their_noise_and_their_promise(clinic, tmp_path, people, times):
    tables = [clinic] * 2 if people == "same" else [clinic[:5000], clinic[5000:]]
    parts = [gaussian(table, 1, seed=k, **LAYERED) for k, table in enumerate(tables)]
    mg.pool(parts, people).save(tmp_path / "pooled.json")
    pooled, one = mg.read_release(tmp_path / "pooled.json").measurement, parts[0].measurement
    close([pooled.noise_sd / one.noise_sd, pooled.sizes_sd / one.sizes_sd], [times, times])
    errors = pooled.strata - gaussian(clinic, **LAYERED).measurement.strata
    assert np.triu(errors, 1).std() * 2**0.5 == pytest.approx(pooled.noise_sd, rel=0.2)
    assert pooled.guarantee.neighbours == "add-remove"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"neighbours": "replace"}, "different promises"),
        ({"where": "age > 31"}, "being eligible"),
        ({"subgroups": ["sex", "age > 50"]}, "the subgroups are"),
        ({"weights": "bmi"}, "the weight is 'visits' in one and 'bmi'"),
        ({"bounds": LAYERED["bounds"] | {"visits": (0, 5)}}, "'visits' has the bounds"),
        ({"usual": None}, "usual range"),
        ({"design_effect": 2}, "design effect"),
    ],
)
def test_releases_that_differ_in_their_rows_or_scales_are_not_pooled(clinic, change, message):
    parts = [gaussian(clinic[:500], 1, **LAYERED | changed) for changed in ({}, change)]
    with refused(message):
        mg.pool(parts)
