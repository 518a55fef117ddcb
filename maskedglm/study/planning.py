"""What a release would be able to show, worked out before any privacy is spent."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from maskedglm.errors import DataWarning, MaskedGLMError, PrivacyWarning, check_positive, unknown_name, warn
from maskedglm.estimators.cls import corrected_least_squares
from maskedglm.estimators.noisy_moments import WEAK_SIGNAL, NoisyMoments
from maskedglm.estimators.power import wald_power
from maskedglm.expressions.syntax import names_in, parse_formula
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.mechanisms.matrix.accountants import checked_size, noise_scale
from maskedglm.mechanisms.matrix.measurement import MatrixMeasurement
from maskedglm.models.design import Design
from maskedglm.models.logistic import MaskedLogit
from maskedglm.moments import Moments
from maskedglm.release.release import Release
from maskedglm.reporting.report import Report, number
from maskedglm.schema.declarations import build_schema
from maskedglm.schema.tally import tally_table
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import Level

PILOT_CAUTION = (
    "Planning reads the table without noise. If it is the sensitive data itself, the plan, and any choice made from "
    "it, is outside the guarantee. Plan on public, pilot or simulated data."
)
_MOST_ROWS = 1e10
_EPSILON_RANGE = 1e-3, 1e3


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """The result of `plan`. It takes the pilot's moments, and so its cLS coefficients, as the truth."""

    design: Design
    nobs: list[int]
    epsilon: list[float]
    delta: float
    accountant: str
    alpha: float
    power: float | None

    @cached_property
    def terms(self) -> dict[str, int]:
        """The covariates, with their positions among the regressors."""
        columns = enumerate(self.design.columns)
        return {column.name: k for k, column in columns if column.term not in self.design.confounders}

    def _expected(self, nobs: int, epsilon: float) -> NoisyMoments:
        """The moments that such a release has on average."""
        widths, pilot = self.design.measurement.schema.widths, self.design.noisy.moments
        scale = 0 if math.isinf(epsilon) else noise_scale(epsilon, self.delta, nobs, len(widths), self.accountant)
        noise = self.design.map.noise(scale * widths[self.design.map.positions])
        return NoisyMoments(Moments(nobs, pilot.mean, nobs * (pilot.covariance + noise)), noise, 1)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each `nobs`, `epsilon` and `term`: `coef`, `std_error`, `power` and `signal_strength`."""
        rows = []
        for nobs, epsilon in product(self.nobs, self.epsilon):
            noisy = self._expected(nobs, epsilon)
            estimate = corrected_least_squares(noisy, None, with_intercept=False)
            errors, power = np.sqrt(np.diag(estimate.cov)), wald_power(noisy, self.alpha)
            for term, k in self.terms.items():
                rows.append(
                    [nobs, epsilon, term, estimate.params[0, k + 1], errors[k + 1], power[k], noisy.signal_strength]
                )
        return pd.DataFrame(rows, columns=["nobs", "epsilon", "term", "coef", "std_error", "power", "signal_strength"])

    def _solve(self, term: str, power: float, span: Sequence[float], at: Callable[[float], NoisyMoments]) -> float:
        if term not in self.terms:
            raise unknown_name(term, self.terms, "covariate")
        check_positive("power", power, below=1)
        if power <= self.alpha:
            raise MaskedGLMError(f"power must be above alpha, which is {self.alpha:g}.")

        def surplus(log_value: float) -> float:
            noisy = at(math.exp(log_value))
            # Power means nothing where the Wald test is not valid.
            return min(wald_power(noisy, self.alpha)[self.terms[term]] - power, noisy.signal_strength - WEAK_SIGNAL)

        low, high = map(math.log, span)
        if surplus(high) < 0:
            return math.inf
        return span[0] if surplus(low) >= 0 else math.exp(optimize.brentq(surplus, low, high, xtol=1e-4) + 2e-4)

    def solve_nobs(self, term: str, epsilon: float, power: float = 0.8) -> float:
        """The rows that give a term this power, and a signal strength of 3. Infinite if 10¹⁰ do not."""
        span = len(self.design.measurement.schema.columns) + 2, _MOST_ROWS
        nobs = self._solve(term, power, span, lambda rows: self._expected(round(rows), epsilon))
        return nobs if math.isinf(nobs) else math.ceil(nobs)

    def solve_epsilon(self, term: str, nobs: int, power: float = 0.8) -> float:
        """The ε that gives a term this power, and a signal strength of 3. Infinite if 1,000 does not."""
        return self._solve(term, power, _EPSILON_RANGE, lambda epsilon: self._expected(int(nobs), epsilon))

    @cached_property
    def required_nobs(self) -> pd.DataFrame:
        """By term and ε, the rows that reach `power` (0.8 if none was given)."""
        columns = {e: [self.solve_nobs(term, e, self.power or 0.8) for term in self.terms] for e in self.epsilon}
        return pd.DataFrame(columns, list(self.terms), dtype=float).rename_axis(columns="epsilon")

    @cached_property
    def required_epsilon(self) -> pd.DataFrame:
        """By term and number of rows, the ε that reaches `power` (0.8 if none was given)."""
        columns = {n: [self.solve_epsilon(term, n, self.power or 0.8) for term in self.terms] for n in self.nobs}
        return pd.DataFrame(columns, list(self.terms)).rename_axis(columns="nobs")

    def summary(self) -> Report:
        rows = [["", "n", "epsilon", "coef", "std err", "power", "strength"]]
        for term in self.terms:
            for row in self.table[self.table["term"] == term].itertuples():
                strength = f"{row.signal_strength:.1f}" + "*" * (row.signal_strength < WEAK_SIGNAL)
                figures = [number(row.coef), number(row.std_error), f"{row.power:.2f}", strength]
                rows.append([term, f"{row.nobs:,}", f"{row.epsilon:g}", *figures])
        tables = [rows]
        if self.power:
            tables += [
                _required_rows(f"n for power {self.power:g}", self.required_nobs, "epsilon={:g}", "{:,.0f}"),
                _required_rows(f"epsilon for power {self.power:g}", self.required_epsilon, "n={:,}", "{:.3g}"),
            ]
        facts = [
            ("Dep. Variable", self.design.outcome.name),
            ("Pilot rows", str(self.design.noisy.moments.nobs)),
            ("Released columns", str(len(self.design.measurement.schema.columns))),
            ("Alpha", f"{self.alpha:g}"),
            ("Delta", f"{self.delta:g}"),
            ("Accountant", self.accountant),
        ]
        weak = (self.table["signal_strength"] < WEAK_SIGNAL).any()
        notes = (
            ["* Weak signal: such a release cannot support this model, and these figures are rough."] if weak else []
        )
        notes += ["The pilot's cLS coefficients are taken as the truth.", PILOT_CAUTION]
        return Report("Release Plan", facts, tables, notes)

    def plot(self) -> Any:
        """Standard errors, power and signal strength against n, or ε. Returns the figure."""
        from maskedglm.reporting.plan_plot import plan_plot

        return plan_plot(self.table, self.power or 0.8)

    def __repr__(self) -> str:
        return self.summary().as_text()


def _required_rows(title: str, frame: pd.DataFrame, heading: str, cell: str) -> list[list[str]]:
    rows = [
        [term, *("out of reach" if math.isinf(v) else cell.format(v) for v in row)] for term, row in frame.iterrows()
    ]
    return [[title, *map(heading.format, frame.columns)], *rows]


def plan(
    data: Any,
    formula: str,
    *,
    bounds: Mapping[str, Sequence[float]] | None = None,
    nobs: int | Iterable[int] | None = None,
    epsilon: float | Iterable[float] = (0.5, 1, 2, 5),
    power: float | None = None,
    columns: Iterable[str] | None = None,
    levels: Mapping[str, Iterable[Level]] | None = None,
    terms: Iterable[str] | None = None,
    delta: float = 1e-6,
    accountant: str = "tight",
    alpha: float = 0.05,
    event: Level | None = None,
) -> Plan:
    """
    The standard errors, power and signal strength that cLS would have on releases of each size and ε.

    Parameters
    ----------
    data : DataFrame, Dask DataFrame or path
        A pilot or simulated table. Planning on the sensitive table is outside the guarantee.
    formula : str
    nobs : int or list, optional
        The pilot's number of complete rows by default.
    epsilon : float or list
        `math.inf` stands for no noise.
    power : float, optional
        If given, the summary also solves for the n and the ε that reach it.
    columns : list of str, optional
        Columns to be released beside the formula's. They raise the noise.
    bounds, levels, terms, delta, accountant
        As for `mask`.
    alpha : float
        The level of the two-sided Wald tests.
    """
    if isinstance(data, str) and "~" in data and not (isinstance(formula, str) and "~" in formula):
        raise MaskedGLMError("Call plan(data, formula, ...), with the pilot table first.")
    check_positive("alpha", alpha, below=1)
    table = as_table(data)
    names = [name for code in parse_formula(formula, table.names).codes for name in names_in(code)]
    released = list(dict.fromkeys([*names, *([columns] if isinstance(columns, str) else columns or [])]))
    schema, total = tally_table(table, *build_schema(table, released, bounds, levels, terms, bounded=True))
    pilot = Release(MatrixMeasurement(schema, total.moments, np.zeros(len(schema.names)), Guarantee()), None)
    design = MaskedLogit.from_formula(formula, pilot, event=event).design
    sizes = [checked_size(n, len(schema.names))[0] for n in _values(pilot.nobs if nobs is None else nobs, "nobs")]
    result = Plan(design, sizes, _values(epsilon, "epsilon"), delta, accountant, alpha, power)
    result.table  # noqa: B018  (bad arguments should fail here, not on first use)
    if power is not None:
        check_positive("power", power, below=1)
    for notice in total.counts.notices():
        warn(notice, DataWarning)
    warn(PILOT_CAUTION, PrivacyWarning)
    return result


def _values(given: Any, argument: str) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values:
        raise MaskedGLMError(f"Give at least one value of {argument}.")
    for value in values:
        if not (argument == "epsilon" and value == math.inf):
            check_positive(argument, value)
    return sorted(set(values))
