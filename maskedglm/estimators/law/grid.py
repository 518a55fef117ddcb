"""
Sums over every pairing of a point of the left half with a point of the right.

A statistic is a function of one half, or a left column times a right one. So the law's log mass is a matrix
a(l) + b(r) + left(l)ᵀ C right(r), and no sum ever needs the statistics at all the pairings.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from maskedglm.estimators.law.blocks import Half, States
from maskedglm.moments import Array

_RUN = 2048


@dataclass(frozen=True, eq=False)
class Side:
    """Points of one half, with their columns and the log of their base measure."""

    half: Half
    states: States
    basis: Array
    own: Array
    log_base: Array

    @classmethod
    def at(cls, half: Half, states: States, count: int) -> "Side":
        columns = [(np.empty((0, count)),) * 2, *(block.columns(states) for block in half.blocks)]
        masses = (np.log(marginal.mass)[states[name]] for name, marginal in half.marginals.items())
        basis, own = (np.vstack(part) for part in zip(*columns, strict=True))
        return cls(half, states, basis, own, sum(masses, start=np.zeros(count)))

    @classmethod
    def everywhere(cls, half: Half) -> "Side":
        shape = [len(marginal.nodes) for marginal in half.marginals.values()]
        positions = np.indices(shape).reshape(len(shape), prod(shape))
        return cls.at(half, dict(zip(half.marginals, positions, strict=True)), prod(shape))

    def tilt(self, eta: Array) -> Array:
        """η·T for this half's statistics."""
        form = np.zeros((self.half.width, self.half.width))
        form[self.half.pairs] = eta[self.half.own_count :]
        return eta[: self.half.own_count] @ self.own + np.einsum("am,am->m", form @ self.basis, self.basis)

    def sums(self, weights: Array) -> Array:
        return np.concatenate([self.own @ weights, (self.basis * weights @ self.basis.T)[self.half.pairs]])

    def statistics(self, run: slice = slice(None)) -> Array:
        basis, (first, second) = self.basis[:, run], self.half.pairs
        return np.vstack([self.own[:, run], basis[first] * basis[second]])


@dataclass(frozen=True, eq=False)
class Grid:
    """The right side should be the smaller. Weights have shape (left points, right points)."""

    left: Side
    right: Side

    def split(self, eta: Array) -> tuple[Array, Array, Array]:
        left, right = self.left.half, self.right.half
        parts = np.split(eta, [left.count, left.count + right.count])
        return parts[0], parts[1], parts[2].reshape(left.width, right.width)

    def log_mass(self, eta: Array) -> Array:
        left, right, across = self.split(eta)
        total = self.left.basis.T @ (across @ self.right.basis)
        total += (self.left.log_base + self.left.tilt(left))[:, None]
        total += self.right.log_base + self.right.tilt(right)
        return total

    def weights(self, eta: Array) -> tuple[float, Array]:
        """log Z, and the law."""
        mass = self.log_mass(eta)
        top = mass.max()
        # The floor keeps clear of subnormal numbers, which are slow, and leaves no point without weight.
        np.exp(np.maximum(mass - top, -200, out=mass), out=mass)
        total = mass.sum()
        return top + np.log(total), mass / total

    def sums(self, weights: Array) -> Array:
        """Σ weights T."""
        across = self.left.basis @ (weights @ self.right.basis.T)
        return np.concatenate(
            [self.left.sums(weights.sum(axis=1)), self.right.sums(weights.sum(axis=0)), across.ravel()]
        )

    def covariance(self, weights: Array, precision: type = np.float64) -> Array:
        """H = Cov(T). Single `precision` is twice as fast, and good enough to steer by."""
        left, right = self.left, self.right
        on_left, on_right = weights.sum(axis=1), weights.sum(axis=0)
        right_statistics, width = right.statistics(), right.half.width
        # By left point: the sums of the right half's statistics, of its columns, and of their products.
        partner_statistics, partner_columns = weights @ right_statistics.T, right.basis @ weights.T
        partner_products = _products(right.basis, right.basis) @ weights.T
        first, across = left.half.count, left.half.count + right.half.count
        size = across + left.half.width * width
        second = np.zeros((size, size))
        for start in range(0, len(on_left), _RUN):
            run = slice(start, start + _RUN)
            statistics, basis = left.statistics(run), left.basis[:, run]
            rooted = np.multiply(statistics, np.sqrt(on_left[run]) + 1e-15, dtype=precision)
            second[:first, :first] += rooted @ rooted.T
            partners = np.vstack([partner_statistics[run].T, _products(basis, partner_columns[:, run])])
            second[:first, first:] += statistics @ partners.T
            fourfold = (basis * partner_products[:, None, run] @ basis.T).reshape(width, width, len(basis), len(basis))
            second[across:, across:] += fourfold.transpose(2, 0, 3, 1).reshape(size - across, size - across)
        second[first:across, first:across] = right_statistics * on_right @ right_statistics.T
        second[first:across, across:] = right_statistics @ _products(left.basis @ weights, right.basis).T
        mean = self.sums(weights)
        return np.triu(second) + np.triu(second, 1).T - np.outer(mean, mean)


def _products(left: Array, right: Array) -> Array:
    """Every row of `left` times every row of `right`, with the latter varying fastest."""
    return (left[:, None] * right).reshape(len(left) * len(right), left.shape[1])
