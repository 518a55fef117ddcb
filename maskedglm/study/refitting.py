"""What `compare`, `plan` and `codebook_for` share: an analysis, and fitting it to other sums."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from maskedglm.cautions import KINDS
from maskedglm.errors import MaskedGLMError, unknown_name
from maskedglm.fitting.design import Design
from maskedglm.fitting.fit import fit_model
from maskedglm.fitting.records import CURVES
from maskedglm.formulas.coding import CodedColumn
from maskedglm.formulas.syntax import Formula, parse_formula, quote_name
from maskedglm.mechanisms.laws import Columns
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.messages import Argument, Call, FormulaCode, Message
from maskedglm.models.base import MaskedModel
from maskedglm.models.catalogue import MODELS
from maskedglm.models.results import Results
from maskedglm.moments import Array
from maskedglm.postestimation.curves import SurvivalCurves, survival_curve
from maskedglm.release.release import Release
from maskedglm.schema.subgroups import functions_in, names_of
from maskedglm.tables.table import Level

_LISTS = ("times", "by_subgroup", "table_one", "by")
_TEXTS = ("formula", "model", "exposure", "subset")
_OF_MODELS = ("family", "link", "exposure", "event", "subset")
_NOT_A_FORMULA = Message(
    "The formula must be text such as ",
    FormulaCode("sick ~ age + sex"),
    ", or a list of such texts.",
)


@dataclass(frozen=True, eq=False)
class Analysis:
    """A model, some curves or a Table 1, under the names of the arguments that would make it."""

    formula: str | None = None
    model: str | None = None
    family: Any = None
    link: Any = None
    exposure: str | None = None
    event: Level | None = None
    subset: str | None = None
    times: tuple[Any, ...] = ()
    by_subgroup: tuple[str, ...] = ()
    table_one: tuple[str, ...] = ()
    by: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: Any, defaults: Mapping[str, Any]) -> "Analysis":
        """From a formula, or from a mapping whose entries override the `defaults`."""
        if not isinstance(given, str | Mapping):
            raise MaskedGLMError(_NOT_A_FORMULA)
        own = {"formula": given} if isinstance(given, str) else given
        known = [field.name for field in fields(cls)]
        if unknown := [name for name in own if name not in known]:
            raise unknown_name(unknown[0], known, "part of an analysis named")
        parts: dict[str, Any] = {
            name: _as_tuple(value) if name in _LISTS else value
            for source in (defaults, own)
            for name, value in source.items()
            if not _is_blank(value)
        }
        analysis = cls(**parts)
        analysis._check(list(parts))
        return analysis

    def _check(self, given: list[str]) -> None:
        texts = [(name, getattr(self, name)) for name in _TEXTS if name in given]
        texts += [(name, text) for name in _LISTS[1:] for text in getattr(self, name)]
        for name, value in texts:
            if not isinstance(value, str):
                raise MaskedGLMError(
                    Argument(name), f" takes text, and not a {type(value).__name__}."
                )
        if self.model not in (None, *MODELS, CURVES):
            raise unknown_name(self.model, [*MODELS, CURVES], "model")
        if self.table_one:
            allowed, what = ["table_one", "by", "subset"], "a Table 1"
        elif self.formula is None:
            raise MaskedGLMError(_NOT_A_FORMULA)
        elif self.key == CURVES:
            allowed, what = ["formula", "model", "event", "subset", "times"], "a survival curve"
        else:
            allowed = ["formula", "model", "by_subgroup", *MODELS[self.key].options()]
            what = f"the model {self.key!r}"
        if stray := [name for name in given if name not in allowed]:
            raise MaskedGLMError(Argument(stray[0]), f" does not apply to {what}. Leave it out.")

    def parsed(self, columns: Iterable[str] = ("x",)) -> Formula:
        """Its formula, in which '.' stands for these columns."""
        assert self.formula is not None
        return parse_formula(self.formula, list(columns), may_be_empty=True)

    @property
    def key(self) -> str:
        """The model that was named, or else the one that the formula and the arguments imply."""
        if self.model:
            return self.model
        formula = self.parsed()
        if any("Surv" in functions_in(code) for code in formula.outcomes):
            return "cox" if formula.covariates and not self.times else CURVES
        is_glm = self.family or self.link or self.exposure or formula.offsets
        return "glm" if is_glm else "logit"

    def names(self, columns: Iterable[str]) -> list[str]:
        """The columns that it reads, each once."""
        columns = list(columns)
        found = self.parsed(columns).names if self.formula else []
        for text in filter(None, [self.exposure, *self.table_one, *self.by]):
            is_code = text not in columns and any(sign in text for sign in "(<>=`")
            found += names_of(text) if is_code else [text]
        for text in filter(None, [self.subset, *self.by_subgroup]):
            found += names_of(text)
        return list(dict.fromkeys(found))

    @property
    def choices(self) -> dict[str, Any]:
        """The arguments of its model's function that were given."""
        return {name: value for name in _OF_MODELS if (value := getattr(self, name)) is not None}

    def built(self, release: Release) -> MaskedModel | SurvivalCurves:
        """Its model, not yet fitted; or its curves."""
        assert self.formula is not None
        choices = self.choices
        if self.key == CURVES:
            with without_cautions():
                return survival_curve(self.formula, release, **choices)
        if "family" in MODELS[self.key].options() and self.family is None:
            if self.exposure or self.parsed().offsets:
                choices["family"] = "poisson"
            elif self.link and not self.model:
                choices["family"] = "binomial"
        return MODELS[self.key].from_formula(self.formula, release, **choices)

    def studied(self, release: Release) -> MaskedModel | SurvivalCurves:
        """As `built`, for `compare` and `plan`, which take one set of coefficients."""
        for name in ("table_one", "by_subgroup"):
            if getattr(self, name):
                raise MaskedGLMError(
                    Argument(name),
                    " is only for ",
                    Call("codebook_for"),
                    ". Here, give a model of each group with ",
                    Argument("subset"),
                    ".",
                )
        try:
            built = self.built(release)
        except MaskedGLMError:
            if self.model is None and self.key == "logit":
                self._check_two_levels(release)
            raise
        if isinstance(built, MaskedModel) and built.kind.has_many_classes:
            raise MaskedGLMError(
                "This takes one set of coefficients. Set one level against the rest, as in ",
                FormulaCode("I(smoking == 'Current') ~ age"),
                ".",
            )
        return built

    def _check_two_levels(self, release: Release) -> None:
        """The refusals of `logit` name other functions, where here the cure is an argument."""
        variables = release.measurement.schema.visible
        outcomes = self.parsed(variables).outcomes
        outcome = variables.get(outcomes[0]) if len(outcomes) == 1 else None
        if outcome and len(outcome.levels) > 2:
            raise MaskedGLMError(
                f"The outcome {outcome.name} has more than two levels. Set one against the rest: ",
                FormulaCode(f"I({quote_name(outcome.name)} == {outcome.levels[1]!r})"),
                ". If the levels are in order, give ",
                Argument("model", "ordinal"),
                ".",
            ) from None
        if outcome and outcome.kind == "numeric" and outcome.bounds not in (None, (0, 1)):
            raise MaskedGLMError(
                f"The outcome {outcome.name} is a numeric variable, not 0/1. Give its family, "
                "such as ",
                Argument("family", "gaussian"),
                ", or make a condition of it, as in ",
                FormulaCode(f"I({quote_name(outcome.name)} > 30)"),
                ".",
            ) from None


