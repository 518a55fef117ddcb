"""What the masked models share: being built from a formula or from arrays."""

import copy
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from statsmodels.base.model import Model

from maskedglm.errors import MaskedGLMError, unknown_name
from maskedglm.expressions.coding import CodedColumn
from maskedglm.expressions.interpreter import Factor, Value
from maskedglm.expressions.syntax import Formula, names_in, parse_formula
from maskedglm.mechanisms.matrix.rows import Rows
from maskedglm.models.arrays import name_arrays
from maskedglm.models.checks import check_design
from maskedglm.models.design import Design, formula_values
from maskedglm.models.outcome import Outcome
from maskedglm.models.prediction import NO_ROWS_TO_PREDICT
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
    names = dict.fromkeys(name for code in parsed.codes for name in names_in(code))
    if not names:
        raise MaskedGLMError("The formula names no column.")
    return parsed, from_masked_table(table, names, sigma)


def refuse_options(options: Mapping[str, Any]) -> None:
    name = next((name for name, value in options.items() if value is not None), None)
    if name is not None:
        if name == "subset":
            raise MaskedGLMError(
                "subset cannot be used: a masked row is a blend of all people, so no rows stand for a subgroup. The "
                "holder can mask the subgroup, or release interactions with mask(..., terms=[...])."
            )
        if "weights" in name:
            raise MaskedGLMError(
                f"{name} cannot be used: a masked row is a blend of all people, so it has no weight of its own. Fit "
                "without weights, and adjust for the design variables after '|'."
            )
        raise MaskedGLMError(f"The option {name} does not apply to a model of masked data. Leave it out.")


class MaskedModel(Model):
    """
    A statsmodels model of masked columns.

    `endog` and `exog` are built only if they are read: fitting needs the moments and one pass at most.
    """

    title: ClassVar[str]
    # The model's name in a saved fit.
    key: ClassVar[str]
    # Which entries of the table of methods serve it.
    form: str

    @staticmethod
    def _read_outcome(values: Mapping[str, Value], schema: Schema, level: Level | None, /) -> Outcome:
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
            for name in outcomes
        }
        columns = [
            CodedColumn((column.source,), ((column.name, ""),), column.polynomial)
            for column in measurement.schema.columns
            if column.source not in values
        ]
        adjusted = tuple((name,) for name in confounders)
        outcome = self._read_outcome(values, measurement.schema, None)
        self._set_up(Design(measurement, outcome, columns, adjusted), release.rows)

    @classmethod
    def _from_formula(cls, formula: str, data: Any, sigma: Any, level: Level | None = None) -> Self:
        parsed, release = resolve(formula, data, sigma)
        values = formula_values(parsed, release.measurement)
        outcome = cls._read_outcome({code: values[code] for code in parsed.outcomes}, release.measurement.schema, level)
        model = cls.__new__(cls)
        model._set_up(Design.of(parsed, release.measurement, outcome, values), release.rows)
        return model

    def _set_up(self, design: Design, rows: Rows | None) -> None:
        check_design(design)
        self.design, self.rows = design, rows
        self.formula = design.formula.text if design.formula else None
        self.nobs = design.noisy.moments.nobs
        self._reported = self.identified()
        names = self._names(self._reported)
        super().__init__(np.empty(0), np.empty((0, len(names))), hasconst=False)
        del self.endog, self.exog
        self.data.ynames, self.data.xnames = design.outcome.name, names
        self.k_constant = 1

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
        """The mean, or the linear predictor, for a design matrix with the columns `exog_names`."""
        if exog is None:
            raise MaskedGLMError(NO_ROWS_TO_PREDICT)
        if which not in ("mean", "linear"):
            raise unknown_name(which, ["mean", "linear"], "kind of prediction")
        linear = np.asarray(exog, dtype=float) @ np.asarray(params)
        return linear if which == "linear" else self._mean(linear)

    def _mean(self, linear: Array) -> Array:
        return linear
