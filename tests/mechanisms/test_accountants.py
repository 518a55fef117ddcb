import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import maskedglm as mg
from tests.support import refused

# n, d, ε, δ, and σ by the published accountant, by the tight one, and at the floor.
REFERENCE = [
    (100, 3, 1, 1e-6, 1.4750, 1.5410, 1.1495),
    (1_000, 4, 1, 1e-6, 1.3956, 0.8234, 0.6595),
    (10_000, 4, 1, 0.01, 1.3339, 0.2656, 0.2326),
    (56_017, 7, 1, 1e-6, 1.5054, 0.3442, 0.3002),
    (169_772, 4, 5, 0.01, 0.5928, 0.0682, 0.0626),
    (169_772, 4, 1, 0.01, 1.3255, 0.1261, 0.1138),
    (169_772, 4, 0.5, 0.01, 1.8746, 0.1652, 0.1475),
    (169_772, 4, 1, 1e-6, 1.3283, 0.1935, 0.1713),
    (1_000_000, 10, 0.1, 1e-9, 5.1310, 0.7251, 0.6072),
]


def logarithmic(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


epsilons = logarithmic(0.01, 100)
deltas = logarithmic(1e-12, 0.1)
widths = st.integers(1, 50)
sizes = logarithmic(60, 1e9).map(round)


def corner_delta(epsilon, sigma, nobs, ncols):
    """
    The exact δ of the pair that moves one row from corner to corner: no valid accountant claims
    less.
    """
    load, dof = ncols / sigma**2, nobs - 1
    centrality, shift = load * dof / nobs, math.sqrt(load / nobs)
    spread = math.sqrt(2 * dof + 4 * centrality)
    x = np.linspace(max(dof - 14 * spread, 1e-3), dof + centrality + 20 * spread, 4001)
    # The likelihood ratio is a Poisson mixture, summed here term by term.
    most = int(centrality / 2 + 15 * math.sqrt(centrality) + 60)
    k = np.arange(max(0, int(centrality / 2 - 15 * math.sqrt(centrality))), most)[:, None]
    terms = stats.poisson.logpmf(k, centrality / 2) + k * np.log(x / 2)
    ratio = special.logsumexp(
        terms - special.gammaln(dof / 2 + k) + special.gammaln(dof / 2), axis=0
    )
    null = stats.chi2.logpdf(x, dof)

    def gaussian(e):
        return stats.norm.cdf(shift / 2 - e / shift) - np.exp(
            e + stats.norm.logcdf(-shift / 2 - e / shift)
        )

    parts = (
        np.exp(null + ratio) * gaussian(epsilon - ratio),
        np.exp(null) * gaussian(epsilon + ratio),
    )
    return max(part.sum() * (x[1] - x[0]) for part in parts)


@pytest.mark.parametrize(
    ("nobs", "ncols", "epsilon", "delta", "published", "tight", "floor"), REFERENCE
)
def test_reference_values(nobs, ncols, epsilon, delta, published, tight, floor):
    assert mg.noise_scale(epsilon, delta, nobs, ncols, "published") == pytest.approx(
        published, rel=1e-3
    )
    assert mg.noise_scale(epsilon, delta, nobs, ncols) == pytest.approx(tight, rel=1e-3)
    assert (
        corner_delta(epsilon, floor * 0.998, nobs, ncols)
        > delta
        > corner_delta(epsilon, floor * 1.002, nobs, ncols)
    )


@given(logarithmic(0.05, 10), deltas, logarithmic(20, 1e6).map(round), st.integers(1, 15))
def test_never_below_the_floor(epsilon, delta, nobs, ncols):
    assert corner_delta(epsilon, mg.noise_scale(epsilon, delta, nobs, ncols), nobs, ncols) <= delta


@given(epsilons, deltas, sizes, widths, st.floats(1.01, 5))
def test_monotone(epsilon, delta, nobs, ncols, factor):
    sigma = mg.noise_scale(epsilon, delta, nobs, ncols)
    assert mg.noise_scale(epsilon * factor, delta, nobs, ncols) < sigma
    assert mg.noise_scale(epsilon, delta * factor, nobs, ncols) < sigma
    assert mg.noise_scale(epsilon, delta, math.ceil(nobs * factor), ncols) < sigma
    assert mg.noise_scale(epsilon, delta, nobs, ncols + 1) > sigma


@given(epsilons, deltas, sizes, widths)
def test_privacy_loss_inverts_noise_scale(epsilon, delta, nobs, ncols):
    sigma = mg.noise_scale(epsilon, delta, nobs, ncols)
    assert mg.privacy_loss(sigma, delta, nobs, ncols) == pytest.approx(epsilon, rel=1e-4)


def precise_delta(epsilon, sigma, nobs, ncols):
    """
    The bound of docs/privacy.md at 30 digits. The χ² tail is integrated, so no library's tail is
    trusted.
    """
    dof, load = mp.mpf(nobs - 1 - ncols), ncols / mp.mpf(sigma) ** 2
    shift, mu = 2 * load / (mp.sqrt(3) * dof), mp.sqrt(load / nobs)

    def log_density(x):
        return (dof / 2 - 1) * mp.log(x / 2) - x / 2 - mp.loggamma(dof / 2) - mp.log(2)

    def tail(x):
        step = 1 / (abs(0.5 - (dof / 2 - 1) / x) + 1 / mp.sqrt(2 * dof))
        area = mp.quad(
            lambda u: mp.exp(log_density(x + u * step) - log_density(x)),
            [0, 4, 16, 90],
            method="gauss-legendre",
        )
        return area * step * mp.exp(log_density(x))

    def log_delta(split):
        first = epsilon / (1 + mp.exp(-split))
        second, threshold = epsilon - first, (2 * first + dof * shift) / -mp.expm1(-shift)
        if 2 * first < dof * (mp.expm1(shift) - shift):
            return 50 - split
        scatter = tail(threshold * mp.exp(-shift)) - mp.exp(first) * tail(threshold)
        return float(
            mp.log(
                scatter
                + mp.ncdf(mu / 2 - second / mu)
                - mp.exp(second) * mp.ncdf(-mu / 2 - second / mu)
            )
        )

    return math.exp(
        optimize.minimize_scalar(log_delta, bounds=(-4, 12), options={"xatol": 1e-4}).fun
    )


@pytest.mark.parametrize(
    ("epsilon", "delta", "nobs", "ncols"),
    [
        (1, 1e-6, 100, 3),
        (100, 1e-12, 10**9, 5),
        (0.05, 1e-12, 10**9, 50),
        (1, 1e-9, 10**8, 2),
        (100, 1e-12, 1000, 10),
        (20, 0.01, 10**6, 1),
    ],
)
def test_agrees_with_mpmath(epsilon, delta, nobs, ncols):
    with mp.workdps(30):
        achieved = precise_delta(epsilon, mg.noise_scale(epsilon, delta, nobs, ncols), nobs, ncols)
    assert delta * 0.999 < achieved <= delta


@given(st.integers(0, 2**32), st.integers(1, 6))
def test_the_two_steps_of_a_replacement_are_as_small_as_the_proof_says(seed, ncols):
    generator = np.random.default_rng(seed)
    ranges = generator.uniform(0.1, 3, ncols)
    old, new, centre = generator.beta(0.2, 0.2, (3, ncols)) * ranges
    steps = np.abs(
        np.linalg.eigvalsh(
            np.outer(old - centre, old - centre) - np.outer(new - centre, new - centre)
        )
    )
    assert steps.sum() <= 2 * ranges @ ranges / math.sqrt(3)


@given(logarithmic(2, 3000).map(round), st.floats(0.05, 3), st.floats(0, 1))
@example(dof=2, size=3.0, share=0.5)
def test_one_shift_up_bounds_any_mix_of_up_and_down(dof, size, share):
    """
    Steps 7 and 8: the tangent's δ against thresholds carried through a step up and a step down, in
    either order.
    """
    shift = min(size * math.sqrt(2 / dof), 1.5)
    sizes = np.concatenate([np.geomspace(1e-12, 0.01, 300), np.linspace(0.01, 0.999, 300)])

    def up(level):
        return stats.ncx2.sf(stats.chi2.isf(level, dof), dof, dof * shift * share + 1e-12)

    def down(level):
        return stats.chi2.cdf(stats.ncx2.ppf(level, dof, dof * shift * (1 - share) + 1e-12), dof)

    for epsilon in dof * (math.expm1(shift) - shift) / 2 + np.array([0, 0.3, 2]):
        threshold = (2 * epsilon + dof * shift) / -math.expm1(-shift)
        bound = stats.chi2.sf(threshold * math.exp(-shift), dof) - math.exp(
            epsilon
        ) * stats.chi2.sf(threshold, dof)
        for power in (up(down(sizes)), down(up(sizes))):
            assert np.max(power - math.exp(epsilon) * sizes) <= bound + 1e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 1e-6, 100, 3), "epsilon must be"),
        ((math.nan, 1e-6, 100, 3), "epsilon must be"),
        ((1, 1, 100, 3), "delta must be"),
        ((1, 1e-6, 4, 3), "Too few rows"),
        ((1, 1e-6, 100.5, 3), "whole number"),
        ((1, 1e-6, 100, 3, "tigth"), "Did you mean 'tight'"),
    ],
)
def test_bad_arguments(arguments, message):
    with refused(message):
        mg.noise_scale(*arguments)


def test_no_noise_is_no_privacy():
    assert mg.privacy_loss(0, 1e-6, 100, 3) == math.inf