def _is_blank(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return pd.api.types.is_scalar(value) and bool(pd.isna(value))


def _as_tuple(value: Any) -> tuple[Any, ...]:
    if isinstance(value, str):
        return tuple(part.strip() for part in value.split(";") if part.strip())
    return tuple(value) if isinstance(value, Iterable) else (value,)


def analyses_of(given: Any, **defaults: Any) -> list[Analysis]:
    """One analysis, a list of them, or a frame with a row for each. Repeats are left out."""
    if isinstance(given, pd.DataFrame):
        given = [row for row in given.to_dict("records") if not all(map(_is_blank, row.values()))]
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    analyses = [Analysis.of(item, defaults) for item in (given if is_list else [given])]
    if not analyses:
        raise MaskedGLMError(_NOT_A_FORMULA)
    return list({repr(analysis): analysis for analysis in analyses}.values())


@contextmanager
def without_cautions() -> Iterator[None]:
    """Cautions are then kept with their fits, and not warned of."""
    with warnings.catch_warnings():
        for category in set(KINDS.values()) - {UserWarning}:
            warnings.simplefilter("ignore", category)
        yield


def quiet_fit(model: MaskedModel, method: str | None = None) -> Results:
    """A fit whose cautions are kept, and not warned of."""
    with without_cautions():
        return Results(fit_model(model, method, None))


def variables_needed(studied: MaskedModel | SurvivalCurves) -> set[str]:
    """Those of the model, of its subset, and of the subgroup whose sums answer it."""
    if isinstance(studied, SurvivalCurves):
        design, strata = design_of_curves(studied), studied.released.strata
    else:
        design = studied.design
        strata = design.released.strata if design.measurement.layers else None
    names = design.variables | (design.subset.variables if design.subset else set())
    return names | (strata.layer.subgroup.variables if strata else set())


def design_of_curves(curves: SurvivalCurves) -> Design:
    """With the indicator of each group as a regressor."""
    if not (grouping := curves.grouping):
        return curves.design
    columns = [
        CodedColumn((grouping.text,), ((name, ""),), indicator)
        for name, indicator in zip(grouping.names, grouping.indicators, strict=True)
    ]
    return replace(curves.design, columns=columns)


def curves_carried_to(curves: SurvivalCurves, measurement: Measurement) -> SurvivalCurves:
    """The same groups, with the same cut points, on another measurement."""
    design = design_of_curves(curves)
    groups = [column.polynomial for column in design.columns]
    released = Columns.of(measurement, design.named_columns, design.subset, groups)
    return replace(
        curves, design=replace(curves.design, measurement=measurement), released=released
    )


def times_of(curves: SurvivalCurves, given: tuple[Any, ...]) -> Array:
    """By default, round times near each quarter of the span that every curve covers."""
    if given:
        return np.unique(curves.at(list(given))["time"])
    last = curves.table.groupby("group")["time"].max().min()
    return np.unique([float(f"{share * last:.2g}") for share in (0.25, 0.5, 0.75)])


def survival_at(curves: SurvivalCurves, times: Array) -> pd.DataFrame:
    """As `SurvivalCurves.at`, with each row named after its group and time."""
    table = curves.at(times)
    return table.set_axis(list(map(point_name, table["group"], table["time"])))


def point_name(group: str, time: float) -> str:
    """What a table calls one point on a curve."""
    return f"{group} at {time:.15g}"
