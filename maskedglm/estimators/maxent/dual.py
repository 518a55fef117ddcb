"""Minimise log Z(η) − ηᵀt̂ + ηᵀVη/2 over one integration rule. The outcome is summed exactly."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from maskedglm.estimators.maxent.support import Points, Support
from maskedglm.estimators.naive import class_probabilities, information
from maskedglm.estimators.newton import Curvature, minimise
from maskedglm.moments import Array

_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class Law:
    """The exponential family on a support."""

    support: Support

    def _weigh(self, eta: Array, points: Points) -> tuple[Array, Array]:
        """Each point's log mass, not normalised, and its class probabilities."""
        support, values = self.support, points.values
        form = np.zeros((len(values), len(values)))
        form[support.pairs] = eta[support.slope_count :]
        probabilities, log_total = class_probabilities(
            eta[: support.slope_count].reshape(support.outcomes, -1) @ values
        )
        return np.einsum("am,am->m", form @ values, values) + log_total + points.log_weights, probabilities

    def integrate(self, eta: Array, points: Points) -> tuple[float, Array, Array]:
        """log Z, E[t], and the second moments of (1, regressors)."""
        tops, crosses, squares = [], [], []
        for part in points.blocks(_BLOCK):
            log_mass, probabilities = self._weigh(eta, part)
            tops.append(log_mass.max())
            weighted = part.values * np.exp(log_mass - tops[-1])
            crosses.append(probabilities @ weighted.T)
            squares.append(weighted @ part.values.T)
        scales = np.exp(np.array(tops) - max(tops))
        cross, square = np.tensordot(scales, crosses, 1), np.tensordot(scales, squares, 1)
        total = square[0, 0]
        expected = np.concatenate([cross.ravel(), square[self.support.pairs]]) / total
        return max(tops) + np.log(total), expected, square / total

    def covariance(self, eta: Array, points: Points) -> Array:
        """H = Cov(t): that of E[t | regressors], plus the logistic model's information."""
        support, slopes = self.support, self.support.slope_count
        log_partition = self.integrate(eta, points)[0]
        second, mean = np.zeros((support.size, support.size)), np.zeros(support.size)
        first_columns, starts = np.unique(support.pairs[0], return_index=True)
        runs = list(zip(first_columns, starts, [*starts[1:], len(support.pairs[0])], strict=True))
        buffer = np.empty((support.size, _BLOCK))
        for part in points.blocks(_BLOCK):
            log_mass, probabilities = self._weigh(eta, part)
            values, root = part.values, np.exp((log_mass - log_partition) / 2)
            weighted, features = values * root, buffer[:, : len(root)]
            features[:slopes] = (probabilities[:, None] * weighted).reshape(slopes, -1)
            for column, begin, end in runs:
                # A column's partners are always the last ones.
                np.multiply(weighted[column], values[begin - end :], out=features[slopes + begin : slopes + end])
            second += features @ features.T
            mean += features @ root
            second[:slopes, :slopes] += information(weighted, probabilities)
        return second - np.outer(mean, mean)


@dataclass(frozen=True, eq=False)
class Dual:
    law: Law
    target: Array
    penalty: Array

    def evaluate(self, eta: Array, points: Points) -> tuple[float, Array]:
        log_partition, expected, _ = self.law.integrate(eta, points)
        pull = self.penalty @ eta
        return float(log_partition - eta @ self.target + eta @ pull / 2), expected - self.target + pull

    def curvature(self, eta: Array, points: Points) -> Curvature:
        return Curvature(self.law.covariance(eta, points) + self.penalty)

    def minimise(self, eta: Array, points: Points, tolerance: float, curvature_points: int) -> Array:
        """The Hessian is taken on the first `curvature_points` points."""
        evaluate, curvature = (
            partial(self.evaluate, points=points),
            partial(self.curvature, points=points[:curvature_points]),
        )
        return minimise(evaluate, curvature, eta, tolerance, patience=3 if curvature_points >= len(points) else 12)
