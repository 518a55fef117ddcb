"""Linear regression on masked data."""

from typing import Any, Self

from maskedglm.estimators.weighted import Regression, least_squares
from maskedglm.models.base import MaskedModel, refuse_options
from maskedglm.models.design import Points
from maskedglm.models.methods import fit_model
from maskedglm.models.outcome import numeric_outcome
from maskedglm.models.results import Results


class MaskedOLS(MaskedModel):
    """
    Linear regression on a release.

    It needs no assumption on the covariates, and identifies the intercept and the confounders too.

    Parameters
    ----------
    endog, exog, confounders, sigma_x, sigma_y
        As for `MaskedLogit`.
    """

    title, key, form = "Masked OLS", "ols", "linear"
    results_class = Results
    _read_outcome = staticmethod(lambda values, *_: numeric_outcome(values))

    @classmethod
    def from_formula(cls, formula: str, data: Any, sigma: Any = None, **options: Any) -> Self:
        """
        Build a linear model.

        Parameters
        ----------
        formula, data, sigma
            As for `logit`. The outcome is a number, or a factor of two levels.

        Returns
        -------
        MaskedOLS
        """
        refuse_options(options)
        return cls._from_formula(formula, data, sigma)

    def regress(self, points: Points) -> Regression:
        return least_squares(points.outcomes[0], points.basis)

    def fit(self, method: str | None = None, cov_type: str | None = None, **options: Any) -> Results:
        """
        Estimate the coefficients.

        Parameters
        ----------
        method : {"cls", "maxent", "naive_ls"}, optional
            The default corrects for the noise: "cls" on a matrix release, and "maxent" on a Gaussian one.
        cov_type : {"moments", "sandwich"}, optional
            For a matrix release. The default, "moments", is the classical covariance when there is no noise.
            Masking hides unequal variances, so on masked rows the sandwich only estimates the same thing.

        Returns
        -------
        Results
        """
        refuse_options(options)
        return Results(fit_model(self, method, cov_type))


ols = MaskedOLS.from_formula
