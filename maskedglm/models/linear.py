"""Linear regression on masked data."""

from typing import Any, Self

from maskedglm.models.base import MaskedModel, refuse_options
from maskedglm.models.methods import fit_model
from maskedglm.models.outcome import numeric_outcome
from maskedglm.models.results import Results


class MaskedOLS(MaskedModel):
    """
    Linear regression on masked rows, with the arguments of `MaskedLogit`.

    It needs no assumption on the covariates, and identifies the intercept and the confounders too.
    """

    title, key, form = "Masked OLS", "ols", "linear"
    results_class = Results
    _read_outcome = staticmethod(lambda values, *_: numeric_outcome(values))

    @classmethod
    def from_formula(cls, formula: str, data: Any, sigma: Any = None, **options: Any) -> Self:
        """As `MaskedLogit.from_formula`, for a numeric outcome."""
        refuse_options(options)
        return cls._from_formula(formula, data, sigma)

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
        return Results(fit_model(self, method, cov_type))


ols = MaskedOLS.from_formula
