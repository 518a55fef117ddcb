"""What the masked models share: being built from a formula or from arrays."""

import copy
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from statsmodels.base.model import Model

from maskedglm.errors import MaskedGLMError, unknown_name
from maskedglm.estimators.weighted import Regression
from maskedglm.expressions.coding import CodedColumn
from maskedglm.expressions.interpreter import Factor, Value
from maskedglm.expressions.syntax import NO_RATE_MODEL, Formula, parse_formula
from maskedglm.mechanisms.matrix.rows import Rows
from maskedglm.models.arrays import name_arrays
from maskedglm.models.checks import check_design
from maskedglm.models.design import Design, Points, formula_values
from maskedglm.models.outcome import Outcome
from maskedglm.models.prediction import NO_INTERCEPT_TO_PREDICT, NO_ROWS_TO_PREDICT
from maskedglm.moments import Array
from maskedglm.release.files.reading import claims_to_be_release
from maskedglm.release.masked_table import from_masked_table, variable_names
from maskedglm.release.release import Release, read_release
from maskedglm.schema.schema import Schema
from maskedglm.tables.opening import as_table, existing_file
from maskedglm.tables.table import Level


def resolve(formula: str, data: Any, sigma: Any) -> tuple[Formula, Release]:
    """Parse the formula, and find or make the release that it is about."""
    if isinstance(data, str | os.PathLike) and (sigma is None or claims_to_be_release(existing_file(data))):
        data = read_release(data)
    if isinstance(data, Release):
        if sigma is not None:
            raise MaskedGLMError("A release states its own noise. Leave sigma out.")
        return parse_formula(formula, [n for n, v in data.measurement.schema.variables.items() if v.released]), data
    table = as_table(data)
    parsed = parse_formula(formula, variable_names(table))
    if not (names := parsed.names):
        raise MaskedGLMError("The formula names no column.")
    return parsed, from_masked_table(table, names, sigma)


def refuse_options(options: Mapping[str, Any]) -> None:
    name = next((name for name, value in options.items() if value is not None), None)
    if name is None:
        return
    if name == "subset":
        raise MaskedGLMError(
            "subset cannot be used: a release holds no person's row, so no rows stand for a subgroup. The holder can "
            "mask the subgroup, or release interactions with mask(..., terms=[...])."
        )
    if "weights" in name:
        raise MaskedGLMError(
            f"{name} cannot be used: a release holds no person's row, so there is no weight to apply, and every "
            "estimate is unweighted. Fit without weights, and adjust for the design variables after '|'."
        )
    if name in ("offset", "exposure"):
        raise MaskedGLMError(f"{name} cannot be used. {NO_RATE_MODEL}")
    raise MaskedGLMError(f"The option {name} does not apply to a model of masked data. Leave it out.")


