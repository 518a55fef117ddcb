"""Combine the sums of Gaussian releases that share a codebook."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from maskedglm.errors import DataWarning, MaskedGLMError, listing, warn
from maskedglm.mechanisms.gaussian.noisy_sums import GaussianMeasurement
from maskedglm.mechanisms.guarantee import Guarantee, epsilon_for
from maskedglm.messages import Argument, Message
from maskedglm.moments import Array

# Separate sites reach a likelihood ratio of L less than one time in L.
_SAME_TABLE = math.log(10_000)


def pool_sums(parts: Sequence[GaussianMeasurement], same_people: bool) -> GaussianMeasurement:
    """Average releases of the same people, or add those of different people."""
    pooled = _average(parts) if same_people else _add(parts)
    sources = _sources(parts)
    if not same_people:
        _warn_of_one_table(parts)
    return replace(pooled, pooled_from=sources)


def _sources(parts: Sequence[GaussianMeasurement]) -> tuple[str, ...]:
    """The fingerprint of every release behind these, each of which may appear once."""
    found: dict[str, int] = {}
    for position, part in enumerate(parts, 1):
        for source in part.pooled_from or [part.fingerprint]:
            if found.setdefault(source, position) != position:
                raise MaskedGLMError(
                    f"Releases {found[source]} and {position} are, or include, the same release. "
                    "Counting it twice would make the intervals too narrow. Give each once."
                )
    return tuple(found)


def _add(parts: Sequence[GaussianMeasurement]) -> GaussianMeasurement:
    """
    Each person is in one release, and keeps its guarantee.

        S = Σ Sᵢ,    σ² = Σ σᵢ²,    μ = max μᵢ
    """
    counts = [part.count for part in parts if part.count is not None]
    return replace(
        parts[0],
        count=sum(counts) if counts else None,
        strata=np.sum([part.strata for part in parts], axis=0),
        noise_sd=math.hypot(*(part.noise_sd for part in parts)),
        guarantee=_guarantee(parts, max(part.guarantee.mu or math.inf for part in parts)),
        sizes=np.sum(sizes, axis=0) if (sizes := _sizes(parts)) else None,
        sizes_sd=math.hypot(*(part.sizes_sd for part in parts)),
    )


def _sizes(parts: Sequence[GaussianMeasurement]) -> list[Array]:
    return [part.sizes for part in parts if part.sizes is not None]


def _average(parts: Sequence[GaussianMeasurement]) -> GaussianMeasurement:
    """
    Each person is in every release, so the guarantees compose (Dong, Roth and Su 2022).

        S = σ² Σ Sᵢ / σᵢ²,    1 / σ² = Σ 1 / σᵢ²,    μ² = Σ μᵢ²
    """
    if len({part.count for part in parts}) > 1:
        raise MaskedGLMError(
            f"These releases have {listing(part.nobs for part in parts)} rows, so they are not of "
            "the same people. For sites that have no person in common, use ",
            Argument("people", "different"),
            ".",
        )
    best = min(parts, key=lambda part: part.noise_sd)
    for part in parts:
        if (
            abs(part.strata - best.strata).max()
            > 10 * math.hypot(part.noise_sd, best.noise_sd) + 1e-3
        ):
            raise MaskedGLMError(
                "These releases differ by far more than their noise, so they are not of the same "
                "table. For sites that have no person in common, use ",
                Argument("people", "different"),
                ".",
            )
    guarantee = _guarantee(parts, math.hypot(*(part.guarantee.mu or math.inf for part in parts)))
    if not best.noise_sd:
        return replace(best, guarantee=guarantee)
    strata, noise_sd = _by_precision([p.strata for p in parts], [p.noise_sd for p in parts])
    pooled = replace(best, strata=strata, noise_sd=noise_sd, guarantee=guarantee)
    if best.sizes is None:
        return pooled
    sizes, sizes_sd = _by_precision(_sizes(parts), [part.sizes_sd for part in parts])
    return replace(pooled, sizes=sizes, sizes_sd=sizes_sd)


def _by_precision(estimates: Sequence[Array], sds: Sequence[float]) -> tuple[Array, float]:
    """Their weighted mean, and the SD of its noise."""
    precision = sum(sd**-2 for sd in sds)
    weighted = [part * (sd**-2 / precision) for part, sd in zip(estimates, sds, strict=True)]
    return np.sum(weighted, axis=0), precision**-0.5


def _guarantee(parts: Sequence[GaussianMeasurement], mu: float) -> Guarantee:
    """This μ at the parts' largest δ, with every mark that any of them has."""
    claims = [part.guarantee for part in parts]
    inferred = tuple(dict.fromkeys(name for claim in claims for name in claim.levels_from_data))
    seeded = any(claim.seeded for claim in claims)
    guessed = any(claim.layout_guessed for claim in claims)
    marks = Guarantee(seeded=seeded, levels_from_data=inferred, mu=mu, layout_guessed=guessed)
    marks = replace(marks, neighbours=claims[0].neighbours)
    if math.isinf(mu):
        return marks
    delta = max(claim.delta or 0.0 for claim in claims)
    stated = [claim.epsilon for claim in claims if (claim.mu, claim.delta) == (mu, delta)]
    return replace(marks, epsilon=stated[0] if stated else epsilon_for(mu, delta), delta=delta)


def _evidence_of_one_table(one: GaussianMeasurement, other: GaussianMeasurement) -> float:
    """
    The log likelihood ratio of one table released twice, against two samples of one population.

    The columns' totals differ by noise alone in the first case, and by sampling too in the second.
    Along an axis of the sampling covariance, with variances s of sampling and v of noise, a gap g
    adds

        (log((v + s) / v) − g² / v + g² / (v + s)) / 2
    """
    noise = one.total_sd**2 + other.total_sd**2
    # Two releases with one seed have the same noise, which would cancel.
    if one.count != other.count or not noise or (one.guarantee.seeded and other.guarantee.seeded):
        return -math.inf
    sums, constant = one.sums + other.sums, one.embedding.constant
    totals = sums[0, 1:]
    weight = one.products.divisor + other.products.divisor
    covariance = constant**2 * sums[1:, 1:] - np.outer(totals, totals) / weight
    sampling, axes = np.linalg.eigh(covariance * one.products.divisor / one.products.sampling_size)
    both = noise + sampling.clip(0)
    gaps = (one.sums - other.sums)[0, 1:] @ axes
    return float(np.sum(np.log(both / noise) - gaps**2 / noise + gaps**2 / both) / 2)


def _warn_of_one_table(parts: Sequence[GaussianMeasurement]) -> None:
    pairs = combinations(enumerate(parts, 1), 2)
    if alike := [
        f"{j} and {k}"
        for (j, one), (k, other) in pairs
        if _evidence_of_one_table(one, other) > _SAME_TABLE
    ]:
        warn(
            Message(
                f"Releases {alike[0]} are more alike than different people could be, so they seem "
                "to be of one table. Counting its rows twice makes the intervals too narrow and "
                "the stated epsilon too small. Use ",
                Argument("people", "same"),
                ".",
            ),
            DataWarning,
        )
