"""Generalised linear models on a release."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.weighted import LinkRangeError, Regression, generalised_linear
from maskedglm.expressions.interpreter import Value
from maskedglm.models.base import MaskedModel, refuse_options
from maskedglm.models.design import Points
from maskedglm.models.families import MEAN_RANGES, family_name, link_name, resolve_family
from maskedglm.models.methods import fit_model
from maskedglm.models.outcome import Outcome, binary_outcome, is_two_valued, numeric_outcome
from maskedglm.models.results import Results
from maskedglm.moments import Array
from maskedglm.schema.schema import Schema
from maskedglm.tables.table import Level


class MaskedGLM(MaskedModel):
    """
    A generalised linear model, with sandwich standard errors. `glm` builds one from a formula.

    Parameters
    ----------
    endog, exog, confounders, sigma_x, sigma_y
        As for `MaskedLogit`.
    family, link
        As for `glm`.
    """

    title, key = "Masked GLM", "glm"
    results_class = Results

    def __init__(
        self, endog: Any, exog: Any, confounders: Any = None, *, family: Any = None, link: Any = None, **options: Any
    ) -> None:
        self._set_family(family, link)
        super().__init__(endog, exog, confounders, **options)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        family: Any = None,
        sigma: Any = None,
        *,
        link: Any = None,
        event: Level | None = None,
        **options: Any,
    ) -> Self:
        """
        Build a generalised linear model from 'outcome ~ covariates | confounders'.

        Parameters
        ----------
        formula : str
        data : Release or path
        family : statsmodels family or {"binomial", "poisson", "gaussian", "gamma"}, optional
            Gaussian by default, as in statsmodels. Poisson on an outcome of two levels gives risk ratios.
        sigma : float or dict, optional
            As for `logit`.
        link : statsmodels link or str, optional
            For a family given by name: "logit", "probit", "cloglog", "loglog", "cauchit", "log", "identity",
            "inverse" or "sqrt".
        event : optional
            For an outcome of two levels, the one to model. The default is its second: 1, True or "Yes".

        Returns
        -------
        MaskedGLM

        Examples
        --------
        >>> import maskedglm as mg
        >>> raw, levels = mg.datasets.nhanes(), mg.datasets.NHANES_LEVELS
        >>> declared = {"columns": [*levels, "age"], "bounds": {"age": (18, 80)}, "levels": levels}
        >>> release = mg.mask(raw, **declared, epsilon=1, mechanism="gaussian")
        >>> fit = mg.glm("hypertension ~ I(age / 10) + gender", release, family="poisson").fit()
        >>> list(fit.risk_ratios().columns)
        ['risk_ratio', 'lower', 'upper', 'pvalue']
        """
        refuse_options(options)
        model = cls.__new__(cls)
        model._set_family(family, link)
        return model._set_up_formula(formula, data, sigma, event)

    def _set_family(self, family: Any, link: Any) -> None:
        self.family = resolve_family(family, link)
        self.family_name, self.link_name = family_name(self.family), link_name(self.family.link)
        self.form = "logistic" if self.link_name == "logit" else "generalised"

    def _read_outcome(self, values: Mapping[str, Value], schema: Schema, event: Level | None, /) -> Outcome:
        if self.family_name == "binomial" or (self.family_name == "poisson" and is_two_valued(values)):
            outcome = binary_outcome(values, schema, event)
        elif event is not None:
            raise MaskedGLMError(f"event does not apply to a {self.family_name} model of a number. Leave it out.")
        else:
            outcome = numeric_outcome(values)
        on_logs = (
            "risk ratio" if outcome.classes else "rate ratio" if self.family_name == "poisson" else "ratio of means"
        )
        self.ratio = {"logit": "odds ratio", "log": on_logs}.get(self.link_name)
        return outcome

    def choices(self) -> dict[str, Any]:
        return {"family": self.family_name, "link": self.link_name}

    def mean_of(self, linear: Array) -> Array:
        return self.family.link.inverse(linear)

    def slope_of(self, linear: Array) -> Array:
        return self.family.link.inverse_deriv(linear)

    def variance_of(self, mean: Array) -> Array:
        return self.family.variance(mean)

    def regress(self, points: Points) -> Regression:
        outcome, name, allowed = points.outcomes[0], self.design.outcome.name, MEAN_RANGES[self.family_name]
        if outcome.min() < allowed[0]:
            raise MaskedGLMError(
                f"The {self.family_name} family needs an outcome of 0 or more, and the release lets {name} reach "
                f"{outcome.min():.4g}. Use the Gaussian family, or a release whose bounds start at 0 or above."
            )
        try:
            with np.errstate(divide="ignore"):
                return generalised_linear(outcome, points.basis, self.family, allowed)
        except LinkRangeError:
            cure = "family='poisson', which gives risk ratios" if self.link_name == "log" else "the log link"
            if (self.family_name, self.link_name) == ("binomial", "identity"):
                cure = "ols, which gives risk differences, or adjusted_risks() of a logit"
            raise MaskedGLMError(
                f"The {self.link_name} link does not fit: at some corner of the release's bounds, the mean of {name} "
                f"would leave the {self.family_name} family's range. Use {cure}."
            ) from None

    def fit(
        self, method: str | None = None, cov_type: str | None = None, *, disp: bool = False, **options: Any
    ) -> Results:
        """
        Estimate the coefficients.

        Parameters
        ----------
        method : str, optional
            "maxent" by default. The binomial family with the logit link takes all of `logit`'s methods.
        cov_type : {"sandwich"}, optional
            "HC0", its name in statsmodels, is taken too.
        disp : bool
            Accepted as in statsmodels. Nothing is printed.

        Returns
        -------
        Results
        """
        refuse_options(options)
        return Results(fit_model(self, method or "maxent", "sandwich" if cov_type == "HC0" else cov_type))


glm = MaskedGLM.from_formula
