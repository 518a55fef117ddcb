"""diffprivlib's logistic regression, which perturbs the objective of one model at a time."""

import warnings

import numpy as np

from benchmarks.workloads import Bounds, RawFit


def private_slopes(reference: RawFit, bounds: Bounds, epsilon: float, seed: int) -> np.ndarray:
    """Fit on the reference's rows, with numbers scaled to [−½, ½] and the least bound on a row's norm."""
    from diffprivlib.models import LogisticRegression

    design, names = reference.mle.model.exog[:, 1:], reference.mle.model.exog_names[1:]
    low, high = np.array([bounds.get(name, (0, 1)) for name in names]).T
    factors = [name.partition("[")[0] for name in names]
    # A factor's row has at most one 1, so centring helps only a factor with one column.
    alone = np.array([factors.count(factor) == 1 for factor in factors])
    norm = np.sqrt(alone.sum() / 4 + len(set(factors)) - alone.sum())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = LogisticRegression(epsilon=epsilon, data_norm=norm, max_iter=1000, random_state=seed)
        model.fit((design.clip(low, high) - low) / (high - low) - alone / 2, reference.mle.model.endog)
    return model.coef_[0] / (high - low)
