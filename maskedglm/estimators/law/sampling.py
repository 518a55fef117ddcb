"""
Fit the law on points drawn from itself, when its grid is too large.

Uniform points would miss the mass. So the left half's points follow the law as it is fitted: each round fits η
on the points that it has, then resamples them for the new η and moves them by Metropolis steps. They are drawn
from a flattened law, which reaches rare states, and weighted back. The right half is summed exactly.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from maskedglm.estimators.law.blocks import Half
from maskedglm.estimators.law.dual import solve
from maskedglm.estimators.law.grid import Grid, Side
from maskedglm.estimators.law.marginal import Marginal
from maskedglm.estimators.law.targets import Targets
from maskedglm.estimators.newton import NoConvergenceError
from maskedglm.moments import Array

POINTS = 2**14
_FLATTENING = 0.7
_SWEEPS = 2
_ROUNDS = 30
# A pull towards the last round's η keeps Newton from overshooting on few points. It is let go by steps.
_FIRST_PULL, _LAST_PULL = 0.5, 2e-3
# A round may not cut the effective number of points to less than this share.
_KEPT = 0.25


def effective_points(weights: Array) -> float:
    return float(1 / np.sum(weights.sum(axis=1) ** 2))


def _flattened_towards(marginal: Marginal) -> Array:
    """
    Flattening adds mass to a variable's values, the more so the more nodes they fill, and this takes it back.

    Otherwise rows that miss several numbers at once would hardly ever be drawn.
    """
    present = np.isfinite(marginal.nodes)
    shares = marginal.mass[present] / marginal.mass[present].sum()
    return np.where(present, -np.log(np.sum(shares**_FLATTENING)), 0)


def _flattened(grid: Grid, eta: Array) -> Array:
    """The log mass with which each left point is drawn."""
    left = grid.left
    towards = sum(_flattened_towards(marginal)[left.states[name]] for name, marginal in left.half.marginals.items())
    return logsumexp(_FLATTENING * grid.log_mass(eta), axis=1) + towards


def fit_by_sampling(left: Half, right: Half, targets: Targets, nobs: int) -> tuple[Grid, Array]:
    # A fixed seed: one release and one formula give one answer.
    generator = np.random.default_rng(0)
    count = POINTS * (1 + (len(targets.means) > 1200))
    chances = {
        name: softmax(_FLATTENING * np.log(marginal.mass) + _flattened_towards(marginal))
        for name, marginal in left.marginals.items()
    }
    states = {name: generator.permutation(_systematic(chance, count, generator)) for name, chance in chances.items()}
    drawn = Grid(Side.at(left, states, count), Side.everywhere(right))
    # Points cannot fill a cell that is rarer than one of them.
    ridge = np.maximum(targets.ridge, 0.02 / count)
    eta, pull = np.zeros(len(ridge)), _FIRST_PULL
    for _ in range(_ROUNDS):
        density = _flattened(drawn, eta)
        grid = replace(drawn, left=replace(drawn.left, log_base=drawn.left.log_base - density))
        tolerance = 1e-3 * pull**0.5 + 1e-3 / nobs
        trial = solve(grid, targets.means + pull * eta, ridge + pull, eta, tolerance, costly=True)
        if effective_points(grid.weights(trial)[1]) < _KEPT * effective_points(grid.weights(eta)[1]):
            pull = 3 * max(pull, _LAST_PULL / 2)
            continue
        if not pull:
            return grid, trial
        eta, pull = trial, pull / 6 if pull > _LAST_PULL else 0.0
        chosen = _systematic(softmax(_flattened(drawn, eta) - density), count, generator)
        drawn = _moved(drawn, chosen, eta, chances, generator)
    raise NoConvergenceError


def _systematic(chances: Array, count: int, generator: np.random.Generator) -> Array:
    steps = (np.arange(count) + generator.random()) / count
    return np.minimum(np.searchsorted(np.cumsum(chances), steps), len(chances) - 1)


def _moved(grid: Grid, chosen: Array, eta: Array, chances: dict[str, Array], generator: np.random.Generator) -> Grid:
    """The `chosen` left points, after Metropolis steps that propose each variable from its flattened marginal."""
    half, count = grid.left.half, len(chosen)
    states = {name: positions[chosen] for name, positions in grid.left.states.items()}
    basis, own = grid.left.basis[:, chosen], grid.left.own[:, chosen]
    left, _, across = grid.split(eta)
    partners = _FLATTENING * grid.log_mass(eta)[chosen] + generator.gumbel(size=(count, len(grid.right.log_base)))
    field = across @ grid.right.basis[:, partners.argmax(axis=1)]
    form = np.zeros((half.width, half.width))
    form[half.pairs] = left[half.own_count :]
    form += form.T
    basis_owner = np.repeat(np.arange(len(half.blocks)), [len(block.size) for block in half.blocks])
    own_owner = np.repeat(np.arange(len(half.blocks)), [len(block.own_size) for block in half.blocks])
    for name in list(chances) * _SWEEPS:
        touched = [k for k, block in enumerate(half.blocks) if name in block.parents]
        rows, own_rows = np.flatnonzero(np.isin(basis_owner, touched)), np.flatnonzero(np.isin(own_owner, touched))
        proposal = generator.permutation(_systematic(chances[name], count, generator))
        columns = [half.blocks[k].columns(states | {name: proposal}) for k in touched]
        new_basis, new_own = (np.vstack(part) for part in zip(*columns, strict=True))
        step, own_step = new_basis - basis[rows], new_own - own[own_rows]
        slope = field[rows] + form[rows] @ basis + form[np.ix_(rows, rows)] @ step / 2
        # The proposal's own mass cancels the base measure's.
        gain = _FLATTENING * (left[own_rows] @ own_step + np.einsum("am,am->m", slope, step))
        accepted = gain > -generator.standard_exponential(count)
        states[name] = np.where(accepted, proposal, states[name])
        basis[rows] += step * accepted
        own[own_rows] += own_step * accepted
    return Grid(Side.at(half, states, count), grid.right)
