"""Combine Gaussian releases that share a codebook."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from maskedglm.errors import DataWarning, MaskedGLMError, listing, unknown_name, warn
from maskedglm.mechanisms.calibration import epsilon_for
from maskedglm.mechanisms.gaussian.measurement import GaussianMeasurement
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.messages import Argument, Call, Message
from maskedglm.release.release import Release, as_release
from maskedglm.schema.schema import Schema

# Labels may be worded differently, and sites may code their raw files differently.
_MUST_MATCH = {
    "kind": "type",
    "bounds": "bounds",
    "levels": "levels",
    "released": "release flag",
    "unit": "unit",
}
# Separate sites reach a likelihood ratio of L less than one time in L.
_SAME_TABLE = math.log(10_000)


def pool(releases: Iterable[Any], people: str = "different") -> Release:
    """
    Combine Gaussian releases that share a codebook into one.

    Parameters
    ----------
    releases : list of Release or path
    people : {"different", "same"}
        "different" adds the sums of sites that have no person in common. Each person keeps their
        own site's guarantee, and the result states the weakest. "same" averages releases of one
        table by their precision, and states the guarantee of all of them together.

    Returns
    -------
    Release

    Examples
    --------
    >>> import maskedglm as mg
    >>> raw = mg.datasets.nhanes()[["age"]]
    >>> options = {"bounds": {"age": (18, 80)}, "epsilon": 1, "mechanism": "gaussian"}
    >>> mg.pool([mg.mask(raw[:2000], **options), mg.mask(raw[2000:], **options)]).nobs
    5533
    """
    if people not in ("different", "same"):
        raise unknown_name(people, ["different", "same"], "choice of people")
    given = [releases] if isinstance(releases, Release | str | os.PathLike) else list(releases)
    if len(given) < 2:
        raise MaskedGLMError(Call("pool"), " takes two releases or more.")
    parts = [_gaussian(release, position) for position, release in enumerate(given, 1)]
    for position, part in enumerate(parts[1:], 2):
        if difference := _difference(parts[0].schema, part.schema):
            raise MaskedGLMError(
                f"Releases 1 and {position} have different codebooks: {difference}. Publish both "
                "from one codebook."
            )
    pooled = _add(parts) if people == "different" else _average(parts)
    sources = _sources(parts)
    if people == "different":
        _warn_of_one_table(parts)
    return Release(replace(pooled, pooled_from=sources), None)


def _gaussian(data: Any, position: int) -> GaussianMeasurement:
    measurement = as_release(data, "pool").measurement
    if not isinstance(measurement, GaussianMeasurement):
        raise MaskedGLMError(
            f"Release {position} is a {measurement.mechanism} release, and only Gaussian ones can "
            "be pooled. Ask its custodian for ",
            Argument("mechanism", "gaussian"),
            ".",
        )
    return measurement


def _difference(one: Schema, other: Schema) -> str | None:
    if unshared := one.variables.keys() ^ other.variables.keys():
        return f"only one has the variable {listing(sorted(unshared))}"
    if list(one.variables) != list(other.variables):
        return (
            f"their variables are in different orders, {listing(one.variables)} and "
            f"{listing(other.variables)}"
        )
    for name, variable in one.variables.items():
        for field, what in _MUST_MATCH.items():
            first = getattr(variable, field)
            second = getattr(other.variables[name], field)
            if first != second:
                return f"{name!r} has the {what} {first!r} in one and {second!r} in the other"
    if list(one.terms.items()) != list(other.terms.items()):
        return f"the terms and their bounds are {one.terms} in one and {other.terms} in the other"
    return None


def _sources(parts: Sequence[GaussianMeasurement]) -> tuple[str, ...]:
    found: dict[str, int] = {}
    for position, part in enumerate(parts, 1):
        for source in part.pooled_from or [part.fingerprint]:
            if found.setdefault(source, position) != position:
                raise MaskedGLMError(
                    f"Releases {found[source]} and {position} are, or hold, the same release. "
                    "Counting it twice would make the intervals too narrow. Give each once."
                )
    return tuple(found)


def _evidence_of_one_table(one: GaussianMeasurement, other: GaussianMeasurement) -> float:
    """
    The log likelihood ratio of one table released twice, against two samples of one size from one
    population.

    The columns' totals differ by noise alone in the first case, and by sampling too in the second.
    """
    noise = one.noise_sd**2 + other.noise_sd**2
    # Two releases with one seed have the same noise, which would cancel.
    if one.nobs != other.nobs or not noise or (one.guarantee.seeded and other.guarantee.seeded):
        return -math.inf
    sums, constant = one.sums + other.sums, one.embedding.constant
    sampling, axes = np.linalg.eigh(
        constant**2 * sums[1:, 1:] - np.outer(sums[0, 1:], sums[0, 1:]) / (2 * one.nobs)
    )
    both, gaps = noise + sampling.clip(0), (one.sums - other.sums)[0, 1:] @ axes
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


def _add(parts: Sequence[GaussianMeasurement]) -> GaussianMeasurement:
    sums = sum((part.sums for part in parts[1:]), start=parts[0].sums)
    guarantee = _guarantee(parts, max(part.guarantee.mu or math.inf for part in parts))
    noise_sd = math.hypot(*(part.noise_sd for part in parts))
    return GaussianMeasurement(
        parts[0].schema, sum(part.nobs for part in parts), sums, noise_sd, guarantee
    )


def _average(parts: Sequence[GaussianMeasurement]) -> GaussianMeasurement:
    if len({part.nobs for part in parts}) > 1:
        raise MaskedGLMError(
            f"These releases have {listing(part.nobs for part in parts)} rows, so they are not of "
            "the same people. For sites that have no person in common, use ",
            Argument("people", "different"),
            ".",
        )
    best = min(parts, key=lambda part: part.noise_sd)
    for part in parts:
        if abs(part.sums - best.sums).max() > 10 * math.hypot(part.noise_sd, best.noise_sd) + 1e-3:
            raise MaskedGLMError(
                "These releases differ by far more than their noise, so they are not of the same "
                "table. For sites that have no person in common, use ",
                Argument("people", "different"),
                ".",
            )
    guarantee = _guarantee(parts, math.hypot(*(part.guarantee.mu or math.inf for part in parts)))
    if not best.noise_sd:
        return replace(best, guarantee=guarantee)
    precision = sum(part.noise_sd**-2 for part in parts)
    weighted = [part.sums * (part.noise_sd**-2 / precision) for part in parts]
    return replace(
        best,
        sums=sum(weighted[1:], start=weighted[0]),
        noise_sd=precision**-0.5,
        guarantee=guarantee,
    )


def _guarantee(parts: Sequence[GaussianMeasurement], mu: float) -> Guarantee:
    claims = [part.guarantee for part in parts]
    inferred = tuple(dict.fromkeys(name for claim in claims for name in claim.levels_from_data))
    seeded = any(claim.seeded for claim in claims)
    guessed = any(claim.layout_guessed for claim in claims)
    marks = Guarantee(seeded=seeded, levels_from_data=inferred, mu=mu, layout_guessed=guessed)
    if math.isinf(mu):
        return marks
    delta = max(claim.delta or 0.0 for claim in claims)
    stated = [claim.epsilon for claim in claims if (claim.mu, claim.delta) == (mu, delta)]
    return replace(marks, epsilon=stated[0] if stated else epsilon_for(mu, delta), delta=delta)
