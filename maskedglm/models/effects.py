"""What a fit says on the scale of its outcome: ratios, predictions, margins and measures of fit."""

from typing import Any

import numpy as np
import pandas as pd

from maskedglm.errors import MaskedGLMError, unknown_name
from maskedglm.models import goodness
from maskedglm.models.adjusted import AdjustedRisks, adjusted_risks
from maskedglm.models.base import refuse_options
from maskedglm.models.coefficients import Coefficients
from maskedglm.models.margins import MarginalEffects, marginal_effects
from maskedglm.models.prediction import NO_INTERCEPT_TO_PREDICT, prediction_design
from maskedglm.models.prediction_results import Predictions
from maskedglm.moments import Array


class Effects(Coefficients):
    def _ratios(self, name: str, alpha: float, method: str) -> pd.DataFrame:
        table = self.summary_frame(alpha, method).rename(columns={"estimate": name})
        with np.errstate(over="ignore"):
            return np.exp(table[[name, "lower", "upper"]]).assign(pvalue=table["pvalue"])

    def odds_ratios(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """
        The exponentials of a logistic model's coefficients. The intercept's row holds the baseline odds.

        Parameters
        ----------
        alpha : float
        method : {"wald", "robust"}

        Returns
        -------
        DataFrame
            `odds_ratio`, `lower`, `upper` and `pvalue`.
        """
        if self.model.ratio != "odds ratio":
            cure = "risk_ratios()" if self.model.ratio else "params and conf_int()"
            raise MaskedGLMError(f"A model without the logit link has no odds ratios. Use {cure}.")
        return self._ratios("odds_ratio", alpha, method)

    def risk_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        The exponentials of the coefficients of a model with the log link, with sandwich intervals.

        For an outcome that is a number, they are ratios of means. The intercept's row holds the baseline risk.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        DataFrame
            `risk_ratio`, `lower`, `upper` and `pvalue`.
        """
        if self.model.ratio in (None, "odds ratio"):
            raise MaskedGLMError(
                "Only a model with the log link has risk ratios for coefficients. Fit glm(formula, release, "
                "family='poisson'), or use adjusted_risks(variable).ratios()."
            )
        return self._ratios("risk_ratio", alpha, "wald")

    def _prediction_design(self, exog: Any, transform: bool) -> tuple[Array, pd.Index | None]:
        if len(self.positions) <= len(self.model.design.columns):
            raise MaskedGLMError(NO_INTERCEPT_TO_PREDICT)
        return prediction_design(self.model.design, exog, transform)

    def predict(self, exog: Any = None, transform: bool = True, which: str = "mean", **options: Any) -> Any:
        """
        Probabilities, or means, for rows of raw values.

        Parameters
        ----------
        exog : DataFrame or dict
            With the raw table's columns. For a model built from arrays, it may be a matrix of the regressors.
        transform : bool
            If False, `exog` is such a matrix.
        which : {"mean", "linear"}

        Returns
        -------
        Series, DataFrame or ndarray
            For `mnlogit`, with a column for each class.
        """
        refuse_options(options)
        matrix, index = self._prediction_design(exog, transform)
        predicted = self.model.predict(self.params, matrix, which)
        if index is None:
            return predicted
        if predicted.ndim == 1:
            return pd.Series(predicted, index)
        return pd.DataFrame(predicted, index, self.classes[-predicted.shape[1] :])

    def get_prediction(
        self, exog: Any = None, transform: bool = True, which: str = "mean", **options: Any
    ) -> Predictions:
        """
        Predictions with their standard errors and intervals.

        Parameters
        ----------
        exog, transform, which
            As for `predict`.

        Returns
        -------
        Predictions
            With `summary_frame(alpha)`, `conf_int()`, `predicted` and `se`.
        """
        refuse_options(options)
        if self.model.has_many_classes:
            raise MaskedGLMError("Standard errors of predictions are offered for two classes or a number only.")
        if which not in ("mean", "linear"):
            raise unknown_name(which, ["mean", "linear"], "kind of prediction")
        matrix, index = self._prediction_design(exog, transform)
        errors = np.linalg.norm(matrix @ self._estimate.root, axis=1)
        return Predictions(self._fit, matrix @ self._estimate.params[0], errors, which, index)

    def prediction_errors(self, exog: Any, which: str = "mean") -> pd.Series:
        """
        The standard errors of `predict`, with the rows' labels.

        Parameters
        ----------
        exog, which
            As for `predict`.

        Returns
        -------
        Series
        """
        predictions = self.get_prediction(exog, which=which)
        return pd.Series(predictions.se, predictions.row_labels)

    def get_margeff(
        self, at: str = "overall", method: str = "dydx", atexog: Any = None, dummy: bool = False, count: bool = False
    ) -> MarginalEffects:
        """
        The marginal effect of each column, as in statsmodels. Its error includes that of the covariates' law.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
        method : {"dydx", "eyex", "dyex", "eydx"}
        atexog : dict, optional
            Values to hold columns at, by name or by position, where the intercept is 0.
        dummy : bool
            Whether a 0/1 column's effect is the change from 0 to 1, with the other columns as they are.
        count : bool
            Only False: a release does not say which numbers are counts.

        Returns
        -------
        MarginalEffects
            With `summary()`, `summary_frame()`, `margeff` and `margeff_se`.
        """
        return marginal_effects(self._fit, at, method, atexog, dummy, count)

    def adjusted_risks(self, variable: str, values: Any = None, alpha: float = 0.05) -> AdjustedRisks:
        """
        The mean predicted risk, or outcome, if every complete row had each of some values of one variable.

        Parameters
        ----------
        variable : str
            It is set in every term that it enters.
        values : list, optional
            By default, all of a factor's levels, or seven values across the bulk of a number.
        alpha : float

        Returns
        -------
        AdjustedRisks
            With `table`, `differences()`, `ratios()`, `summary()` and `plot()`.
        """
        return adjusted_risks(self._fit, variable, values, alpha)

    @property
    def auc(self) -> float:
        """The area under the ROC curve, among the complete rows."""
        return float(goodness.auc(self._fit).values[0])

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo-R², among the complete rows."""
        return float(goodness.pseudo_r_squared(self._fit).values[0])

    @property
    def rsquared(self) -> float:
        """The share of a numeric outcome's variance that the model explains."""
        return float(goodness.r_squared(self._fit).values[0])

    def fit_statistics(self, alpha: float = 0.05) -> pd.DataFrame:
        """
        Those of `auc`, `prsquared` and `rsquared` that the model has, with their uncertainty.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        DataFrame
            `estimate`, `std_err`, `lower` and `upper`.
        """
        return goodness.fit_statistics(self._fit, alpha)
