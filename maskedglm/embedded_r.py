"""An R that runs inside this process, through rpy2, and its `glm`."""

import os
from functools import cache
from typing import Any

import numpy as np

from maskedglm.errors import MaskedGLMError
from maskedglm.moments import Array

_GLM = """
function(outcome, regressors) {
  regressors <- matrix(regressors, length(outcome))
  model <- outcome ~ regressors
  control <- list(epsilon = 1e-13, maxit = 50)
  fit <- suppressWarnings(stats::glm(model, stats::binomial(), control = control))
  # glm's standard errors lag its coefficients by one iteration, so take one more.
  again <- suppressWarnings(stats::glm(model, stats::binomial(), start = stats::coef(fit)))
  settled <- fit$converged && max(abs(fit$linear.predictors - again$linear.predictors)) < 1e-4
  c(settled, stats::coef(again), sqrt(diag(stats::vcov(again))))
}
"""


@cache
def robjects() -> Any:
    """rpy2's module of that name. Importing it starts R."""
    library_path = os.environ.get("LD_LIBRARY_PATH")
    try:
        import rpy2.robjects
    except Exception as error:  # With no R, or the wrong one, rpy2 raises many types.
        raise MaskedGLMError(
            f"This needs R and rpy2 ({type(error).__name__}: {error}). Install R (on Debian or "
            "Ubuntu: apt-get install r-base-dev), then the extra maskedglm[r]: in a clone of "
            'maskedglm, pip install ".[r]"'
        ) from None
    # R's library path can make a child process, such as a Dask worker, load the wrong libpython.
    os.environ.pop("LD_LIBRARY_PATH", None)
    if library_path is not None:
        os.environ["LD_LIBRARY_PATH"] = library_path
    return rpy2.robjects


def call_r(function: Any, *arguments: Any) -> Any:
    """Call R without whatever converters the user's session has switched on."""
    with robjects().default_converter.context():
        return (robjects().r(function) if isinstance(function, str) else function)(*arguments)


def glm(outcome: Array, regressors: Array) -> tuple[Array, Array]:
    """
    The coefficients and standard errors of R's binomial glm. Only numbers cross, and no names.
    """
    floats = robjects().rinterface.FloatSexpVector.from_memoryview
    vectors = (
        floats(np.ascontiguousarray(part.T.ravel(), float).data) for part in (outcome, regressors)
    )
    try:
        settled, *values = call_r(_GLM, *vectors)
    except robjects().rinterface.embedded.RRuntimeError as error:
        raise MaskedGLMError(f"R's glm failed: {error}") from None
    if not settled:
        raise MaskedGLMError("R's glm did not converge, so a covariate may separate the outcome.")
    estimates, errors = np.reshape(values, (2, -1))
    return estimates, errors
