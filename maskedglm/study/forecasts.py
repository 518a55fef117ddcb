"""
What one model would give on a release of each size and ε, and the size or ε that gives it some
power.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import ndtr, ndtri

from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.cls import corrected_least_squares
from maskedglm.estimators.estimate import square_root
from maskedglm.estimators.noisy_moments import WEAK_SIGNAL, NoisyMoments
from maskedglm.estimators.robust import wald_power
from maskedglm.fitting.fit import solver_for
from maskedglm.mechanisms.laws import one_thread
from maskedglm.models.base import MaskedModel
from maskedglm.moments import Array, Moments
from maskedglm.study.exact import quiet_fit
from maskedglm.study.pilots import MatrixPilot, Pilot

# From the log of whichever is solved for, to n and ε.
Setting = Callable[[float], tuple[int, float]]
Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Forecast:
    """By regressor, with no intercept. They are NaN where no fit could be made."""

    coef: Array
    std_error: Array
    power: Array
    signal_strength: float
    # The SD of the estimates from one study to the next. A standard error may also allow for model
    # error.
    spread: Array
    cautions: tuple[Caution, ...] = ()


class PlannedModel(ABC):
    """`terms` holds the covariates, with their positions among the regressors."""

    method: str

    def __init__(self, model: MaskedModel, pilot: Pilot, alpha: float) -> None:
        self.model, self.design, self.pilot, self.alpha = model, model.design, pilot, alpha
        columns = enumerate(self.design.columns)
        self.terms = {
            column.name: k for k, column in columns if column.term not in self.design.confounders
        }

    @abstractmethod
    def forecast(self, nobs: int, epsilon: float) -> Forecast: ...

    @abstractmethod
    def solve(self, position: int, power: float, span: Span, start: float, at: Setting) -> float:
        """
        The least log of n or ε, within `span`, that gives this power and no weak signal; else
        infinity.
        """


class ClosedForm(PlannedModel):
    """cLS on masked rows."""

    method = "cls"
    pilot: MatrixPilot

    def _expected(self, nobs: int, epsilon: float) -> NoisyMoments:
        raw, columns = self.design.noisy.moments, self.design.map
        noise = columns.noise(self.pilot.noise(nobs, epsilon)[columns.positions])
        return NoisyMoments(Moments(nobs, raw.mean, nobs * (raw.covariance + noise)), noise, 1)

    def forecast(self, nobs: int, epsilon: float) -> Forecast:
        noisy = self._expected(nobs, epsilon)
        estimate = corrected_least_squares(noisy, None, with_intercept=False)
        errors = np.sqrt(np.diag(estimate.cov))[1:]
        return Forecast(
            estimate.params[0, 1:],
            errors,
            wald_power(noisy, self.alpha),
            noisy.signal_strength,
            errors,
        )

    def solve(self, position: int, power: float, span: Span, start: float, at: Setting) -> float:
        def surplus(log_value: float) -> float:
            noisy = self._expected(*at(log_value))
            # Power means nothing where the Wald test is not valid.
            return min(
                wald_power(noisy, self.alpha)[position] - power, noisy.signal_strength - WEAK_SIGNAL
            )

        if surplus(span[1]) < 0:
            return math.inf
        return (
            span[0] if surplus(span[0]) >= 0 else optimize.brentq(surplus, *span, xtol=1e-4) + 2e-4
        )


class Refitted(PlannedModel):
    """Any model of the law: it is fitted to the measurement that is expected."""

    method = "maxent"
    _TOLERANCE = 0.005

    def __init__(self, model: MaskedModel, pilot: Pilot, alpha: float) -> None:
        super().__init__(model, pilot, alpha)
        self._made: dict[tuple[int, float], Forecast] = {}

    def _fitted(self, nobs: int, epsilon: float) -> Forecast:
        model = self.model.carried_to(self.pilot.expected(nobs, epsilon))
        fit = quiet_fit(model, self.method)
        coef, errors = fit.params.to_numpy()[1:], fit.bse.to_numpy()[1:]
        spread = errors
        if solver_for(model, self.method).on_the_law:
            with one_thread():
                points = model.design.points
                regression = model.regress(points)
                parts = points.law.covariance(regression.influence)
            spread = np.linalg.norm(
                regression.back @ square_root(parts.sampling + parts.noise), axis=1
            )[1:]
        critical = -ndtri(self.alpha / 2) * errors
        power = ndtr((coef - critical) / spread) + ndtr((-coef - critical) / spread)
        return Forecast(coef, errors, power, fit.signal_strength, spread, tuple(fit.cautions))

    def forecast(self, nobs: int, epsilon: float) -> Forecast:
        if (nobs, epsilon) not in self._made:
            try:
                self._made[nobs, epsilon] = self._fitted(nobs, epsilon)
            except MaskedGLMError:
                blank = np.full(len(self.design.columns), np.nan)
                self._made[nobs, epsilon] = Forecast(blank, blank, blank, 0.0, blank)
        return self._made[nobs, epsilon]

    def _surplus(self, position: int, power: float, found: Forecast) -> float:
        """
        Positive where the power is reached. It is nearly straight in log n and log ε, so few fits
        are needed.
        """
        needed = (
            ndtri(power) * found.spread[position]
            - ndtri(self.alpha / 2) * found.std_error[position]
        )
        ratio = np.minimum(abs(found.coef[position]) / needed, found.signal_strength / WEAK_SIGNAL)
        return math.log(np.fmax(ratio, 1e-3))

    def solve(self, position: int, power: float, span: Span, start: float, at: Setting) -> float:
        def surplus(log_value: float) -> float:
            return self._surplus(position, power, self.forecast(*at(log_value)))

        # Every term steps through the same values, so they share the fits.
        here = float(np.clip(start, *span))
        reached = surplus(here) >= 0
        while here != (span[0] if reached else span[1]):
            there = float(np.clip(here + math.log(0.25 if reached else 4), *span))
            if (surplus(there) >= 0) != reached:
                return (
                    optimize.brentq(surplus, here, there, xtol=self._TOLERANCE)
                    + 2 * self._TOLERANCE
                )
            here = there
        return here if reached else math.inf


def planned(model: MaskedModel, pilot: Pilot, alpha: float) -> PlannedModel:
    """The forecasts of the method that `fit()` would use."""
    is_cls = model.key == "logit" and model.backend.default_method(model.kind) == "cls"
    return (ClosedForm if is_cls else Refitted)(model, pilot, alpha)
