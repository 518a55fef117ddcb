"""Fit the maximum-entropy law, refining the integration until its error is small beside the standard errors."""

import numpy as np
from threadpoolctl import threadpool_limits

from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.estimate import Estimate
from maskedglm.estimators.maxent.approximation import Approximation
from maskedglm.estimators.maxent.dual import Dual, Law
from maskedglm.estimators.maxent.grid import grid, grid_size
from maskedglm.estimators.maxent.support import Points, Support
from maskedglm.estimators.newton import Curvature, NoConvergenceError
from maskedglm.estimators.noisy_moments import NoisyMoments
from maskedglm.moments import Array

MAX_STATISTICS = 1_500
MAX_NUMBERS = 20
# A range is cut this many SDs from the mean, so that wide bounds around narrow data do no harm.
WINDOW = 12.0
# In standard errors.
TARGET_ERROR = 0.1

_GRID_WORK = 1.5e9
# The sample's points take 4 bytes a column, and about 40 more while they are drawn.
_MAX_SAMPLE_BYTES = 1.3e9
_REPLICATES = 8


def check_size(support: Support) -> None:
    if support.size > MAX_STATISTICS or len(support.ranges) > MAX_NUMBERS:
        raise MaskedGLMError(
            f"This model is too large for maxent: it has {len(support.ranges)} numeric columns and {support.size:,} "
            f"means and products to match, and the limits are {MAX_NUMBERS} and {MAX_STATISTICS:,} (about 55 "
            "columns). Use method='cls' (cLS), or fewer terms."
        )


def maximum_entropy(noisy: NoisyMoments, support: Support) -> Estimate:
    """
    The logistic coefficients of the law of greatest entropy with the corrected moments.

    The model's columns are in the support's order, and its numbers have mean 0 and SD near 1.
    """
    check_size(support)
    nobs = noisy.moments.nobs
    noise = _noise_covariance(noisy, support)
    dual = Dual(Law(support), _target(noisy, support), noise + np.diag(_ridge(support) / nobs))
    regressors = slice(support.outcomes, None)
    # Noisy moments may be impossible. The start only has to be near.
    covariance = noisy.raw_covariance(floor=min(1.0, np.sqrt(2 / nobs)))[regressors, regressors]
    approximation = Approximation(support, noisy.moments.mean[regressors], covariance)
    try:
        # The products are small, so threads only slow them, and would make the last digits vary.
        with threadpool_limits(1, "blas"), np.errstate(over="ignore", invalid="ignore", under="ignore"):
            eta, cov, error = _by_grid(dual, approximation, noise, nobs) or _by_sampling(
                dual, approximation, noise, nobs
            )
    except (NoConvergenceError, np.linalg.LinAlgError):
        raise MaskedGLMError(
            "maxent did not converge: no law on the release's ranges and levels fits its moments. A covariate may "
            "separate the outcome, or be a function of the others. Merge rare levels, or drop terms."
        ) from None
    return Estimate(eta[: support.slope_count].reshape(support.outcomes, -1), cov, error)


def _with_constant(noisy: NoisyMoments, matrix: Array) -> Array:
    return np.insert(np.insert(matrix, noisy.outcomes, 0, axis=0), noisy.outcomes, 0, axis=1)


def _target(noisy: NoisyMoments, support: Support) -> Array:
    """t̂, the corrected averages."""
    mean = np.insert(noisy.moments.mean, noisy.outcomes, 1)
    return (_with_constant(noisy, noisy.corrected) + np.outer(mean, mean))[support.statistics]


def _noise_covariance(noisy: NoisyMoments, support: Support) -> Array:
    """V. For raw second moments R and noise N, Cov(t̂ab, t̂cd) sums RN + NR + NN over both pairings, over n."""
    first, second = support.statistics
    mean = np.insert(noisy.moments.mean, noisy.outcomes, 1)
    raw = _with_constant(noisy, noisy.raw_covariance()) + np.outer(mean, mean)
    noise = _with_constant(noisy, noisy.noise)

    def pairing(one: tuple[Array, Array], other: tuple[Array, Array]) -> Array:
        left, right = np.ix_(*one), np.ix_(*other)
        return (raw[left] + noise[left]) * noise[right] + noise[left] * raw[right]

    straight, crossed = pairing((first, first), (second, second)), pairing((first, second), (second, first))
    return (straight + crossed) / noisy.moments.nobs