class MaskedModel(Model):
    """
    A statsmodels model of masked columns.

    `endog` and `exog` are built only if they are read: fitting needs the moments and one pass at most.
    """

    title: str
    # The model's name in a saved fit.
    key: ClassVar[str]
    # Which entries of the table of methods serve it.
    form: str
    # What the exponential of a slope is, such as "odds ratio"; None if it is nothing.
    ratio: str | None = None
    has_many_classes: ClassVar[bool] = False

    def _read_outcome(self, values: Mapping[str, Value], schema: Schema, level: Level | None, /) -> Outcome:
        """From the formula's left side, and the event or base class that the user chose, if any."""
        raise NotImplementedError

    def __init__(
        self,
        endog: Any,
        exog: Any,
        confounders: Any = None,
        *,
        sigma_x: Any = None,
        sigma_y: Any = None,
        **options: Any,
    ) -> None:
        refuse_options(options)
        named = name_arrays(endog, exog, confounders, sigma_x, sigma_y)
        self._set_up_columns(named.release, named.outcomes, named.confounders)

    def _set_up_columns(self, release: Release, outcomes: Sequence[str], confounders: Sequence[str]) -> None:
        """Every variable of the release that is not an outcome is a regressor."""
        measurement = release.measurement
        variables = measurement.schema.variables
        values: dict[str, Value] = {
            name: Factor.of(variables[name]) if variables[name].kind == "factor" else variables[name].polynomials[0]
            for name in variables
        }
        columns = [
            CodedColumn((column.source,), ((column.name, ""),), column.polynomial)
            for column in measurement.schema.columns
            if column.source not in outcomes
        ]
        adjusted = tuple((name,) for name in confounders)
        outcome = self._read_outcome({name: values[name] for name in outcomes}, measurement.schema, None)
        self._set_up(Design(measurement, outcome, columns, adjusted, None, values), release.rows)

    @classmethod
    def _from_formula(cls, formula: str, data: Any, sigma: Any, level: Level | None = None) -> Self:
        return cls.__new__(cls)._set_up_formula(formula, data, sigma, level)

    def _set_up_formula(self, formula: str, data: Any, sigma: Any, level: Level | None) -> Self:
        parsed, release = resolve(formula, data, sigma)
        values = formula_values(parsed, release.measurement)
        left = {code: values[code] for code in parsed.outcomes}
        outcome = self._read_outcome(left, release.measurement.schema, level)
        self._set_up(Design.of(parsed, release.measurement, outcome, values), release.rows)
        return self

    def _set_up(self, design: Design, rows: Rows | None) -> None:
        check_design(design)
        self.design, self.rows = design, rows
        self.formula = design.formula.text if design.formula else None
        self._reported = self.identified()
        names = self._names(self._reported)
        super().__init__(np.empty(0), np.empty((0, len(names))), hasconst=False)
        del self.endog, self.exog
        self.data.endog = self.data.exog = self.data.orig_endog = self.data.orig_exog = None
        self.data.ynames, self.data.xnames = design.outcome.name, names
        self.k_constant = 1

    @property
    def nobs(self) -> int:
        """The rows that are complete in the model's variables: an estimate, if the release kept incomplete ones."""
        return self.design.measurement.nobs if self.design.affine else round(self.design.points.law.nobs)

    def identified(self) -> list[int]:
        """The positions, in (intercept, regressors), of the coefficients that the default method gives."""
        return list(range(1 + len(self.design.columns)))

    def _names(self, positions: Sequence[int]) -> list[str]:
        names = ["Intercept", *self.design.names]
        return [names[position] for position in positions]

    @cached_property
    def endog(self) -> Array | None:
        if self.rows is None:
            return None
        outcomes = self.design.masked_columns(self.rows)[:, : self.design.noisy.outcomes]
        return outcomes[:, 0] if outcomes.shape[1] == 1 else outcomes

    @cached_property
    def exog(self) -> Array | None:
        if self.rows is None:
            return None
        regressors = self.design.masked_columns(self.rows)[:, self.design.noisy.outcomes :]
        return np.column_stack([np.ones(self.nobs), regressors])[:, self._reported]

    def reporting(self, positions: list[int], *, keep_rows: bool = True) -> Self:
        """This model, or a copy whose `exog_names` are those coefficients."""
        if positions == self._reported and keep_rows:
            return self
        model = copy.copy(self)
        model.data, model._reported = copy.copy(self.data), positions
        model.data._cache = {"ynames": self.endog_names, "xnames": self._names(positions)}
        model.rows = self.rows if keep_rows else None
        for name in ("endog", "exog"):
            model.__dict__.pop(name, None)
        return model

    def predict(self, params: Any, exog: Any = None, which: str = "mean") -> Array:
        """
        The prediction of some coefficients.

        Parameters
        ----------
        params : array_like
        exog : array_like
            A design matrix, with a constant and every regressor.
        which : {"mean", "linear"}

        Returns
        -------
        ndarray
        """
        if exog is None:
            raise MaskedGLMError(NO_ROWS_TO_PREDICT)
        if len(params) <= len(self.design.columns):
            raise MaskedGLMError(NO_INTERCEPT_TO_PREDICT)
        if which not in ("mean", "linear"):
            raise unknown_name(which, ["mean", "linear"], "kind of prediction")
        matrix = np.asarray(exog, dtype=float)
        if matrix.shape[-1:] != (len(params),):
            raise MaskedGLMError(f"The design matrix must have {len(params)} columns, the first of them ones.")
        linear = matrix @ np.asarray(params)
        return linear if which == "linear" else self.mean_of(linear)

    def mean_of(self, linear: Array) -> Array:
        """The inverse of the link."""
        return linear

    def choices(self) -> dict[str, Any]:
        """The arguments, beyond the formula and its classes, that build this model again."""
        return {}

    def slope_of(self, linear: Array) -> Array:
        """The derivative of `mean_of`."""
        return np.ones_like(linear)

    def variance_of(self, mean: Array) -> Array:
        """The variance of a numeric outcome, but for its dispersion."""
        return np.ones_like(mean)

    def regress(self, points: Points) -> Regression:
        """The ordinary fit to weighted points."""
        raise NotImplementedError
