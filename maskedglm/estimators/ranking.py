"""How well a score ranks the rows with an event above those without."""

import numpy as np

from maskedglm.moments import Array


def area_under_curve(score: Array, event: Array, weights: Array) -> tuple[float, Array]:
    """The AUC of weighted points, with ties counted as halves, and each point's influence on it (DeLong's)."""
    _, rank = np.unique(np.round((score - score.mean()) / (np.ptp(score) or 1), 11), return_inverse=True)
    share = event @ weights
    cases, others = np.bincount(rank, weights * event) / share, np.bincount(rank, weights * (1 - event)) / (1 - share)
    others_below, cases_above = others.cumsum() - others / 2, 1 - cases.cumsum() + cases / 2
    area = float(cases @ others_below)
    return area, event * (others_below[rank] - area) / share + (1 - event) * (cases_above[rank] - area) / (1 - share)
