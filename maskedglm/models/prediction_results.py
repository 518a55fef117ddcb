"""Predictions with their intervals, under statsmodels' names."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from maskedglm.errors import MaskedGLMError, check_positive
from maskedglm.models.fit import Fit
from maskedglm.models.goodness import dispersion
from maskedglm.moments import Array

# statsmodels heads this table differently for each kind of model.
_DISCRETE_HEADINGS = ["predicted", "se", "ci_lower", "ci_upper"]
_HEADINGS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]


@dataclass(frozen=True, eq=False, repr=False)
class Predictions:
    """
    The result of `Results.get_prediction`.

    Attributes
    ----------
    predicted, se : ndarray
        Also as `predicted_mean` and `se_mean`.
    """

    fit: Fit
    linear: Array
    linear_errors: Array
    which: str
    row_labels: pd.Index | None

    @property
    def predicted(self) -> Array:
        return self.linear if self.which == "linear" else self.fit.model.mean_of(self.linear)

    @property
    def se(self) -> Array:
        return self.linear_errors * (1 if self.which == "linear" else np.abs(self.fit.model.slope_of(self.linear)))

    predicted_mean, se_mean = predicted, se

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Found for the linear predictor, and carried through the link. `obs`, for `ols`, covers a new person."""
        check_positive("alpha", alpha, below=1)
        model, errors, quantile = self.fit.model, self.linear_errors, special.ndtri(alpha / 2)
        if not isinstance(obs, bool) or (obs and model.form != "linear"):
            raise MaskedGLMError("obs is True or False, and True only for ols. Give the level as alpha=.")
        if model.form == "linear":
            quantile = special.stdtrit(self.fit.nobs - len(self.fit.positions), alpha / 2)
            errors = np.sqrt(errors**2 + dispersion(self.fit)) if obs else errors
        ends = self.linear[:, None] + np.outer(errors, [quantile, -quantile])
        return ends if self.which == "linear" else np.sort(model.mean_of(ends), axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The prediction, its standard error and its interval, a row for each."""
        columns = np.column_stack([self.predicted, self.se, self.conf_int(alpha=alpha)])
        table = pd.DataFrame(
            columns, self.row_labels, _DISCRETE_HEADINGS if self.fit.model.key == "logit" else _HEADINGS
        )
        if self.fit.model.form == "linear":
            table[["obs_ci_lower", "obs_ci_upper"]] = self.conf_int(True, alpha)
        return table

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str:
        return self.summary_frame().to_html()
