"""Describe a design's support to the maximum-entropy estimator, and bring its answer back."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.estimate import Estimate
from maskedglm.estimators.maxent.fit import TARGET_ERROR, WINDOW, check_size, maximum_entropy
from maskedglm.estimators.maxent.support import Support
from maskedglm.estimators.noisy_moments import NoisyMoments
from maskedglm.models.design import Design
from maskedglm.moments import Array

# A standard error past this, on log odds for a level or for one SD, means that the data do not bound it.
_UNDETERMINED = 100.0


@dataclass(frozen=True)
class _Block:
    """A term's design columns, and the affine map from them to indicators, or to one standardised number."""

    columns: list[int]
    matrix: Array
    offset: Array
    span: tuple[float, float] | None = None


class _TangledError(Exception):
    """A term is not one column's own, with a range or levels. The law of the variables must fit the model."""


def has_plain_terms(design: Design) -> bool:
    try:
        return design.affine is not None and bool(_blocks(design))
    except _TangledError:
        return False


def _factor_block(columns: list[int], values: Array) -> _Block:
    """From the columns' values at each level, shape (levels, columns)."""
    distinct = np.unique(values.round(12), axis=0)
    if len(distinct) != len(columns) + 1:
        raise _TangledError
    matrix = np.linalg.inv((distinct[1:] - distinct[0]).T)
    return _Block(columns, matrix, -matrix @ distinct[0])


def _number_block(noisy: NoisyMoments, column: int, low: float, high: float) -> _Block:
    nobs, mean, noise = noisy.moments.nobs, noisy.moments.mean[column], noisy.noise[column, column]
    variance = max(noisy.corrected[column, column], 0.0)
    variance_error = np.sqrt((4 * variance * noise + 2 * noise**2) / nobs)
    greatest = (high - mean) * (mean - low)
    # Only a column that sits at its two bounds has the greatest variance that they allow.
    slack = 3 * (variance_error + (high - low) * np.sqrt(noise / nobs)) if noise else 0.0
    if np.isfinite(greatest) and slack < 0.1 * greatest and greatest - variance <= slack + 1e-9 * greatest:
        return _factor_block([column], np.array([[low], [high]]))
    scale = np.sqrt(max(variance, variance_error))
    reach = WINDOW * np.sqrt(variance + 3 * variance_error)
    centre = np.clip(mean, low, high)
    ends = (max(low, centre - reach) - mean) / scale, (min(high, centre + reach) - mean) / scale
    return _Block([column], np.array([[1 / scale]]), np.array([-mean / scale]), ends)


def _blocks(design: Design) -> list[_Block]:
    """One block a term: factors first, then numbers."""
    noisy, schema = design.noisy, design.measurement.schema
    owner = {name: design.outcome.name for column in design.outcome.columns for name in column.variables}
    blocks = []
    for factors, group in groupby(enumerate(design.columns, noisy.outcomes), key=lambda pair: pair[1].term):
        term, columns = ":".join(factors), [position for position, _ in group]
        names = set().union(*(design.polynomials[position].variables for position in columns))
        if len(names) > 1:
            raise _TangledError
        (name,) = names
        if owner.setdefault(name, term) != term:
            raise _TangledError
        variable = schema.variables[name]
        if variable.kind != "numeric":
            levels = {name: np.arange(len(variable.levels) or 2, dtype=float)}
            values = np.column_stack([design.polynomials[position].evaluate(levels) for position in columns])
            blocks.append(_factor_block(columns, values))
            continue
        used = np.flatnonzero(design.map.matrix[columns].any(axis=0))
        if len(used) > 1:
            raise _TangledError
        bounds = schema.columns[design.map.positions[used[0]]].bounds or (-np.inf, np.inf)
        ends = design.map.matrix[columns[0], used[0]] * np.array(bounds) + design.map.offset[columns[0]]
        if all(atom.is_indicator for monomial in design.polynomials[columns[0]].terms for atom in monomial):
            blocks.append(_factor_block(columns, ends[:, None]))
        else:
            blocks.append(_number_block(noisy, columns[0], ends.min(), ends.max()))
    return sorted(blocks, key=lambda block: block.span is not None)


def fit_maxent(design: Design) -> tuple[Estimate, list[Caution]]:
    noisy, blocks = design.noisy, _blocks(design)
    classes, width = noisy.outcomes, len(noisy.noise)
    support = Support(
        classes,
        tuple(len(block.columns) for block in blocks if block.span is None),
        np.array([block.span for block in blocks if block.span is not None]).reshape(-1, 2),
    )
    check_size(support)
    matrix, offset, row = np.diag(1.0 * (np.arange(width) < classes)), np.zeros(width), classes
    for block in blocks:
        rows = slice(row, row + len(block.columns))
        matrix[rows, block.columns], offset[rows], row = block.matrix, block.offset, rows.stop
    scaled = NoisyMoments(noisy.moments.transform(matrix, offset), matrix @ noisy.noise @ matrix.T, classes)
    estimate = maximum_entropy(scaled, support)

    # The log odds are η₀ + ηᵀ(matrix w + offset).
    back = np.eye(width - classes + 1)
    back[0, 1:], back[1:, 1:] = offset[classes:], matrix[classes:, classes:].T
    errors = np.sqrt(np.diag(estimate.cov)).reshape(estimate.params.shape).max(axis=0)
    cautions, error = [], estimate.integration_error or 0.0
    if errors.max() > _UNDETERMINED:
        lost = np.array(design.names, dtype=object)[(back[1:, 1:] != 0) @ (errors[1:] > _UNDETERMINED)]
        cautions.append(_undetermined(", ".join(lost) or "the intercept", bool(noisy.noise.any())))
    if error > TARGET_ERROR:
        text = (
            f"maxent's integration error may reach {error:.2f} standard errors, over its target of {TARGET_ERROR:g}. "
            "Use fewer numeric terms."
        )
        cautions.append(Caution(text, "integration"))
    every = np.kron(np.eye(classes), back)
    cov = every @ estimate.cov @ every.T
    return Estimate(estimate.params @ back.T, (cov + cov.T) / 2, error), cautions


def _undetermined(names: str, noisy: bool) -> Caution:
    """Noise can empty a rare level and leave the other coefficients sound. With no noise, there is no solution."""
    if not noisy:
        raise MaskedGLMError(
            f"maxent did not converge to a finite coefficient for {names}: the outcome is separated by it. Merge rare "
            "levels, drop the term, or fit a linear model, with ols."
        )
    return Caution(
        f"maxent cannot determine {names}, which is lost in the noise or separates the outcome. Do not use its "
        "coefficient or its predictions. Merge rare levels, or drop the term.",
        "rare_level",
    )
