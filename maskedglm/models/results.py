"""Fitted models."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

import maskedglm
from maskedglm.errors import MaskedGLMError
from maskedglm.models import summary
from maskedglm.models.coefficient_rows import coefficient_rows
from maskedglm.models.effects import Effects
from maskedglm.models.labels import Naming, outcome_name
from maskedglm.models.methods import METHODS
from maskedglm.models.methods_text import methods_text
from maskedglm.models.records import record_of, record_of_old_pickle
from maskedglm.moments import Array
from maskedglm.reporting.report import Report, Report2


class Results(Effects):
    """
    A fit to a release, with the members of a statsmodels fit. Those that need people's rows refuse.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        DataFrames, with a column for each class but the base, for `mnlogit`.
    nobs : int
        The complete rows: an estimate, on a Gaussian release.
    method, cov_type : str
    cautions : list of str
        The doubts that the fit has warned of. Each has a `kind`.
    signal_strength : float
        The number of standard errors between the corrected covariance and a singular one. Under about 3,
        Wald intervals are not to be trusted.
    integration_error : float or None
        For "maxent", the numerical error of the coefficients, in standard errors.
    event : level or None
        The class that is modelled, if there are two.
    """

    def summary(
        self,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        interval: str = "wald",
    ) -> Report:
        """
        The fit as a table.

        Parameters
        ----------
        yname, xname, title, alpha
            As in statsmodels.
        interval : {"wald", "robust"}

        Returns
        -------
        Summary
            With `as_text`, `as_html`, `as_latex` and `as_csv`.
        """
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
        """
        The fit as a table whose parts are DataFrames.

        Parameters
        ----------
        yname, xname, title, alpha, float_format
            As in statsmodels.
        interval : {"wald", "robust"}

        Returns
        -------
        Summary
            With the DataFrames in `tables`.
        """
        return Report2(self._report(yname, xname, title, alpha, interval, float_format))

    def _report(
        self, yname: str | None, xname: Any, title: str | None, alpha: float, interval: str, style: str | None = None
    ) -> Report:
        table, letter = self.summary_frame(alpha, interval), "t" if self.use_t else "z"
        return summary.report(self._fit, table, letter, yname, xname, title, alpha, interval, style)

    def plot(
        self,
        alpha: float = 0.05,
        method: str = "wald",
        ax: Any = None,
        *,
        labels: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> Any:
        """
        Draw a forest plot: of ratios for the logit and log links, and of coefficients for any other.

        Parameters
        ----------
        alpha : float
        method : {"wald", "robust"}
        ax : Axes, optional
        labels, units : dict, optional
            By variable, text to show in place of the release's own.

        Returns
        -------
        Figure
        """
        from maskedglm.reporting.forest import forest_plot

        design, ratio = self.model.design, self.model.ratio
        naming = Naming.of([design.measurement.schema], labels, units)
        series = coefficient_rows(self._fit, self.summary_frame(alpha, method), naming, intercept=False)
        title = next(iter(series)) if len(series) == 1 else outcome_name(design, naming)
        if len(series) > 1:
            series = dict(zip([f"{k} vs {self.classes[0]}" for k in self.classes[1:]], series.values(), strict=True))
        weak = ", weak signal" if any(caution.kind == "weak_signal" for caution in self.cautions) else ""
        title += f", by {METHODS[self.method].label}{weak}"
        interval = f"{100 * (1 - alpha):g}% {'robust interval' if method == 'robust' else 'CI'}"
        return forest_plot(series, title, interval, ratio is not None, ax, measure=ratio)

    def methods_text(self, *, labels: Mapping[str, str] | None = None, units: Mapping[str, str] | None = None) -> str:
        """
        A paragraph for a paper's methods section: the mechanism, ε and δ, the estimator, its assumptions and sources.

        Parameters
        ----------
        labels, units : dict, optional
            By variable, text to show in place of the release's own.

        Returns
        -------
        str
        """
        return methods_text(self._fit, Naming.of([self.model.design.measurement.schema], labels, units))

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

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class MultinomialResults(Results):
    """Results shaped like statsmodels' MNLogit, with classes named rather than numbered."""

    @cached_property
    def _index(self) -> pd.Index:
        return pd.MultiIndex.from_product(
            [self.classes[1:], self.model.exog_names], names=[self.model.endog_names, None]
        )

    def _labelled(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values.reshape(len(self.classes) - 1, -1).T, self.model.exog_names, self.classes[1:])

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """As for two classes, by class and coefficient."""
        # This is the last thing that summary_col asks for, before it fails on a table of coefficients.
        if sys._getframe(1).f_globals.get("__name__") == "statsmodels.iolib.summary2":
            raise MaskedGLMError("statsmodels' summary_col takes one column of coefficients a fit. Use model_table().")
        return super().conf_int(alpha, method)

    def _constraint_names(self) -> list[str]:
        return [f"y{level}_{name}" for level, name in self._index]


def __getattr__(name: str) -> Any:
    if name == "load":  # It was here in version 0.1.
        return maskedglm.load
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
