"""The one table of methods. To add a method, write its solver and give it a row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from maskedglm.errors import MaskedGLMError, unknown_name
from maskedglm.models import closed_forms, through_law
from maskedglm.models.base import MaskedModel
from maskedglm.models.design import Design
from maskedglm.models.fit import Fit, Solution
from maskedglm.models.maxent import has_plain_terms


def _has_moments(design: Design) -> bool:
    return design.affine is not None


def _has_no_moments(design: Design) -> bool:
    return design.affine is None


@dataclass(frozen=True)
class Solver:
    """
    How a method fits one `form` of model, where it `applies`.

    The first covariance type that the release allows is the default.
    """

    form: str
    solve: Callable[[MaskedModel, str], Solution]
    cov_types: tuple[str, ...]
    assumption: str
    applies: Callable[[Design], bool] = _has_moments
    on_the_law: bool = False


@dataclass(frozen=True)
class Method:
    """Its first solver that suits the model is used."""

    label: str
    solvers: tuple[Solver, ...]


_NORMAL = (
    "cLS assumes covariates that are normal within each class. For binary, bounded or skewed ones, "
    "the maxent method is usually closer to the raw-data fit."
)
_EQUAL_VARIANCE = "The standard errors assume errors of equal variance: masking hides any departure from it."
_SMOOTHEST = "maxent assumes the smoothest law on the released ranges and levels that has these moments."
_NAIVE = "This naive baseline ignores the noise, so it shrinks towards zero and its intervals do not cover."
_LAW_ERRORS = "The standard errors hold sampling, noise and an allowance for model error. Estimates are unweighted."


def _on_the_law(
    form: str, solve: Callable[..., Solution], assumption: str, applies: Callable[[Design], bool] = lambda _: True
) -> Solver:
    return Solver(form, solve, ("sandwich",), f"{assumption} {_LAW_ERRORS}", applies, on_the_law=True)


METHODS = {
    "cls": Method(
        "cLS",
        (
            Solver("logistic", closed_forms.logistic_cls, ("sandwich", "moments"), _NORMAL),
            Solver("linear", closed_forms.linear_cls, ("moments", "sandwich"), _EQUAL_VARIANCE),
            _on_the_law("logistic", through_law.cls_on_the_law, _NORMAL),
            # For a number, corrected least squares is least squares on the corrected moments.
            _on_the_law("linear", through_law.maximum_likelihood, _SMOOTHEST),
        ),
    ),
    "maxent": Method(
        "maxent",
        (
            Solver("logistic", closed_forms.logistic_maxent, ("moments",), _SMOOTHEST, has_plain_terms),
            _on_the_law("logistic", through_law.maximum_likelihood, _SMOOTHEST),
            _on_the_law("linear", through_law.maximum_likelihood, _SMOOTHEST, _has_no_moments),
            _on_the_law("generalised", through_law.maximum_likelihood, _SMOOTHEST),
        ),
    ),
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


def _solvers(model: MaskedModel, method: str) -> Iterator[Solver]:
    return (solver for solver in METHODS[method].solvers if solver.form == model.form and solver.applies(model.design))


def methods_for(model: MaskedModel) -> list[str]:
    """The methods that can fit this model to its release."""
    return [method for method in METHODS if next(_solvers(model, method), None)]


def solver_for(model: MaskedModel, method: str) -> Solver:
    known = isinstance(method, str) and method in METHODS
    if known and (solver := next(_solvers(model, method), None)):
        return solver
    if known and model.design.affine is None and any(solver.form == model.form for solver in METHODS[method].solvers):
        raise MaskedGLMError(
            f"method={method!r} needs masked rows, and a {model.design.measurement.mechanism} release has none. Use "
            f"{' or '.join(map(repr, methods_for(model)))}."
        )
    raise unknown_name(method, methods_for(model), f"method of {model.key} named")


def _covariance_type(model: MaskedModel, method: str, solver: Solver, asked: str | None) -> str:
    if asked is None:
        usable = (name for name in solver.cov_types if name != "sandwich" or solver.on_the_law or model.rows)
        return next(usable)
    if asked in solver.cov_types:
        return asked
    if len(solver.cov_types) == 1:
        raise MaskedGLMError(f"method={method!r} has its own covariance here. Leave cov_type out.")
    raise unknown_name(asked, solver.cov_types, "cov_type")


def fit_model(model: MaskedModel, method: str | None, cov_type: str | None) -> Fit:
    """Solve, keep the coefficients that mean something, and warn of each caution."""
    method = model.design.measurement.default_method if method is None else method
    solver = solver_for(model, method)
    cov_type = _covariance_type(model, method, solver, cov_type)
    solution = solver.solve(model, cov_type)
    for caution in reversed(solution.cautions):
        caution.warn()
    positions = solution.positions
    estimate = solution.estimate.select(positions)
    reported = model.reporting(positions)
    return Fit(reported, estimate, positions, method, cov_type, solution.signal_strength, solution.cautions, model.nobs)
