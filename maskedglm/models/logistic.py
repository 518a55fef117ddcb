"""Logistic regression on masked data, for two classes or more."""

from typing import Any, Self

import numpy as np
from scipy.special import expit

from maskedglm.errors import DataWarning, MaskedGLMError, WeakSignalWarning, unknown_name, warn
from maskedglm.estimators.cls import corrected_least_squares, has_intercept
from maskedglm.estimators.naive import naive_mle
from maskedglm.mechanisms.matrix.rows import Rows
from maskedglm.models.base import MaskedModel, refuse_options
from maskedglm.models.checks import outcome_variance_note
from maskedglm.models.design import Design
from maskedglm.models.outcome import binary_outcome, class_outcome
from maskedglm.models.results import MultinomialResults, Results
from maskedglm.moments import Array
from maskedglm.tables.table import Level

METHODS = ("cls", "maxent", "naive_ls", "naive_mle")


class _LogisticModel(MaskedModel):
    def _set_up(self, design: Design, rows: Rows | None) -> None:
        super()._set_up(design, rows)
        self._doubt = outcome_variance_note(design)

    def _identified(self) -> list[int]:
        design = self.design
        covariates = [k for k, column in enumerate(design.columns, 1) if column.term not in design.confounders]
        return covariates if design.confounders or not has_intercept(design.problem) else [0, *covariates]

    def fit(self, method: str = "cls", cov_type: str | None = None, *, disp: bool = False, **options: Any) -> Results:
        """
        Estimate the log odds ratios.

        Parameters
        ----------
        method : {"cls", "maxent", "naive_ls", "naive_mle"}
            "cls", corrected least squares, takes the covariates to be normal within each class. "maxent" uses
            their ranges and levels instead, and also gives the intercept and the confounders' coefficients.
            The naive methods ignore the noise, and are baselines only.
        cov_type : {"sandwich", "moments"}, optional
            For "cls" and "naive_ls". The default is the sandwich, or "moments" if the release has no rows.
        disp : bool
            Accepted as in statsmodels. Nothing is printed.
        """
        refuse_options(options)
        if method not in METHODS:
            raise unknown_name(method, METHODS, "method")
        problem, positions, cautions = self.design.problem, self._identified(), []
        own_covariance = {"maxent": "moments", "naive_mle": "nonrobust"}.get(method)
        if own_covariance and cov_type not in (None, own_covariance):
            raise MaskedGLMError(f"method={method!r} has its own covariance. Leave cov_type out.")
        cov_type = own_covariance or cov_type or ("moments" if self.rows is None else "sandwich")
        if self._doubt:
            cautions.append(self._doubt)
            warn(self._doubt, DataWarning)

        if method == "maxent":
            from maskedglm.models.maxent import fit_maxent

            estimate, doubts = fit_maxent(self.design)
            positions = list(range(estimate.params.shape[1]))
            cautions += doubts
        elif method == "naive_mle":
            estimate = naive_mle(problem, self._row_access("The naive MLE"))
        else:
            corrected = problem if method == "cls" else problem.without_noise()
            estimate = corrected_least_squares(corrected, self._rows_for(cov_type), with_intercept=0 in positions)
        if 0 not in positions and not self.design.confounders:
            cautions.append("The noise has taken a class's share below zero, so there is no intercept. It is too rare.")
            warn(cautions[-1], WeakSignalWarning)
        return self._results(estimate, positions, method, cov_type, cautions)


class MaskedLogit(_LogisticModel):
    """
    Logistic regression on masked rows.

    Parameters
    ----------
    endog : array_like, shape (n,)
        The masked outcome, 0/1 before masking.
    exog : array_like, shape (n, p)
        The masked covariates, without a constant column.
    confounders : array_like, shape (n, q), optional
    sigma_x : float or array_like, shape (p + q,)
        The SD of the noise on the covariates, then the confounders.
    sigma_y : float
    """

    title = "Masked Logit"
    _read_outcome = staticmethod(binary_outcome)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, sigma: Any = None, *, event: Level | None = None, **options: Any
    ) -> Self:
        """
        Build the model from 'outcome ~ covariates | confounders'.

        Parameters
        ----------
        formula : str
        data : Release, DataFrame, Dask DataFrame or path
        sigma : float or dict, optional
            The SD of the noise, for data that are not a release. It is never assumed to be 0.
        event : optional
            The outcome's level to model. The default is its second: 1, True or "Yes".
        """
        refuse_options(options)
        return cls._from_formula(formula, data, sigma, event)

    def _mean(self, linear: Array) -> Array:
        return expit(linear)


class MaskedMNLogit(_LogisticModel):
    """
    Multinomial logistic regression on masked rows.

    The arguments are those of `MaskedLogit`, but `endog` has shape (n, J − 1): the masked indicators of every
    class but the base.
    """

    title = "Masked MNLogit"
    results_class = MultinomialResults
    _read_outcome = staticmethod(class_outcome)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, sigma: Any = None, *, base: Level | None = None, **options: Any
    ) -> Self:
        """As `MaskedLogit.from_formula`. `base` is the class that the others are set against; the first by default."""
        refuse_options(options)
        return cls._from_formula(formula, data, sigma, base)

    def _mean(self, linear: Array) -> Array:
        logits = np.column_stack([np.zeros(len(linear)), linear])
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)


logit = MaskedLogit.from_formula
mnlogit = MaskedMNLogit.from_formula