def _ridge(support: Support) -> Array:
    """With no noise, a pair of levels that nobody has would send its η to −∞. This leaves it about 0.01 rows."""
    first, second = support.pairs
    between_factors = (first > 0) & (second <= support.indicators)
    return np.concatenate([np.zeros(support.slope_count), 1e-3 * between_factors])


def _slope_covariance(dual: Dual, eta: Array, points: Points, noise: Array, nobs: int) -> tuple[Array, Array]:
    """The coefficients' block of (H + V)⁻¹ (H/n + V) (H + V)⁻¹, and their rows of (H + V)⁻¹."""
    hessian = dual.law.covariance(eta, points)
    bread = Curvature(hessian + dual.penalty).solve(np.eye(len(eta), dual.law.support.slope_count)).T
    cov = bread @ (hessian / nobs + noise) @ bread.T
    if not (np.isfinite(cov).all() and np.diag(cov).min() > 0):
        raise NoConvergenceError
    return cov, bread


def _by_grid(dual: Dual, approximation: Approximation, noise: Array, nobs: int) -> tuple[Array, Array, float] | None:
    """Refine a grid until the coefficients settle. None if it grows too large first."""
    support = dual.law.support
    cost = support.size**2 + 5_000
    eta, previous = approximation.start(), None
    if grid_size(support, 60) * cost > _GRID_WORK:
        return None
    for nodes in (40, 60, 120, 240, 480):
        if previous is not None and grid_size(support, nodes) * cost > _GRID_WORK:
            break
        points = grid(support, nodes)
        try:
            eta = dual.minimise(eta, points, 1e-9 / nobs, len(points))
        except NoConvergenceError:
            if not len(support.ranges):
                raise
            # Too few nodes for a narrow ridge of correlated columns.
            if grid_size(support, 2 * nodes) * cost > _GRID_WORK:
                break
            continue
        cov, _ = _slope_covariance(dual, eta, points, noise, nobs)
        slopes = eta[: support.slope_count]
        if not len(support.ranges):
            return eta, cov, 0.0
        if previous is not None and (error := np.max(np.abs(slopes - previous) / np.sqrt(np.diag(cov)))) < 0.01:
            return eta, cov, float(error)
        previous = slopes
    return None


def _by_sampling(dual: Dual, approximation: Approximation, noise: Array, nobs: int) -> tuple[Array, Array, float]:
    """Importance sampling on scrambled Sobol points. The spread between scramblings measures the error."""
    support = dual.law.support
    pilot = _power_of_two(max(24 * support.size, 2**13))
    points = approximation.sample(pilot, 1)
    # The pilot's points are few, and may not be able to match every moment.
    slack = Dual(dual.law, dual.target, dual.penalty + np.eye(support.size) * 1e-3 / pilot)
    eta = slack.minimise(approximation.start(), points, 1e-4, pilot)
    if dual.penalty[0, 0] > 0:
        # Unlike the noisy moments, the fitted law's are possible.
        square = dual.law.integrate(eta, points)[2]
        mean = square[0, 1:]
        approximation = Approximation(support, mean, square[1:, 1:] - np.outer(mean, mean) + 1e-9 * np.eye(len(mean)))
    size = max(_REPLICATES * pilot, 2**16)
    most = max(_power_of_two(_MAX_SAMPLE_BYTES / (4 * support.regressors + 40)) // 2, size)
    while True:
        del points
        points = approximation.sample(size, _REPLICATES)
        each = size // _REPLICATES
        eta = dual.minimise(eta, points, 4e-4 / nobs, min(each, 2 * pilot))
        cov, bread = _slope_covariance(dual, eta, points[: 4 * pilot], noise, nobs)
        shifts = [bread @ dual.law.integrate(eta, points[k * each : (k + 1) * each])[1] for k in range(_REPLICATES)]
        # Twice the standard error of the mean of the scramblings, for the worst coefficient.
        error = 2 * float(np.max(np.std(shifts, axis=0, ddof=1) / np.sqrt(_REPLICATES * np.diag(cov))))
        if error < TARGET_ERROR or size >= most:
            return eta, cov, error
        size = min(most, _power_of_two(size * (1.2 * error / TARGET_ERROR) ** 1.5))


def _power_of_two(least: float) -> int:
    return 2 ** int(np.ceil(np.log2(least)))
