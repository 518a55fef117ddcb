"""Cautions for a model or a table that is outside a method's assumptions."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from maskedglm.cautions import Caution
from maskedglm.expressions.polynomial import Polynomial, base_indicator
from maskedglm.models.design import Design
from maskedglm.moments import Array, inverse

_SEPARATED = (
    "The coefficients may be infinite, and neither they nor their standard errors are to be trusted. Merge or drop "
    "the term; or fit a linear model, with ols, whose risk differences stay finite."
)
# Moments cannot tell a steep slope from an infinite one once R² is this near to what a threshold would give.
_NEAR_THRESHOLD = 0.85


def not_normal(design: Design) -> Caution | None:
    """cLS takes the covariates to be jointly normal within each class. Some cannot come near that."""
    covariates = [column for column in design.columns if column.term not in design.confounders]
    curved = [c for c in design.columns if any(len(m) > 1 or any(a.arguments for a in m) for m in c.polynomial.terms)]
    for column in covariates:
        for other in design.columns if column in curved else curved:
            shared = column.polynomial.variables & other.polynomial.variables
            numbers = [name for name in shared if design.measurement.schema.variables[name].kind == "numeric"]
            if numbers and other is not column:
                return Caution(
                    f"cLS assumes jointly normal covariates, and {column.name} and {other.name} cannot be: both are "
                    f"functions of {numbers[0]}. Its estimates can even have the wrong sign. Use method='maxent'.",
                    "not_normal",
                )
    if any(varies_smoothly(column.polynomial, design.at_their_bounds) for column in covariates):
        return None
    return Caution(
        "cLS assumes normal covariates, and none of these can be: all are factors or 0/1. It overstates large odds "
        "ratios. Use method='maxent', which needs no such assumption.",
        "not_normal",
    )


def varies_smoothly(column: Polynomial, two_valued: Collection[str]) -> bool:
    return any(not atom.is_indicator and atom.name not in two_valued for monomial in column.terms for atom in monomial)


@dataclass(frozen=True, eq=False)
class Cells:
    """By group and class, the `shares` of `nobs` rows, and the SD of their `noise`."""

    groups: Sequence[str]
    classes: Sequence[str]
    shares: Array
    noise: Array
    nobs: float

    @property
    def expected(self) -> Array:
        """The shares if class and group were independent."""
        return np.outer(self.shares.sum(axis=1), self.totals)

    @property
    def totals(self) -> Array:
        return self.shares.sum(axis=0) / self.shares.sum()

    @property
    def may_be_empty(self) -> Array:
        return self.shares < 0.5 / self.nobs + 2 * self.noise

    @property
    def is_measured(self) -> Array:
        """Whether the noise is so small beside what a cell should hold that an empty one is no accident."""
        return self.expected > 20 * self.noise

    def named(self, which: Array) -> str:
        return "; ".join(f"{self.groups[g]} with {self.classes[k]}" for g, k in np.argwhere(which)[:4])


def class_names(design: Design) -> list[str]:
    return [f"{design.outcome.name} = {level}" for level in design.outcome.classes]


def empty_cells(cells: Cells, relevant: Array | bool = True) -> Caution | None:
    empty = cells.may_be_empty & cells.is_measured & (cells.shares.sum(axis=1, keepdims=True) * cells.nobs > 0.5)
    if not np.any(empty & relevant):
        return None
    text = f"Separation: the release shows no rows, or almost none, for {cells.named(empty & relevant)}. {_SEPARATED}"
    return Caution(text, "separation")


def cells_from_moments(design: Design) -> Cells | None:
    span = design.measurement.schema.span
    groups = [group for group in design.groups if span.express(group[1]) is not None]
    classes = [base_indicator(design.outcome.columns), *design.outcome.columns]
    affine = design.measurement.affine_map([*groups, *(("", column) for column in classes)])
    if not groups or affine is None:
        return None
    noisy, count = affine.noisy_moments(0), len(groups)
    mean, noise = noisy.moments.mean, np.diag(noisy.noise)
    shares = noisy.corrected[:count, count:] + np.outer(mean[:count], mean[count:])
    squares = mean.clip(0) + noise / 2
    variance = np.outer(squares[:count], noise[count:]) + np.outer(noise[:count], squares[count:])
    nobs = noisy.moments.nobs
    return Cells([name for name, _ in groups], class_names(design), shares, np.sqrt(variance / nobs), nobs)


def steep_slopes(design: Design, mean: Array, covariance: Array, noise: Array, nobs: float) -> Caution | None:
    """
    From means and cross-products alone, which `noise` in each row has blurred.

    If a class of share p is all the rows beyond a threshold on a normal score, its R² is φ(z_p)² / (p(1 − p)).
    """
    classes, two_valued = len(design.outcome.columns), design.at_their_bounds
    columns = list(range(classes, len(mean)))
    discrete = [k for k in columns if not varies_smoothly(design.polynomials[k], two_valued)]

    def unexplained(outcome: int, regressors: list[int]) -> float:
        """1 − R², at its greatest given the noise."""
        kept = np.ix_([outcome, *regressors], [outcome, *regressors])
        row = inverse(covariance[kept])[0]
        variance, blur = 1 / row[0], row @ noise[kept] @ row / row[0] ** 2
        error = np.sqrt((4 * abs(variance) * blur + 2 * blur**2) / nobs)
        return (variance + 3 * error) * nobs / (nobs - len(regressors) - 1) / covariance[outcome, outcome]

    for k, share in enumerate(mean[:classes]):
        if not 0 < share < 1 or len(discrete) == len(columns):
            continue
        threshold = np.exp(-(ndtri(share) ** 2)) / (2 * np.pi * share * (1 - share))
        left = unexplained(k, columns)
        if 0 < left < 1 - _NEAR_THRESHOLD * threshold and left < (1 - threshold / 2) * unexplained(k, discrete):
            return Caution(
                f"Separation is possible: the covariates predict {design.labels[k]} so well that means and "
                "cross-products cannot tell these slopes from far steeper ones, or infinite ones. Take them as lower "
                "bounds. A Gaussian release, fitted by method='maxent', knows more of the shape.",
                "separation",
            )
    return None


def steep_on_the_law(design: Design) -> Caution:
    return Caution(
        f"Separation is possible: the covariates predict {design.outcome.name} almost perfectly, and the sums cannot "
        f"tell such slopes from steeper ones. {_SEPARATED}",
        "separation",
    )
