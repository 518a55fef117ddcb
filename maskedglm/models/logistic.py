"""Logistic regression on masked data, for two classes or more."""

from typing import Any, Self

import numpy as np
from scipy.special import expit

from maskedglm.estimators.weighted import Regression, multinomial
from maskedglm.mechanisms.matrix.rows import Rows
from maskedglm.models.base import MaskedModel, refuse_options
from maskedglm.models.checks import outcome_variance_caution
from maskedglm.models.closed_forms import identified_by_cls
from maskedglm.models.design import Design, Points
from maskedglm.models.methods import fit_model
from maskedglm.models.outcome import binary_outcome, class_outcome
from maskedglm.models.results import MultinomialResults, Results
from maskedglm.moments import Array
from maskedglm.tables.table import Level


class _LogisticModel(MaskedModel):
    form, ratio = "logistic", "odds ratio"
    results_class = Results

    def _set_up(self, design: Design, rows: Rows | None) -> None:
        super()._set_up(design, rows)
        if design.affine is not None:
            outcome_variance_caution(design)  # It refuses an outcome that was not 0/1.

    def identified(self) -> list[int]:
        return identified_by_cls(self.design) if self.design.affine else super().identified()

    def regress(self, points: Points) -> Regression:
        return multinomial(points.outcomes, points.basis)

    def fit(
        self, method: str | None = None, cov_type: str | None = None, *, disp: bool = False, **options: Any
    ) -> Results:
        """
        Estimate the log odds ratios.

        Parameters
        ----------
        method : {"cls", "maxent", "naive_ls", "naive_mle"}, optional
            The default is "cls" on a matrix release, and "maxent" on a Gaussian one.
            "cls", corrected least squares, takes the covariates to be normal within each class. "maxent" uses
            their ranges and levels instead, and also gives the intercept and the confounders' coefficients.
            The naive methods ignore the noise, are baselines only, and need masked rows.
        cov_type : {"sandwich", "moments"}, optional
            For "cls" and "naive_ls" on a matrix release. The default is the sandwich, or "moments" if the release
            has no rows.
        disp : bool
            Accepted as in statsmodels. Nothing is printed.

        Returns
        -------
        Results
        """
        refuse_options(options)
        return self.results_class(fit_model(self, method, cov_type))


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

    title, key = "Masked Logit", "logit"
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

        Returns
        -------
        MaskedLogit

        Examples
        --------
        >>> import maskedglm as mg
        >>> raw, levels = mg.datasets.nhanes(), mg.datasets.NHANES_LEVELS
        >>> declared = {"columns": [*levels, "age"], "bounds": {"age": (18, 80)}, "levels": levels}
        >>> release = mg.mask(raw, **declared, epsilon=1, mechanism="gaussian")
        >>> fit = mg.logit("hypertension ~ age + race | gender", release).fit()
        >>> bool(1.03 < fit.odds_ratios().loc["age", "odds_ratio"] < 1.09)
        True
        """
        refuse_options(options)
        return cls._from_formula(formula, data, sigma, event)

    def mean_of(self, linear: Array) -> Array:
        return expit(linear)

    def slope_of(self, linear: Array) -> Array:
        return expit(linear) * expit(-linear)


class MaskedMNLogit(_LogisticModel):
    """
    Multinomial logistic regression on masked rows.

    Parameters
    ----------
    endog : array_like, shape (n, J − 1)
        The masked indicators of every class but the base.
    exog, confounders, sigma_x, sigma_y
        As for `MaskedLogit`.
    """

    title, key = "Masked MNLogit", "mnlogit"
    results_class, has_many_classes = MultinomialResults, True
    _read_outcome = staticmethod(class_outcome)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, sigma: Any = None, *, base: Level | None = None, **options: Any
    ) -> Self:
        """
        Build a model of three classes or more.

        Parameters
        ----------
        formula, data, sigma
            As for `logit`.
        base : optional
            The class that the others are set against; the first by default.

        Returns
        -------
        MaskedMNLogit
        """
        refuse_options(options)
        return cls._from_formula(formula, data, sigma, base)

    def mean_of(self, linear: Array) -> Array:
        logits = np.column_stack([np.zeros(len(linear)), linear])
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)


logit = MaskedLogit.from_formula
mnlogit = MaskedMNLogit.from_formula
