"""
The law of many variables, built one variable at a time on points that are drawn from it.

Each step is a `Conditional`, and takes one coordinate of a Sobol sequence. The last variable is the
model's outcome: if it has few values, they are summed over, not drawn.

The covariance goes backwards. For a last step that is summed, with R = T − E[T | earlier
variables],

    D = E[ψ Rᵀ] (E[R Rᵀ] + diag ρ)⁻¹,   and then   ψ ← E[ψ − D T | earlier variables]

What is left is regressed on the drawn steps' statistics together, with the same ridge. One step at
a time would give each D the error of all that the other steps explain.

The method is under "Small and large models" in docs/methods.md.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from maskedglm.estimators.newton import Curvature, NoConvergenceError
from maskedglm.law import ridge
from maskedglm.law.blocks import Group
from maskedglm.law.conditional import SINGLE, Conditional, draw_again
from maskedglm.law.inputs import Products
from maskedglm.law.population import FittedLaw, Projection, cell_noise, refilling
from maskedglm.law.targets import Targets
from maskedglm.moments import Array
from maskedglm.progress import progress_bar

MOST_SUMMED = 8
_POINTS = 2**14
# The ridge's allowance for the error of corrected draws, as a share of SD / √points.
_DRAWING_ERROR = 0.02
# More statistics than this are regressed on in batches, which are swept a few times.
_AT_ONCE, _SWEEPS = 2500, 3
_RUN = 1024


@dataclass(frozen=True, eq=False)
class _Statistics:
    """
    T = (O, B Uᵀ) of one step, at each point.

    Attributes
    ----------
    own, columns, earlier : ndarray, each of shape (rows, points)
        O, B and U.
    places : ndarray, shape (statistics,)
        Where they are among the targets.
    """

    own: Array
    columns: Array
    earlier: Array
    places: Array

    def at(self, run: slice) -> Array:
        """T at a run of points."""
        products = self.columns[:, None, run] * self.earlier[:, run]
        return np.vstack([self.own[:, run], products.reshape(-1, products.shape[2])])

    def sums(self, weights: Array) -> Array:
        """Σ weights T."""
        return np.concatenate(
            [self.own @ weights, (self.columns * weights @ self.earlier.T).ravel()]
        )


def _runs(count: int) -> Iterator[slice]:
    return (slice(start, start + _RUN) for start in range(0, count, _RUN))


def _point_count(width: int, is_noisy: bool) -> int:
    """More for a model of many columns, and fewer where few columns' noise dwarfs their error."""
    return 2 * _POINTS if width > 100 else _POINTS // 2 if is_noisy and width <= 32 else _POINTS


class _Batch:
    """Some drawn steps' statistics, as the regressors of a ridge regression."""

    def __init__(self, steps: Sequence[_Statistics], weights: Array, rho: Array) -> None:
        self._steps, self._root = steps, np.sqrt(weights)
        self.places = np.concatenate([step.places for step in steps])
        self.means = np.concatenate([step.sums(weights) for step in steps])
        gram = np.zeros((len(self.places),) * 2, SINGLE)
        for run in _runs(len(weights)):
            rooted = self._rooted(run)
            gram += rooted @ rooted.T
        self._ridge = rho[self.places]
        self._curvature = Curvature.of_covariance(gram.astype(float), self._ridge, 2e-6)

    def _rooted(self, run: slice) -> Array:
        statistics = np.vstack([step.at(run) for step in self._steps])
        statistics -= self.means[:, None]
        statistics *= self._root[run]
        return statistics

    def regress(self, rest: Array, slopes: Array) -> None:
        """
        Improve the `slopes` and update the `rest` of ψ, which is times the root of the weights; in
        place.
        """
        crossed = -self._ridge[:, None] * slopes[:, self.places].T
        for run in _runs(len(self._root)):
            crossed += self._rooted(run) @ rest[:, run].T
        change = self._curvature.solve(crossed).T
        slopes[:, self.places] += change
        for run in _runs(len(self._root)):
            rest[:, run] -= change.astype(SINGLE) @ self._rooted(run)


@dataclass(frozen=True, eq=False)
class _Summed:
    """
    A last step that is summed over: T at each of its values, and their `chances`, of shape (values,
    points).
    """

    values: Sequence[_Statistics]
    chances: Array
    weights: Array
    rho: Array

    def _residuals(self) -> Iterator[tuple[int, slice, Array, Array]]:
        """For each value and run of points: √weight, and that times R."""
        own = sum(
            value.own * chance for value, chance in zip(self.values, self.chances, strict=True)
        )
        columns = sum(
            value.columns * chance for value, chance in zip(self.values, self.chances, strict=True)
        )
        for k, value in enumerate(self.values):
            root = np.sqrt(self.weights * self.chances[k])
            rooted = replace(
                value, own=(value.own - own) * root, columns=(value.columns - columns) * root
            )
            for run in _runs(len(root)):
                yield k, run, root[run], rooted.at(run).astype(float)

    @cached_property
    def _curvature(self) -> Curvature:
        gram = sum(residuals @ residuals.T for *_, residuals in self._residuals())
        return Curvature.of_covariance(np.asarray(gram), self.rho[self.values[0].places], 1e-10)

    def slopes(self, influence: Array) -> Array:
        """D, for ψ of shape (estimates, values, points)."""
        crossed = sum(
            residuals @ (influence[:, k, run] * root).T
            for k, run, root, residuals in self._residuals()
        )
        return self._curvature.solve(np.asarray(crossed)).T


