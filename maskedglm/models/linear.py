"""Linear regression on masked data."""

from typing import Any, Self

from maskedglm.errors import unknown_name
from maskedglm.estimators.linear import corrected_ols
from maskedglm.estimators.noisy_moments import NoisyMoments
from maskedglm.models.base import MaskedModel, refuse_options
from maskedglm.models.outcome import numeric_outcome
from maskedglm.models.results import Results


class MaskedOLS(MaskedModel):
    """
    Linear regression on masked rows, with the arguments of `MaskedLogit`.

    It needs no assumption on the covariates, and identifies the intercept and the confounders too.
    """

    title = "Masked OLS"
    _read_outcome = staticmethod(lambda values, *_: numeric_outcome(values))

    @classmethod
    def from_formula(cls, formula: str, data: Any, sigma: Any = None, **options: Any) -> Self:
        """As `MaskedLogit.from_formula`, for a numeric outcome."""
        refuse_options(options)
        return cls._from_formula(formula, data, sigma)

    def _signal(self) -> tuple[NoisyMoments, list[str]]:
        problem = self.design.problem
        return NoisyMoments(
            problem.moments.select(range(1, len(problem.noise))), problem.noise[1:, 1:], 0
        ), self.design.names

    def fit(self, method: str = "cls", cov_type: str | None = None, **options: Any) -> Results:
        """
        Estimate the coefficients.

        Parameters
        ----------
        method : {"cls", "naive_ls"}
            Corrected for the noise, or not.
        cov_type : {"moments", "sandwich"}, optional
            The default, "moments", is the classical covariance when there is no noise. Masking hides unequal
            variances, so on masked rows the sandwich only estimates the same thing.
        """
        refuse_options(options)
        if method not in ("cls", "naive_ls"):
            raise unknown_name(method, ["cls", "naive_ls"], "method of ols named")
        problem = self.design.problem if method == "cls" else self.design.problem.without_noise()
        cov_type = cov_type or "moments"
        return self._results(corrected_ols(problem, self._rows_for(cov_type)), self._identified(), method, cov_type)


ols = MaskedOLS.from_formula
