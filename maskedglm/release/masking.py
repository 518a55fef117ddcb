"""Turn a sensitive table into a release."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from maskedglm.errors import DataWarning, MaskedGLMError, PrivacyWarning, check_positive, listing, warn
from maskedglm.limits import MIN_LEVEL_ROWS
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.mechanisms.matrix.accountants import check_accountant, checked_size, noise_scale, privacy_loss
from maskedglm.mechanisms.matrix.measurement import MatrixMeasurement
from maskedglm.mechanisms.matrix.rows import DrawnRows
from maskedglm.mechanisms.matrix.sampler import add_noise
from maskedglm.mechanisms.randomness import secret_source
from maskedglm.moments import Array
from maskedglm.release.release import Release
from maskedglm.schema.declarations import build_schema, tally_table
from maskedglm.schema.inference import numeric_hint
from maskedglm.schema.schema import Schema
from maskedglm.schema.tally import Tally
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import Level


def mask(
    data: Any,
    columns: Iterable[str] | None = None,
    *,
    bounds: Mapping[str, Sequence[float]] | None = None,
    levels: Mapping[str, Iterable[Level]] | None = None,
    terms: Iterable[str] | None = None,
    epsilon: float | None = None,
    delta: float = 1e-6,
    accountant: str = "tight",
    sigma: float | Mapping[str, float] | None = None,
    seed: int | None = None,
) -> Release:
    """
    Release M X + noise, where M is a secret uniform rotation that keeps means and cross-products.

    Incomplete rows are dropped and values are clipped to their bounds. A `DataWarning` gives the counts,
    which the release does not hold.

    Parameters
    ----------
    data : DataFrame, Dask DataFrame, path, or the result of `open_table`
        One row a person.
    columns : list of str, optional
        The columns to release; all by default. Each one adds to the noise on the others.
    bounds : dict, optional
        (low, high) for each numeric column other than 0/1, and for each term that is not a product. Choose
        them without looking at the data.
    levels : dict, optional
        The levels of each factor, base first. Levels that are not given here, a categorical's included, are
        read from the data, with a `PrivacyWarning`.
    terms : list of str, optional
        Interactions and transforms to release too, such as "age:gender", "I(age**2)" or "log(bmi)".
    epsilon, delta : float
        The guarantee. Give `epsilon` or `sigma`.
    accountant : {"tight", "published"}
        How `epsilon` sets the noise: see `noise_scale`.
    sigma : float or dict, optional
        The noise SD in each column's own units. An ε is claimed only if every column has bounds and noise.
    seed : int, optional
        For examples and tests: anyone who knows the seed can remove the noise.
    """
    if (epsilon is None) == (sigma is None):
        raise MaskedGLMError("Give either epsilon, the privacy target, or sigma, the SD of the noise, but not both.")
    check_accountant(accountant)
    check_positive("delta", delta, below=1)
    if epsilon is not None:
        check_positive("epsilon", epsilon)
    elif accountant != "tight":
        raise MaskedGLMError("The published accountant sets the noise from epsilon. Give epsilon instead of sigma.")
    source = secret_source(seed)

    table = as_table(data)
    schema, inferred = build_schema(table, columns, bounds, levels, terms, bounded=sigma is None)
    schema, counts = tally_table(table, schema, inferred)
    nobs, _ = checked_size(counts.moments.nobs, len(schema.columns))
    _refuse_rare_levels(schema, counts, inferred)
    if epsilon is None:
        noise = schema.noise_by_column(sigma)
        guarantee = _guarantee_of_noise(noise, schema.widths, float(delta), nobs)
    else:
        noise, guarantee = calibrate(schema.widths, float(epsilon), float(delta), nobs, accountant)
    moments = add_noise(counts.moments, noise, source) if np.isfinite(counts.moments.scatter).all() else None
    if moments is None or not np.isfinite(moments.scatter).all():
        raise MaskedGLMError("The values or the noise are too large to square. Rescale the columns.")

    for notice in counts.notices():
        warn(notice, DataWarning)
    if inferred:
        declaration = {name: list(schema.variables[name].levels) for name in inferred}
        warn(
            f"The levels of {listing(inferred)} were read from the data, which the guarantee does not cover. If "
            f"they are public, declare them: levels={declaration!r}, or --levels in a shell.",
            PrivacyWarning,
        )
    guarantee = replace(guarantee, seeded=seed is not None, levels_from_data=tuple(inferred))
    rows = DrawnRows(moments, source.getrandbits(128))
    return Release(MatrixMeasurement(schema, moments, noise, guarantee), rows, table.path)


def calibrate(widths: Array, epsilon: float, delta: float, nobs: int, accountant: str) -> tuple[Array, Guarantee]:
    scale = noise_scale(epsilon, delta, nobs, len(widths), accountant)
    tight = epsilon if accountant == "tight" else privacy_loss(scale, delta, nobs, len(widths))
    return scale * widths, Guarantee(epsilon, delta, accountant, tight)


def _guarantee_of_noise(noise: Array, widths: Array, delta: float, nobs: int) -> Guarantee:
    # The accountant depends on the columns only through Σ (range / σ)².
    with np.errstate(divide="ignore", over="ignore"):
        equivalent = float(np.mean((widths / noise) ** 2) ** -0.5)
    epsilon = privacy_loss(equivalent, delta, nobs, len(noise))
    return Guarantee() if math.isinf(epsilon) else Guarantee(epsilon, delta, "tight", epsilon)


def _refuse_rare_levels(schema: Schema, counts: Tally, inferred: Sequence[str]) -> None:
    for name in inferred:
        levels = schema.variables[name].levels
        rare = [level for level, rows in zip(levels, counts.level_rows[name], strict=True) if rows < MIN_LEVEL_ROWS]
        if not rare:
            continue
        hint = numeric_hint(levels) or (" If the column is an ID, leave it out." if rare == list(levels) else "")
        raise MaskedGLMError(
            f"In column {name!r}, fewer than {MIN_LEVEL_ROWS} complete rows have the level {listing(rare, 5)}. "
            "Releasing a level that was read from the data would reveal that someone has it. Declare the levels "
            f"from a public codebook, with levels={{{name!r}: [...]}} or --levels, or merge the rare ones.{hint}"
        )