class Chain(FittedLaw):
    """
    The law of the groups' variables, in their order.

    Each group is a variable and the declared terms that it completes. `curved` names the numbers
    whose higher powers matter to the model. The seed is fixed, so one release and one formula give
    one answer.
    """

    def __init__(
        self,
        groups: Sequence[Group],
        products: Products,
        curved: Collection[str] = (),
        points: int | None = None,
        seed: int = 0,
    ) -> None:
        self._groups, self._curved, self.nobs = groups, curved, products.nobs
        self.targets = Targets(groups, products)
        is_noisy = bool(products.noise_sd().any())
        if not is_noisy and len(self.targets.means) <= _AT_ONCE:
            self._curved = [name for group in groups for name in group.marginals]
        width = sum(group.width for group in groups)
        count = points or _point_count(width, is_noisy)
        uniforms = qmc.Sobol(len(groups), seed=seed).random(count).T
        # The earlier variables' draws are a little off, and to a later step that is more noise.
        drawing_error = _DRAWING_ERROR * np.sqrt(self.targets.variance / count)
        self._ridge = self.targets.ridge + drawing_error / ridge.REACH
        self._columns = np.empty((width, count), SINGLE)
        self._weights = np.full(count, 1 / count, SINGLE)
        self._fitted, self._eta = np.zeros((2, len(self._ridge)))
        self._states: dict[str, Array] = {}
        self._drawn: list[_Statistics] = []
        self._summed: _Summed | None = None
        with progress_bar("Fitting", len(groups), " variables", delay=1) as bar:
            for position in range(len(groups)):
                self._add_step(position, uniforms[position])
                bar.update()
        self._list_points()

    def _add_step(self, position: int, uniforms: Array) -> None:
        group, place = self._groups[position], self.targets.places[position]
        ((name, marginal),) = group.marginals.items()
        start = sum(before.width for before in self._groups[:position])
        earlier, places = self._columns[:start], np.arange(place.start, place.stop)
        means = self.targets.means[place]
        rho = self._ridge[place]
        is_last = group is self._groups[-1]
        step = Conditional(group, self._states, earlier, self._weights, means, rho, is_last)
        if not np.isfinite(step.means).all():
            raise NoConvergenceError
        self._fitted[place], self._eta[place] = step.means, step.eta

        def statistics(nodes: Array) -> _Statistics:
            own, columns = np.split(step.features.at(nodes), [group.count])
            return _Statistics(own, columns, earlier, places)

        if is_last and position and len(marginal.nodes) <= MOST_SUMMED:
            values = [
                statistics(np.full(len(uniforms), node)) for node in range(len(marginal.nodes))
            ]
            self._summed = _Summed(values, step.chances, self._weights, self._ridge)
        else:
            self._states[name], self._weights = step.draw(uniforms)
            self._drawn.append(statistics(self._states[name]))
            self._columns[start : start + group.width] = self._drawn[-1].columns

    def _list_points(self) -> None:
        """
        Every drawn point with a summed variable's first value, then with its second, and so on.
        """
        chances = self._summed.chances if self._summed else np.ones((1, 1))
        weights = (self._weights.astype(float) * chances).ravel()
        self.weights, self.values = weights / weights.sum(), {}
        for name, marginal in (item for group in self._groups for item in group.marginals.items()):
            if name in self._states:
                self.values[name] = np.tile(marginal.values[self._states[name]], len(chances))
            else:
                self.values[name] = np.repeat(marginal.values, len(self._weights))

    def sample(self, count: int, generator: np.random.Generator) -> dict[str, Array]:
        """
        Independent rows. A number is spread over its node's interval, unless it is at a bound.
        """
        parts: dict[str, list[Array]] = {name: [] for name in self.values}
        for start in range(0, count, _POINTS):
            size = min(_POINTS, count - start)
            states: dict[str, Array] = {}
            earlier = np.empty((0, size), SINGLE)
            for group, place in zip(self._groups, self.targets.places, strict=True):
                ((name, marginal),) = group.marginals.items()
                nodes, columns = draw_again(
                    group, self._eta[place], states, earlier, generator.random(size)
                )
                states[name], earlier = nodes, np.vstack([earlier, columns])
                parts[name].append(marginal.near(nodes, generator.uniform(-0.5, 0.5, size)))
        return {name: np.concatenate(values) for name, values in parts.items()}

    def columns(self, places: Array) -> Array:
        """A summed variable's columns vary with its value, and the others' do not."""
        if self._summed is None:
            return self._columns[:, places].astype(float)
        last = np.hstack([value.columns for value in self._summed.values])
        return np.vstack(
            [self._summed.values[0].earlier[:, places % len(self._weights)], last[:, places]],
            dtype=float,
        )

    @cached_property
    def _refilled(self) -> _Summed:
        """The summed step, with each nearly empty cell of its variable and another refilled."""
        assert self._summed is not None
        *drawn, final = (
            marginal for group in self._groups for marginal in group.marginals.values()
        )
        own, chances = final.levels(), self._summed.chances
        others = np.vstack(
            [marginal.levels()[:, self._states[marginal.axis.name]] for marginal in drawn]
        )
        inside = own @ chances * self._weights
        across = others @ inside.T
        shares = np.block(
            [[np.diag(others @ self._weights), across], [across.T, np.diag(inside.sum(axis=1))]]
        )
        blocks = [block for group in self._groups for block in group.blocks]
        lift = refilling(shares, cell_noise(blocks, self.targets))[len(others) :, : len(others)]
        if not lift.any():
            return self._summed
        chances = chances * (1 + own.T @ lift @ others)
        return replace(self._summed, chances=chances / chances.sum(axis=0))

    @cached_property
    def _batches(self) -> list[_Batch]:
        """
        The drawn statistics that ψ is regressed on.

        A number's higher powers are left out, unless the model is curved in it or has exact sums
        and few statistics. They explain little, and with their noise and long tails they would give
        D more error than signal.
        """
        blocks = [block for group in self._groups for block in group.blocks]
        chosen = np.concatenate(
            [(b.size > ridge.SHAPE) | (b.parents[0] in self._curved) for b in blocks]
        )
        columns, batches = self._columns[chosen], [list[_Statistics]()]
        for group, step in zip(self._groups, self._drawn, strict=False):
            earlier, own_columns = np.split(
                chosen[: len(step.earlier) + group.width], [len(step.earlier)]
            )
            own = np.ones(group.count, bool)
            if group.blocks[0].parents[0] not in self._curved:
                own[: len(group.blocks[0].own_size)] = group.blocks[0].own_size > ridge.SHAPE
            places = step.places[np.concatenate([own, np.outer(own_columns, earlier).ravel()])]
            if (
                batches[-1]
                and sum(len(other.places) for other in batches[-1]) + len(places) > _AT_ONCE
            ):
                batches.append([])
            batches[-1].append(
                _Statistics(
                    step.own[own], step.columns[own_columns], columns[: earlier.sum()], places
                )
            )
        return [_Batch(steps, self._weights, self._ridge) for steps in reversed(batches)]

    def _summed_out(self, rest: Array, slopes: Array, undamped: bool) -> tuple[Array, Array]:
        """Fill in the summed step's D. Returns E[ψ − D T | earlier], and what varies about it."""
        assert self._summed is not None
        values, chances = self._summed.values, self._summed.chances
        rest = rest.reshape(len(rest), len(values), -1)
        own = (self._refilled if undamped else self._summed).slopes(rest)
        slopes[:, values[0].places] = own
        for k, value in enumerate(values):
            for run in _runs(len(self._weights)):
                rest[:, k, run] -= own @ value.at(run)
        averaged = np.einsum("evi,vi->ei", rest, chances)
        return averaged, (rest - averaged[:, None]).reshape(len(rest), -1)

    def _regress(
        self, influence: Array, places: Array, undamped: bool
    ) -> tuple[Array, Array, Array]:
        """
        D; and ψ − D T in two parts: its mean at each drawn point, and the rest at every point.
        """
        rest = np.zeros((len(influence), len(self.weights)))
        rest[:, places] = influence
        slopes, root = np.zeros((len(rest), len(self._ridge))), np.sqrt(self._weights)
        rest, within = (
            self._summed_out(rest, slopes, undamped) if self._summed else (rest, 0 * rest)
        )
        # Single precision needs numbers near 1.
        rest = (rest - (rest @ self._weights)[:, None]) * root
        scale = np.linalg.norm(rest, axis=1, keepdims=True) + 1e-300
        rest, drawn = (rest / scale).astype(SINGLE), np.zeros_like(slopes)
        sweeps = self._batches * (_SWEEPS if len(self._batches) > 1 else 1)
        with progress_bar("Standard errors", len(sweeps), " parts", delay=1) as bar:
            for batch in sweeps:
                batch.regress(rest, drawn)
                bar.update()
        return slopes + scale * drawn, scale * rest / root, within

    def project(self, influence: Array, places: Array, undamped: bool) -> Projection:
        """The points miss the fitted means a little, and the mean of the rest by chance."""
        slopes, between, within = self._regress(influence, places, undamped)
        shift = sum(
            slopes[:, batch.places] @ (batch.means - self._fitted[batch.places])
            for batch in self._batches
        )
        spread = between * self._weights @ between.T
        integration = spread * float(self._weights @ self._weights) + np.outer(shift, shift)
        return Projection(slopes, spread + within * self.weights @ within.T, integration)

    def determined(self, function: Array, places: Array) -> Array:
        """D T, about its mean."""
        _, (between,), (within,) = self._regress(function[None], places, undamped=False)
        return function - within[places] - between[places % len(between)]
