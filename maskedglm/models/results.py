"""Fitted models, under statsmodels' names."""

from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults

import maskedglm
from maskedglm.errors import MaskedGLMError, check_positive, unknown_name
from maskedglm.estimators.robust import contrast_range, intercept_range
from maskedglm.models import hypotheses, summary
from maskedglm.models.fit import Fit
from maskedglm.models.methods import METHODS
from maskedglm.models.prediction import prediction_design
from maskedglm.models.records import record_of, record_of_old_pickle
from maskedglm.moments import Array
from maskedglm.reporting.report import Report, Report2


def _undefined(name: str) -> Any:
    def refuse(_: object) -> NoReturn:
        raise AttributeError(
            f"A masked fit has no {name}: its rows are not people, and it maximises no likelihood of them. Compare "
            "models with wald_test or wald_test_terms."
        )

    return property(refuse)


class Results(LikelihoodModelResults):
    """
    A fit to masked data.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        DataFrames, with a column for each class but the base, for `mnlogit`.
    method, cov_type : str
    signal_strength : float
        The number of standard errors between the corrected covariance and a singular one. Under about 3,
        Wald intervals are not to be trusted.
    integration_error : float or None
        For "maxent", a bound on the numerical error of the coefficients, in standard errors.
    event : level or None
        The class whose log odds are modelled, if there are two.
    """

    llf, aic, bic = _undefined("log-likelihood"), _undefined("AIC"), _undefined("BIC")
    resid, fittedvalues = _undefined("residuals"), _undefined("fitted values")

    def __init__(self, fit: Fit) -> None:
        self._fit, model, estimate = fit, fit.model, fit.estimate
        self.model, self._estimate, self.positions = model, estimate, fit.positions
        self.classes = model.design.outcome.classes
        cov = pd.DataFrame(estimate.cov, self._index, self._index)
        super().__init__(model, self._labelled(estimate.params.ravel()), cov, use_t=not self.classes)
        self.method, self.cov_type, self.cautions = fit.method, fit.cov_type, list(fit.cautions)
        self.signal_strength, self.integration_error = fit.signal_strength, estimate.integration_error
        self.event = self.classes[1] if len(self.classes) == 2 else None
        self.nobs = model.nobs
        self.df_model = len(estimate.params) * len(model.design.columns)
        self.df_resid = self.nobs - self.df_model - len(estimate.params)

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self.model.exog_names)

    def _labelled(self, values: Array) -> Any:
        return pd.Series(values, self._index)

    def _constraint_names(self) -> list[str]:
        return list(self._index)

    @cached_property
    def _errors(self) -> Array:
        return np.sqrt(np.diag(self._estimate.cov))

    @cached_property
    def _statistics(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._estimate.params.ravel() / self._errors

    @cached_property
    def _pvalues(self) -> Array:
        lower = -np.abs(self._statistics)
        return 2 * (special.stdtr(self.df_resid, lower) if self.use_t else special.ndtr(lower))

    @property
    def bse(self) -> Any:
        return self._labelled(self._errors)

    @property
    def tvalues(self) -> Any:
        return self._labelled(self._statistics)

    @property
    def pvalues(self) -> Any:
        return self._labelled(self._pvalues)

    @cached_property
    def _plain(self) -> LikelihoodModelResults:
        """The same estimates as flat arrays, for statsmodels' own tests."""
        model = SimpleNamespace(data=SimpleNamespace(cov_names=self._constraint_names()))
        plain = LikelihoodModelResults(model, self._estimate.params.ravel(), self._estimate.cov, use_t=self.use_t)
        plain.df_resid = self.df_resid
        return plain

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """The covariance of the coefficients. The arguments are statsmodels'."""
        if all(value is None for value in (*args, *kwargs.values())):
            return self.normalized_cov_params.copy()
        return self._plain.cov_params(*args, **kwargs)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear constraint, given as text such as "age = 0.1" or as a matrix."""
        return self._plain.t_test(hypotheses.constraints(r_matrix, self._constraint_names()), cov_p, use_t)

    def wald_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Test linear constraints jointly."""
        constraints = hypotheses.constraints(r_matrix, self._constraint_names())
        if cov_p is None and invcov is None:
            constraints = hypotheses.standardised(constraints, self._estimate.cov)
        return self._plain.wald_test(constraints, cov_p, invcov, *args, **{"scalar": True, **kwargs})

    def wald_test_terms(
        self, skip_single: bool = False, extra_constraints: Any = None, combine_terms: Any = None, scalar: bool = True
    ) -> Any:
        """One joint test a term: over all of a factor's levels, and over all classes."""
        terms = ["Intercept", *(":".join(column.term) for column in self.model.design.columns)]
        by_coefficient = [terms[position] for position in self.positions] * len(self._estimate.params)
        return hypotheses.test_terms(self, by_coefficient, skip_single, extra_constraints or [], combine_terms or [])

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise MaskedGLMError(
            "t_test_pairwise is not offered. Pass the differences to t_test, such as 'f[T.b] = f[T.c]'."
        )

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """
        Confidence intervals, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
        method : {"wald", "robust"}
            "robust", for cLS logits, keeps its coverage under weak signal, where it may be (-inf, inf).
        """
        check_positive("alpha", alpha, below=1)
        if method not in ("wald", "robust"):
            raise unknown_name(method, ["wald", "robust"], "interval method")
        quantile = -(special.stdtrit(self.df_resid, alpha / 2) if self.use_t else special.ndtri(alpha / 2))
        if method == "robust":
            return pd.DataFrame(self._robust_ends(quantile), self._index)
        ends = self._estimate.params.reshape(-1, 1) + np.outer(self._errors, [-quantile, quantile])
        return pd.DataFrame(ends, self._index)

    def _robust_ends(self, quantile: float) -> list[tuple[float, float]]:
        if self.method != "cls" or not self.classes:
            raise MaskedGLMError(
                "Robust intervals exist for logit and mnlogit with method='cls'. Use Wald intervals here."
            )
        noisy, params = self.model.design.noisy, self._estimate.params
        contrasts, errors = np.eye(len(self.model.design.columns)), self._errors.reshape(params.shape)
        return [
            contrast_range(noisy, k, contrasts[position - 1], quantile)
            if position
            else intercept_range(noisy, k, params[k, 0], errors[k, 0], quantile)
            for k in range(len(params))
            for position in self.positions
        ]

    def summary_frame(self, alpha: float = 0.05, interval: str = "wald") -> pd.DataFrame:
        """A row a coefficient: `estimate`, `std_error`, `statistic`, `pvalue`, `lower` and `upper`."""
        ends = self.conf_int(alpha, interval).to_numpy().T
        columns = [self._estimate.params.ravel(), self._errors, self._statistics, self._pvalues, *ends]
        names = ["estimate", "std_error", "statistic", "pvalue", "lower", "upper"]
        return pd.DataFrame(dict(zip(names, columns, strict=True)), self._index)

    def odds_ratios(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """`odds_ratio`, `lower`, `upper` and `pvalue`. The intercept's row holds the baseline odds."""
        if not self.classes:
            raise MaskedGLMError("A linear model has no odds ratios. Use params and conf_int().")
        table = self.summary_frame(alpha, method).rename(columns={"estimate": "odds_ratio"})
        with np.errstate(over="ignore"):
            return np.exp(table[["odds_ratio", "lower", "upper"]]).assign(pvalue=table["pvalue"])

    def predict(self, exog: Any = None, transform: bool = True, which: str = "mean") -> Any:
        """
        Probabilities, or means for `ols`, on rows of raw values. `which="linear"` gives log odds.

        `exog` has the raw table's columns. For a model built from arrays, or with `transform=False`, it may be
        a matrix of the regressors.
        """
        matrix, index = self._prediction_design(exog, transform)
        predicted = self.model.predict(self.params, matrix, which)
        if index is None:
            return predicted
        if predicted.ndim == 1:
            return pd.Series(predicted, index)
        return pd.DataFrame(predicted, index, self.classes[-predicted.shape[1] :])

    def prediction_errors(self, exog: Any, which: str = "mean") -> pd.Series:
        """The standard errors of `predict`, by the delta method, for `logit` and `ols`."""
        if self.params.ndim > 1:
            raise MaskedGLMError("Standard errors of predictions are offered for two classes or a number only.")
        matrix, index = self._prediction_design(exog, True)
        errors = np.sqrt(np.sum(matrix @ self._estimate.cov * matrix, axis=1))
        predicted = self.model.predict(self.params, matrix, which)
        return pd.Series(errors * predicted * (1 - predicted) if self.classes and which == "mean" else errors, index)

    def _prediction_design(self, exog: Any, transform: bool) -> tuple[Array, pd.Index | None]:
        if len(self.positions) <= len(self.model.design.columns):
            raise MaskedGLMError(
                "This fit has no intercept or confounder coefficients, so it cannot predict. Write '+' for '|', or "
                "use fit(method='maxent')."
            )
        return prediction_design(self.model.design, exog, transform)

    def summary(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        interval: str = "wald",
    ) -> Report:
        """The fit as a table, with `as_text`, `as_html`, `as_latex` and `as_csv`. `interval` may be "robust"."""
        return self._report(yname, xname, title, alpha, interval)

    def summary2(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
        *,
        interval: str = "wald",
    ) -> Report2:
        """The same, with its tables as DataFrames."""
        return Report2(self._report(yname, xname, title, alpha, interval, float_format))

    def _report(
        self, yname: str | None, xname: Any, title: str | None, alpha: float, interval: str, style: str | None = None
    ) -> Report:
        table, letter = self.summary_frame(alpha, interval), "t" if self.use_t else "z"
        return summary.report(self._fit, table, letter, yname, xname, title, alpha, interval, style)

    def plot(self, alpha: float = 0.05, method: str = "wald", ax: Any = None) -> Any:
        """Draw the odds ratios, or the coefficients of `ols`, with their intervals. Returns the figure."""
        from maskedglm.reporting.forest import forest_plot

        table = self.summary_frame(alpha, method)
        if isinstance(table.index, pd.MultiIndex):
            series = {f"{level} vs {self.classes[0]}": table.xs(level, level=0) for level in self.classes[1:]}
        else:
            series = {"": table}
        event = "" if self.event is None else f" = {self.event}"
        title = f"{self.model.endog_names}{event}, by {METHODS[self.method].label}"
        weak = ", weak signal" if any(caution.kind == "weak_signal" for caution in self.cautions) else ""
        kind = "robust" if method == "robust" else "Wald"
        return forest_plot(series, title + weak, f"{100 * (1 - alpha):g}% {kind} interval", bool(self.classes), ax)

    def remove_data(self) -> None:
        """Drop the masked rows. Everything else keeps working, since it needs only the moments."""
        self.model = self.model.reporting(self.positions, keep_rows=False)
        self._fit = replace(self._fit, model=self.model)

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle names only this public function, so the classes behind it are free to change.
        return maskedglm.restore_fit, (record_of(self._fit),)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only the pickles of version 0.1 come this way."""
        self.__dict__.update(vars(maskedglm.restore_fit(record_of_old_pickle(state))))

    def __repr__(self) -> str:
        return f"<{self.model.title} results: {self.model.formula or self.model.endog_names}, by {self.method}>"


class MultinomialResults(Results):
    """Results shaped like statsmodels' MNLogit, with classes named rather than numbered."""

    @cached_property
    def _index(self) -> pd.Index:
        return pd.MultiIndex.from_product(
            [self.classes[1:], self.model.exog_names], names=[self.model.endog_names, None]
        )

    def _labelled(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values.reshape(len(self.classes) - 1, -1).T, self.model.exog_names, self.classes[1:])

    def _constraint_names(self) -> list[str]:
        return [f"y{level}_{name}" for level, name in self._index]


def __getattr__(name: str) -> Any:
    if name == "load":  # It was here in version 0.1.
        return maskedglm.load
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
