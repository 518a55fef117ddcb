"""Choose the points, fit η, and check the fit."""

from collections.abc import Collection, Mapping, Sequence
from math import prod

import numpy as np

from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.law.blocks import Block, Half, JointBlock, VariableBlock, count_statistics
from maskedglm.estimators.law.dual import solve
from maskedglm.estimators.law.grid import Grid, Side
from maskedglm.estimators.law.inputs import Joint, Products
from maskedglm.estimators.law.law import Law, Solution
from maskedglm.estimators.law.marginal import Marginal
from maskedglm.estimators.law.sampling import effective_points, fit_by_sampling
from maskedglm.estimators.law.targets import Targets
from maskedglm.estimators.newton import NoConvergenceError
from maskedglm.moments import Array

MAX_STATISTICS = 3_000
# Numbers are thinned until the grid is quick. If it is still over the larger size, or one half is, it is sampled.
_QUICK_GRID, _LARGEST_GRID, _LARGEST_HALF = 6_000, 300_000, 40_000
_NODES = (32, 24, 18, 14)
# Two numbers that are correlated beyond this lie along a ridge, which few nodes would miss.
_RIDGE = 0.8
_MOST_SUMMED_OUT = 8
_FEWEST_EFFECTIVE_POINTS = 300


def fit_law(
    marginals: Sequence[Marginal],
    joints: Sequence[Joint],
    products: Products,
    fine: Collection[str] = (),
    outcomes: Collection[str] = (),
) -> Law:
    """
    The law of some variables. Numbers named in `fine` keep all their nodes, as a threshold needs.

    If points must be sampled, `outcomes` are summed exactly.
    """
    groups = _groups([marginal.axis.name for marginal in marginals], joints)
    fine = {*fine, *_on_a_ridge(marginals, products)}
    thinned = _thinned(marginals, fine)
    sizes = {marginal.axis.name: len(marginal.nodes) for marginal in thinned}
    right = _smaller_half(groups, sizes)
    left_size = prod(size for name, size in sizes.items() if name not in right)
    exact = prod(sizes.values()) <= _LARGEST_GRID and left_size <= _LARGEST_HALF
    if not exact:
        right = {name for group in groups if group & set(outcomes) for name in group}
        right = right if prod(sizes[name] for name in right) <= _MOST_SUMMED_OUT else set()
    halves = _halves(thinned if exact else marginals, joints, products, right)
    if (count := count_statistics(*halves)) > MAX_STATISTICS:
        raise MaskedGLMError(
            f"This model is too large for maxent: its variables have {count:,} means and products to match, and the "
            f"limit is {MAX_STATISTICS:,}, or about 25 variables. Use fewer variables, or factors with fewer levels."
        )
    targets = Targets.of(*halves, products)
    if exact:
        grid = Grid(*map(Side.everywhere, halves))
        eta = solve(grid, targets.means, targets.ridge, np.zeros(count), 1e-4 / products.nobs)
    else:
        grid, eta = fit_by_sampling(*halves, targets, products.nobs)
    weights = grid.weights(eta)[1]
    points = np.inf if exact else effective_points(weights)
    solution = Solution(grid, weights, targets, products.nobs, points)
    _check(solution)
    return Law.of(solution)


def _check(solution: Solution) -> None:
    """The means must be matched as closely as their noise and the ridge allow."""
    targets = solution.targets
    misfit = np.abs(solution.grid.sums(solution.weights) - targets.means)
    allowed = (
        12 * np.sqrt(np.diag(targets.uncertainty).clip(0)) + 0.05 * np.sqrt(np.diag(solution.covariance).clip(0)) + 1e-3
    )
    if not np.all(misfit <= allowed) or solution.effective_points < _FEWEST_EFFECTIVE_POINTS:
        raise NoConvergenceError


def _groups(names: Sequence[str], joints: Sequence[Joint]) -> list[set[str]]:
    """Variables that a declared term joins must be in one half."""
    groups = [{name} for name in names]
    for joint in joints:
        joined = set().union(*(group for group in groups if group & set(joint.parents)))
        groups = [*(group for group in groups if not group & joined), joined]
    return groups


def _smaller_half(groups: Sequence[set[str]], sizes: Mapping[str, int]) -> set[str]:
    def size(names: Collection[str]) -> int:
        return prod(sizes[name] for name in names)

    halves: list[set[str]] = [set(), set()]
    for group in sorted(groups, key=size, reverse=True):
        min(halves, key=size).update(group)
    return min(halves, key=size)


def _thinned(marginals: Sequence[Marginal], fine: Collection[str]) -> Sequence[Marginal]:
    def size(marginal: Marginal, count: float) -> float:
        thin = marginal.axis.is_number and marginal.axis.name not in fine
        return min(len(marginal.nodes), count + 1) if thin else len(marginal.nodes)

    if prod(len(marginal.nodes) for marginal in marginals) <= _QUICK_GRID:
        return marginals
    count = next((n for n in _NODES if prod(size(marginal, n) for marginal in marginals) <= _QUICK_GRID), _NODES[-1])
    return [marginal if marginal.axis.name in fine else marginal.thinned(count) for marginal in marginals]


def _on_a_ridge(marginals: Sequence[Marginal], products: Products) -> list[str]:
    numbers = [VariableBlock(marginal, products) for marginal in marginals if marginal.axis.is_number]
    if len(numbers) < 2:
        return []
    leading: Array = np.array([block.forms[0] / np.sqrt(block.variance[0]) for block in numbers])
    correlations = np.abs(leading @ products.means @ leading.T) * (1 - np.eye(len(numbers)))
    return [block.parents[0] for block, row in zip(numbers, correlations, strict=True) if row.max() > _RIDGE]


def _halves(
    marginals: Sequence[Marginal], joints: Sequence[Joint], products: Products, right: Collection[str]
) -> tuple[Half, Half]:
    variables = {marginal.axis.name: VariableBlock(marginal, products) for marginal in marginals}
    blocks: list[Block] = [*variables.values(), *(JointBlock(joint, variables, products) for joint in joints)]
    return Half([b for b in blocks if b.parents[0] not in right]), Half([b for b in blocks if b.parents[0] in right])
