"""
Made-up rows with the law of a model's covariates, for R packages that read means and shares from a
model frame.

They have no outcome, so nothing can be fitted to them.
"""

import numpy as np

from maskedglm.formulas.splines import Distribution
from maskedglm.moments import Array
from maskedglm.postestimation.derived import points_of
from maskedglm.r.states import restore
from maskedglm.r.wire import Packet
from maskedglm.schema.variables import Variable

_ROWS = 2000
_SHARES = (np.arange(_ROWS) + 0.5) / _ROWS
# A number with no more values than this is taken to have nothing between them.
_FEW_VALUES = 12


def _margin(variable: Variable, values: Array, weights: Array) -> Array:
    """The variable's quantiles, in order."""
    nodes, positions = np.unique(values, return_inverse=True)
    shares = np.bincount(positions, weights)
    steps = nodes[np.searchsorted(shares.cumsum(), _SHARES).clip(max=len(nodes) - 1)]
    if variable.kind != "numeric":
        # A level with no row would vanish from a table.
        rare = np.setdiff1d(np.arange(len(variable.levels) or 2), steps)
        steps[np.flatnonzero(steps == nodes[shares.argmax()])[: len(rare)]] = rare
        return np.sort(steps)
    if len(np.unique(steps)) <= _FEW_VALUES:
        return steps
    smooth = Distribution(nodes, shares, 1).quantiles(_SHARES)
    # The mean is made exact by moving the middle, so that the ends stay within the bounds.
    room = (smooth - smooth[0]) * (smooth[-1] - smooth)
    return smooth + room * (nodes @ shares - smooth.mean()) / room.mean()


def stand_in(request: Packet) -> Packet:
    """
    A systematic sample of the law's points, with each column then set, rank for rank, to its
    quantiles.
    """
    fit = restore(request["state"])._fit
    law, design = points_of(fit, request["purpose"]).law, fit.model.design
    used = design.regressor_variables
    variables = {name: v for name, v in design.measurement.schema.visible.items() if name in used}
    keys = sorted(variables, key=lambda name: variables[name].kind != "numeric")
    order = np.lexsort([law.values[name] for name in keys])
    drawn = order[np.searchsorted(law.weights[order].cumsum(), _SHARES).clip(max=len(order) - 1)]
    # Ties would otherwise be broken by the other columns, and take on their pattern.
    drawn = np.random.default_rng(0).permutation(drawn)
    columns = {}
    for name, variable in variables.items():
        columns[name] = np.empty(_ROWS)
        columns[name][np.argsort(law.values[name][drawn], kind="stable")] = _margin(
            variable, law.values[name], law.weights
        )
    return columns
