"""The one table of methods. To add a method, write its solver and give it a row."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from maskedglm.errors import MaskedGLMError, unknown_name
from maskedglm.estimators.estimate import Estimate
from maskedglm.models import closed_forms
from maskedglm.models.base import MaskedModel
from maskedglm.models.closed_forms import Solution
from maskedglm.models.fit import Fit


@dataclass(frozen=True)
class Solver:
    """How a method fits one `form` of model. The first covariance type that the release allows is the default."""

    form: str
    solve: Callable[[MaskedModel, str], Solution]
    cov_types: tuple[str, ...]
    assumption: str


@dataclass(frozen=True)
class Method:
    label: str
    solvers: tuple[Solver, ...]


_NORMAL = (
    "cLS assumes covariates that are normal within each class. For binary, bounded or skewed ones, "
    "method='maxent' is usually closer to the raw-data fit."
)
_EQUAL_VARIANCE = "The standard errors assume errors of equal variance: masking hides any departure from it."
_SMOOTHEST = "maxent assumes the smoothest law on the released ranges and levels that has these moments."
_NAIVE = "This naive baseline ignores the noise, so it shrinks towards zero and its intervals do not cover."

METHODS = {
    "cls": Method(
        "cLS",
        (
            Solver("logistic", closed_forms.logistic_cls, ("sandwich", "moments"), _NORMAL),
            Solver("linear", closed_forms.linear_cls, ("moments", "sandwich"), _EQUAL_VARIANCE),
        ),
    ),
    "maxent": Method("maxent", (Solver("logistic", closed_forms.logistic_maxent, ("moments",), _SMOOTHEST),)),
    "naive_ls": Method(
        "naive LS (baseline)",
        (
            Solver("logistic", closed_forms.logistic_naive_ls, ("sandwich", "moments"), _NAIVE),
            Solver("linear", closed_forms.linear_naive_ls, ("moments", "sandwich"), _NAIVE),
        ),
    ),
    "naive_mle": Method(
        "naive MLE (baseline)", (Solver("logistic", closed_forms.logistic_naive_mle, ("nonrobust",), _NAIVE),)
    ),
}


def solver_for(model: MaskedModel, method: str) -> Solver:
    solvers = {name: s for name, entry in METHODS.items() for s in entry.solvers if s.form == model.form}
    if method not in solvers:
        raise unknown_name(method, solvers, f"method of {model.key} named")
    return solvers[method]


def _covariance_type(model: MaskedModel, method: str, solver: Solver, asked: str | None) -> str:
    if asked is None:
        return next(name for name in solver.cov_types if name != "sandwich" or model.rows is not None)
    if asked in solver.cov_types:
        return asked
    if len(solver.cov_types) == 1:
        raise MaskedGLMError(f"method={method!r} has its own covariance. Leave cov_type out.")
    raise unknown_name(asked, solver.cov_types, "cov_type")


def fit_model(model: MaskedModel, method: str, cov_type: str | None) -> Fit:
    """Solve, keep the coefficients that mean something, and warn of each caution."""
    solver = solver_for(model, method)
    cov_type = _covariance_type(model, method, solver, cov_type)
    solution = solver.solve(model, cov_type)
    for caution in reversed(solution.cautions):
        caution.warn()
    whole, positions = solution.estimate, solution.positions
    flat = np.arange(whole.params.size).reshape(whole.params.shape)[:, positions].ravel()
    estimate = Estimate(whole.params[:, positions], whole.cov[np.ix_(flat, flat)], whole.integration_error)
    reported = model.reporting(positions)
    return Fit(reported, estimate, positions, method, cov_type, solution.signal_strength, solution.cautions)
