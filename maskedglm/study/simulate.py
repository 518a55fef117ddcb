"""
The three simulation designs of Nghiem, Ding and Wu.

Each has covariates x1, x2, x3 with slopes (1, −1, 0) and Σ[i, j] = 0.5^|i − j|.

mixture
    X | y is normal, with μ₁ = (1, 1, 1) and μ₀ = μ₁ − Σβ.
conditional
    The same plus Z C, where the confounders z1, z2 are uniform on [−1, 1] and logit P(y = 1 | Z) =
    1.5 z1 + z2. The entries of C are uniform on (1, 2), and drawn anew for each table.
sensitivity
    X ~ N(0, Σ) and y is logistic in X, so the model behind cLS is false.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from maskedglm.errors import MaskedGLMError, check_positive, unknown_name
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.mechanisms.masked_rows import DrawnRows
from maskedglm.mechanisms.matrix.masked_moments import MatrixMeasurement
from maskedglm.mechanisms.matrix.matrix_mechanism import add_noise
from maskedglm.mechanisms.mechanism import checked_size, secret_source
from maskedglm.messages import Argument
from maskedglm.moments import Array, Moments, matrix_root
from maskedglm.release.release import Release
from maskedglm.schema.schema import Schema, checked_sigma
from maskedglm.schema.variables import Variable

FORMULAS = {
    "mixture": "y ~ x1 + x2 + x3",
    "conditional": "y ~ x1 + x2 + x3 | z1 + z2",
    "sensitivity": "y ~ x1 + x2 + x3",
}
SLOPES = {"x1": 1.0, "x2": -1.0, "x3": 0.0}

_BETA = np.array(list(SLOPES.values()))
_SIGMA = 0.5 ** np.abs(np.subtract.outer(range(3), range(3)))


@dataclass(frozen=True)
class _Draw:
    """
    The table as `matrix @ (drivers, three standard normals) + offset`. The outcome is the first
    driver.
    """

    drivers: list[Array]
    matrix: Array
    offset: Array
    names: list[str]


def _draw(design: str, nobs: int, share: float, generator: np.random.Generator) -> _Draw:
    if design not in FORMULAS:
        raise unknown_name(design, FORMULAS, "design")
    check_positive("share", share, below=1)
    if share != 0.5 and design != "mixture":
        raise MaskedGLMError("Only the mixture design takes ", Argument("share"), ".")
    nobs, _ = checked_size(nobs, 6)
    gap, residual = _SIGMA @ _BETA, _SIGMA
    chance: Array | float = share
    others, loadings, base = np.empty((0, nobs)), gap[:, None], 1 - gap
    if design == "conditional":
        others = generator.uniform(-1, 1, (2, nobs))
        chance = expit([1.5, 1.0] @ others)
        loadings = np.column_stack([gap, generator.uniform(1, 2, (3, 2))])
    elif design == "sensitivity":
        # y depends on X through βᵀX alone, which has variance 1.
        others = generator.standard_normal((1, nobs))
        base = np.zeros(3)
        residual = _SIGMA - np.outer(gap, gap)
        chance = expit(others[0])
        loadings = np.column_stack([np.zeros(3), gap])
    drivers = [generator.random(nobs) < chance, *others]
    identity = np.eye(len(drivers), len(drivers) + 3)
    confounders = identity[1:] if design == "conditional" else identity[:0]
    matrix = np.vstack([identity[0], np.hstack([loadings, matrix_root(residual).T]), confounders])
    names = ["y", *SLOPES, "z1", "z2"][: len(matrix)]
    return _Draw(drivers, matrix, np.concatenate([[0], base, np.zeros(len(confounders))]), names)


def table(design: str, nobs: int, *, share: float = 0.5, seed: int | None = None) -> pd.DataFrame:
    """
    A raw table from a design.

    Parameters
    ----------
    design : {"mixture", "conditional", "sensitivity"}
    nobs : int
    share : float
        P(y = 1), in the mixture design.
    seed : int, optional

    Returns
    -------
    DataFrame
        y, x1, x2 and x3; and z1 and z2 in the conditional design.

    Examples
    --------
    >>> import maskedglm as mg
    >>> mg.simulate.table("conditional", 100, seed=1).shape
    (100, 6)
    """
    generator = np.random.default_rng(seed)
    draw = _draw(design, nobs, share, generator)
    columns = draw.matrix @ np.vstack([*draw.drivers, generator.standard_normal((3, int(nobs)))])
    return pd.DataFrame(columns.T + draw.offset, columns=draw.names).astype({"y": int})


def releases(
    design: str,
    nobs: int,
    noises: Iterable[tuple[float, float]],
    *,
    share: float = 0.5,
    seed: int | None = None,
) -> list[Release]:
    """
    One raw table, masked once for each level of noise.

    Each release has the distribution of ``mask(table(design, nobs), sigma=...)``, but the normal
    columns' moments are drawn directly, which is far cheaper than their rows.

    Parameters
    ----------
    design, nobs, share, seed
        As for `table`.
    noises : list of (sigma_x, sigma_y)
        The SD of the noise on the covariates and confounders, and on the outcome.

    Returns
    -------
    list of Release
    """
    generator = np.random.default_rng(seed)
    source = secret_source(int(generator.integers(2**63)))
    draw = _draw(design, nobs, share, generator)
    count = len(draw.drivers)
    padded = Moments.of(draw.drivers).transform(np.eye(count + 3, count))
    # The three normal columns start as zeros, and noise of SD 1 makes them standard normal.
    is_normal = np.arange(count + 3) >= count
    raw = add_noise(padded, 1.0 * is_normal, source).transform(draw.matrix, draw.offset)
    schema = Schema(Variable(name, "binary" if name == "y" else "numeric") for name in draw.names)
    made = []
    for sigma_x, sigma_y in noises:
        noise = np.full(len(draw.names), checked_sigma(sigma_x, "sigma_x"))
        noise[0] = checked_sigma(sigma_y, "sigma_y")
        moments = add_noise(raw, noise, source)
        measurement = MatrixMeasurement(schema, moments, noise, Guarantee(seeded=True))
        made.append(Release(measurement, DrawnRows(moments, source.getrandbits(128))))
    return made


def release(
    design: str,
    nobs: int,
    sigma_x: float,
    sigma_y: float,
    *,
    share: float = 0.5,
    seed: int | None = None,
) -> Release:
    """
    A masked table from a design.

    Parameters
    ----------
    design, nobs, share, seed
        As for `table`.
    sigma_x, sigma_y : float
        The SD of the noise on the covariates and confounders, and on the outcome.

    Returns
    -------
    Release
    """
    return releases(design, nobs, [(sigma_x, sigma_y)], share=share, seed=seed)[0]
