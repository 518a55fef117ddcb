"""
Spline and polynomial bases, as patsy and R define them, written as sums of truncated powers.

Where those take knots from the rows, these take them from the column's law, and its ends from its bounds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import patsy
from scipy.interpolate import BSpline

from maskedglm.errors import MaskedGLMError
from maskedglm.expressions.polynomial import ONE, Polynomial
from maskedglm.moments import Array

_MOST_COLUMNS = 12


@dataclass(frozen=True)
class Basis:
    """Several numeric columns from one piece of code."""

    columns: tuple[Polynomial, ...]
    is_spline: bool


@dataclass(frozen=True, eq=False)
class Distribution:
    """A column's `values`, their `weights`, and the number of rows."""

    values: Array
    weights: Array
    nobs: float

    def quantiles(self, shares: Any) -> Array:
        order = np.argsort(self.values)
        below = np.cumsum(self.weights[order]) - self.weights[order] / 2
        return np.interp(shares, below, self.values[order])

    def knots(self, given: Any, count: int | None) -> list[float]:
        """The inner knots that were given, or else `count` of them at equal shares."""
        low, high = self.values.min(), self.values.max()
        if given is None and not 0 <= (count or 0) <= _MOST_COLUMNS:
            raise ValueError("df is out of range")
        found = self.quantiles(np.linspace(0, 1, (count or 0) + 2)[1:-1]) if given is None else np.ravel(given)
        if len(found) > _MOST_COLUMNS or not all(low < knot < high for knot in found):
            raise ValueError(f"there may be up to {_MOST_COLUMNS} knots, between {low:g} and {high:g}")
        if count is not None and len(found) != count:
            raise ValueError("df does not suit the knots")
        return sorted(map(float, found))


# The basis as a function of the column, with shape (values, columns); its degree; its knots; and, if it goes on as a
# line outside its end knots, those.
_Shape = tuple[Callable[[Array], Array], int, list[float], Sequence[float]]


def _ends(law: Distribution, low: float | None, high: float | None) -> tuple[float, float]:
    return float(law.values.min() if low is None else low), float(law.values.max() if high is None else high)


def _bs(
    law: Distribution,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> _Shape:
    if degree not in (1, 2, 3):
        raise ValueError("degree must be 1, 2 or 3")
    inner, (low, high) = law.knots(knots, None if df is None else df - degree), _ends(law, lower_bound, upper_bound)
    every = [low] * (degree + 1) + inner + [high] * (degree + 1)
    return BSpline(every, np.eye(len(every) - degree - 1)[:, 1:], degree), degree, inner, ()


def _ns(
    law: Distribution,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> _Shape:
    inner, ends = law.knots(knots, None if df is None else df - 1), _ends(law, lower_bound, upper_bound)
    cubic: Any = _bs(law, None, inner, 3, *ends)[0]
    natural = np.linalg.qr(cubic(ends, 2).T, mode="complete")[0][:, 2:]

    def basis(x: Array) -> Array:
        inside = x.clip(*ends)
        return (cubic(inside) + (x - inside)[:, None] * cubic(inside, 1)) @ natural

    return basis, 3, inner, ends


def _cr(
    law: Distribution,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: str | None = None,
) -> _Shape:
    if constraints != "center":
        raise ValueError("its columns add up to the intercept unless it has constraints='center'")
    inner, (low, high) = law.knots(knots, None if df is None else df - 1), _ends(law, lower_bound, upper_bound)
    options = {"knots": inner, "lower_bound": low, "upper_bound": high}
    means = law.weights @ patsy.cr(law.values, **options)
    return lambda x: patsy.cr(x, **options, constraints=means[None]), 3, inner, (low, high)


def _poly(law: Distribution, degree: int = 1, raw: bool = False) -> _Shape:
    if degree not in range(1, _MOST_COLUMNS):
        raise ValueError("the degree is out of range")
    if raw:
        return lambda x: np.vander(x, degree + 1, increasing=True)[:, 1:], degree, [], ()

    def powers(x: Array) -> Array:
        return np.vander((x - law.weights @ law.values) / np.ptp(law.values), degree + 1, increasing=True)

    root = np.linalg.cholesky(law.nobs * powers(law.values).T * law.weights @ powers(law.values))
    return lambda x: np.linalg.solve(root, powers(x).T).T[:, 1:], degree, [], ()


BASES: dict[str, Callable[..., _Shape]] = {"bs": _bs, "ns": _ns, "cr": _cr, "poly": _poly}


def spline_basis(code: str, name: str, column: Polynomial, law: Distribution, *given: Any, **options: Any) -> Basis:
    try:
        function, degree, knots, ends = BASES[name](law, *given, **options)
        middle, half = (law.values.max() + law.values.min()) / 2, np.ptp(law.values) / 2
        x = np.union1d(
            middle + half * np.linspace(-2, 2, 257), [*knots, *ends, *(end + k * half for end in ends for k in (-1, 1))]
        )
        wanted = function(x)
    except (TypeError, ValueError, np.linalg.LinAlgError) as error:
        reason = "an argument is not one that it takes" if isinstance(error, TypeError) else error
        raise MaskedGLMError(
            f"Cannot make {code}: {reason}. Try {name}(x, {'3' if name == 'poly' else 'df=3'})."
        ) from None

    def pieces(of: Polynomial) -> list[Polynomial]:
        def beyond(knot: float, sign: int) -> Polynomial:
            return Polynomial.call("maximum", (of - Polynomial.constant(knot)).scaled(sign / half), Polynomial({}))

        scaled = (of - Polynomial.constant(middle)).scaled(1 / half)
        hinges = [*(beyond(knot, 1) for knot in knots), *map(beyond, ends, (-1, 1))]
        factors = [*([scaled] * power for power in range(degree + 1)), *([hinge] * degree for hinge in hinges)]
        return [reduce(Polynomial.__mul__, parts, ONE) for parts in factors]

    known = np.column_stack([piece.evaluate({"x": x}) + 0 * x for piece in pieces(Polynomial.variable("x"))])
    weights = np.linalg.lstsq(known, wanted, rcond=None)[0]
    weights[np.abs(weights) < 1e-11 * np.abs(weights).max(axis=0)] = 0
    return Basis(tuple(Polynomial.combination(row, pieces(column)) for row in weights.T), name != "poly")
