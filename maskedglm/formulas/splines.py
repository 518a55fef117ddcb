"""
Spline and polynomial bases, as patsy and R define them, written as sums of truncated powers.

Where those take knots from the rows, these take them from the column's law, and its ends from its
bounds.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from math import isfinite
from typing import Any

import numpy as np
import patsy
from scipy.interpolate import BSpline

from maskedglm.errors import MaskedGLMError
from maskedglm.formulas.polynomial import ONE, Polynomial
from maskedglm.messages import FormulaCode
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

    def _cumulative(self) -> tuple[Array, Array]:
        """The values in order, and the share below each."""
        order = np.argsort(self.values)
        return self.values[order], np.cumsum(self.weights[order]) - self.weights[order] / 2

    def quantiles(self, shares: Any) -> Array:
        values, below = self._cumulative()
        return np.interp(shares, below, values)

    def cuts(self, count: int, low: float, high: float) -> Array:
        """The `count` points that cut the values from `low` to `high` into equal shares."""
        values, below = self._cumulative()
        first = np.interp(low, values, below) if low > values[0] else 0
        last = np.interp(high, values, below) if high < values[-1] else 1
        return self.quantiles(np.linspace(first, last, count + 2)[1:-1])


# The basis as a function of the column, with shape (values, columns); its degree; its knots; and,
# if it goes on as a line outside its end knots, those.
_Shape = tuple[Callable[[Array], Array], int, list[float], Sequence[float]]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and isfinite(value)


def _ends(law: Distribution, low: Any, high: Any) -> tuple[float, float]:
    """The outer knots: those that were given, or else the column's own ends."""
    if not all(end is None or _is_number(end) for end in (low, high)):
        raise ValueError("each outer knot must be a number")
    ends = (
        float(law.values.min() if low is None else low),
        float(law.values.max() if high is None else high),
    )
    if not max(ends[0], law.values.min()) < min(ends[1], law.values.max()):
        raise ValueError(
            f"none of its values is between the outer knots, {ends[0]:g} and {ends[1]:g}"
        )
    return ends


def _inner_knots(
    law: Distribution, df: Any, fewest: int, given: Any, ends: tuple[float, float], quantiles: Any
) -> list[float]:
    """
    Those that were given, or else one for each `df` over `fewest`, at quantiles.

    As in R and patsy, those are of the values between the outer knots. A fit saved by version 0.2
    took them of "all".
    """
    if df is not None and df not in range(fewest, fewest + _MOST_COLUMNS + 1):
        raise ValueError(f"df must be a whole number from {fewest} to {fewest + _MOST_COLUMNS}")
    if quantiles not in ("inside", "all"):
        raise ValueError("quantiles must be 'inside' or 'all'")
    count = 0 if df is None else int(df) - fewest
    if given is None:
        found = list(law.cuts(count, *(ends if quantiles == "inside" else (-np.inf, np.inf))))
    else:
        found = list(given) if isinstance(given, list | tuple) else [given]
    low = max(ends[0], law.values.min())
    high = min(ends[1], law.values.max())
    are_inside = all(_is_number(knot) and low < knot < high for knot in found)
    if not are_inside or len(found) > _MOST_COLUMNS or len(set(found)) < len(found):
        raise ValueError(
            f"there may be up to {_MOST_COLUMNS} different knots, between {low:g} and {high:g}"
        )
    if df is not None and len(found) != count:
        raise ValueError("df does not suit the knots")
    return sorted(map(float, found))


def _check_no_intercept(name: str, value: object) -> None:
    if value not in (False, None):
        raise ValueError(
            f"the model has its own intercept, so {name} must be false, and it is {value!r}"
        )


def _b_splines(inner: list[float], ends: tuple[float, float], degree: int) -> Any:
    """All but the first, since together they add up to the intercept."""
    every = [ends[0]] * (degree + 1) + inner + [ends[1]] * (degree + 1)
    return BSpline(every, np.eye(len(every) - degree - 1)[:, 1:], degree)


def _bs(
    law: Distribution,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    *,
    quantiles: str = "inside",
) -> _Shape:
    if degree not in (1, 2, 3):
        raise ValueError("degree must be 1, 2 or 3")
    _check_no_intercept("include_intercept", include_intercept)
    degree, ends = int(degree), _ends(law, lower_bound, upper_bound)
    inner = _inner_knots(law, df, degree, knots, ends, quantiles)
    return _b_splines(inner, ends, degree), degree, inner, ()


def _ns(
    law: Distribution,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    *,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    quantiles: str = "inside",
) -> _Shape:
    _check_no_intercept("intercept", intercept)
    ends = _ends(law, lower_bound, upper_bound)
    inner = _inner_knots(law, df, 1, knots, ends, quantiles)
    cubic = _b_splines(inner, ends, 3)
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
    *,
    quantiles: str = "inside",
) -> _Shape:
    if constraints != "center":
        raise ValueError("its columns add up to the intercept unless it has constraints='center'")
    ends = _ends(law, lower_bound, upper_bound)
    inner = _inner_knots(law, df, 1, knots, ends, quantiles)
    options = {"knots": inner, "lower_bound": ends[0], "upper_bound": ends[1]}
    means = law.weights @ patsy.cr(law.values, **options)
    return lambda x: patsy.cr(x, **options, constraints=means[None]), 3, inner, ends


def _poly(law: Distribution, degree: int = 1, raw: bool = False) -> _Shape:
    if degree not in range(1, _MOST_COLUMNS):
        raise ValueError("the degree is out of range")
    if raw not in (True, False):
        raise ValueError("raw must be true or false")
    degree = int(degree)
    if raw:
        return lambda x: np.vander(x, degree + 1, increasing=True)[:, 1:], degree, [], ()

    def powers(x: Array) -> Array:
        return np.vander(
            (x - law.weights @ law.values) / np.ptp(law.values), degree + 1, increasing=True
        )

    root = np.linalg.cholesky(law.nobs * powers(law.values).T * law.weights @ powers(law.values))
    return lambda x: np.linalg.solve(root, powers(x).T).T[:, 1:], degree, [], ()


BASES: dict[str, Callable[..., _Shape]] = {"bs": _bs, "ns": _ns, "cr": _cr, "poly": _poly}
_EXAMPLES = {"bs": "df=3", "ns": "df=3", "cr": "df=3, constraints='center'", "poly": "3"}


def basis_arguments(name: str) -> tuple[list[str], list[str]]:
    """
    The arguments after a basis's column: those that have a position, in order, and those that have
    only a name.
    """
    _, *arguments = inspect.signature(BASES[name]).parameters.values()
    named = [argument.name for argument in arguments if argument.kind is argument.KEYWORD_ONLY]
    return [argument.name for argument in arguments if argument.name not in named], named


def spline_basis(
    code: str, name: str, column: Polynomial, law: Distribution, options: Mapping[str, Any]
) -> Basis:
    """The basis `name` of a column. `code` is the call as it was written."""
    try:
        function, degree, knots, ends = BASES[name](law, **options)
        middle = (law.values.max() + law.values.min()) / 2
        half = np.ptp(law.values) / 2
        x = np.union1d(
            middle + half * np.linspace(-2, 2, 257),
            [*knots, *ends, *(end + k * half for end in ends for k in (-1, 1))],
        )
        wanted = function(x)
    except (TypeError, ValueError, np.linalg.LinAlgError) as error:
        reason = (
            "an argument is not of a kind that it takes" if isinstance(error, TypeError) else error
        )
        raise MaskedGLMError(
            "Cannot make ",
            FormulaCode(code),
            f": {reason}. Try ",
            FormulaCode(f"{name}(x, {_EXAMPLES[name]})"),
            ".",
        ) from None

    def pieces(of: Polynomial) -> list[Polynomial]:
        def beyond(knot: float, sign: int) -> Polynomial:
            return Polynomial.call(
                "maximum", (of - Polynomial.constant(knot)).scaled(sign / half), Polynomial({})
            )

        scaled = (of - Polynomial.constant(middle)).scaled(1 / half)
        hinges = [*(beyond(knot, 1) for knot in knots), *map(beyond, ends, (-1, 1))]
        factors = [
            *([scaled] * power for power in range(degree + 1)),
            *([hinge] * degree for hinge in hinges),
        ]
        return [reduce(Polynomial.__mul__, parts, ONE) for parts in factors]

    known = np.column_stack(
        [piece.evaluate({"x": x}) + 0 * x for piece in pieces(Polynomial.variable("x"))]
    )
    weights = np.linalg.lstsq(known, wanted, rcond=None)[0]
    weights[np.abs(weights) < 1e-11 * np.abs(weights).max(axis=0)] = 0
    return Basis(
        tuple(Polynomial.combination(row, pieces(column)) for row in weights.T), name != "poly"
    )
