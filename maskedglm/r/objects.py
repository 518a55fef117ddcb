"""Data frames, releases and fits, as the plain lists that R keeps."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

import maskedglm as mg
from maskedglm.errors import MaskedGLMError
from maskedglm.estimators.estimate import Estimate
from maskedglm.expressions.interpreter import Factor
from maskedglm.expressions.syntax import quote_name
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.models import summary
from maskedglm.models.design import Design, formula_values
from maskedglm.models.fit import Fit
from maskedglm.models.records import old_cautions
from maskedglm.models.results import Results
from maskedglm.r.language import Tree, r_suffix, r_wording, to_tree
from maskedglm.r.wire import r_text
from maskedglm.release.files.manifest import from_json, to_json
from maskedglm.release.files.reading import checked_rows
from maskedglm.release.release import Release
from maskedglm.tables.frames import FrameTable
from maskedglm.tables.labels import labelled_column
from maskedglm.tables.table import ColumnType

Message = dict[str, Any]
FAMILIES: dict[str, Any] = {"binomial": mg.MaskedLogit, "multinomial": mg.MaskedMNLogit, "gaussian": mg.MaskedOLS}


def _column(column: Message, hint: ColumnType) -> Any:
    values = column["values"]
    if column["kind"] == "factor":
        return pd.Categorical.from_codes(values - 1, column["levels"], column["ordered"])
    if column["kind"] == "logical":
        return pd.arrays.BooleanArray(values == 1, np.isnan(values))
    if column["kind"] == "labelled":
        labels = dict(zip(column["codes"], column["labels"], strict=True))
        return labelled_column(pd.Series(values), labels, column["missing"], column["missing_range"], hint)
    return values


def frame_from_r(columns: list[Message], hints: Mapping[str, ColumnType] | None = None) -> pd.DataFrame:
    values = [_column(column, (hints or {}).get(column["name"])) for column in columns]
    return pd.DataFrame(dict(enumerate(values)), copy=False).set_axis([column["name"] for column in columns], axis=1)


def release_from_r(message: Message) -> Release:
    """R code can edit a release's rows, so they are checked as a file's are."""
    measurement = from_json(message["manifest"], "the release")
    if message["rows"] is None:
        return Release(measurement, None)
    return Release(measurement, checked_rows(measurement, FrameTable(frame_from_r(message["rows"])), "The release"))


def release_for_r(release: Release) -> Message:
    description = release.describe()
    return {
        "data": release.data if release.has_rows else None,
        "nobs": release.nobs,
        "columns": release.columns,
        "sigma": release.sigma.to_numpy(),
        **{name: value for name, value in asdict(release.measurement.guarantee).items() if name != "levels_from_data"},
        "variables": variables_for_r(release.measurement),
        "heading": description.heading,
        "statistics": description.table,
        "shares": description.shares.reset_index().astype({"level": object}),
        "correlations": description.corr.to_numpy(),
        "manifest": to_json(release.measurement),
    }


def variables_for_r(measurement: Measurement) -> Message:
    return {
        name: {
            "levels": [r_text(level) for level in variable.levels],
            "ordered": variable.ordered,
            "logical": variable.kind == "factor" and Factor.of(variable).is_truth,
            "released": variable.released,
        }
        for name, variable in measurement.schema.variables.items()
    }


def parts_for_r(design: Design, trees: Mapping[str, Tree]) -> list[list[Message]]:
    """For each regressor, the (variable, suffix) pairs from which R builds glm's name for it."""
    assert design.formula is not None
    values = formula_values(design.formula, design.measurement)
    logical = {code for code, value in values.items() if isinstance(value, Factor) and value.is_truth}
    return [
        [{"variable": trees[code], "suffix": r_suffix(suffix, code in logical)} for code, suffix in column.parts]
        for column in design.columns
    ]


def _with_formula(result: Results) -> Results:
    """A fit to arrays as the same fit to a formula."""
    design = result.model.design
    if design.formula:
        return result
    terms = [column.term for column in design.columns]
    if any(design.measurement.schema.variables[name].kind == "factor" for (name,) in terms):
        raise MaskedGLMError("To hand a fit with factors to R, build its model from a formula.")
    outcomes = [name for name in design.measurement.schema.variables if (name,) not in terms]
    sides = [
        outcomes,
        [term[0] for term in terms if term not in design.confounders],
        [t[0] for t in design.confounders],
    ]
    outcome, *right = (" + ".join(map(quote_name, side)) for side in sides if side)
    return restore({**_state(result), "formula": f"{outcome} ~ {' | '.join(right)}"})


def _state(result: Results) -> Message:
    """All that `restore` needs: moments and estimates, but no rows."""
    return {
        "manifest": to_json(result.model.design.measurement),
        "formula": result.model.formula,
        "family": next(name for name, model in FAMILIES.items() if isinstance(result.model, model)),
        "classes": [r_text(level) for level in result.classes],
        "params": result.summary_frame()["estimate"].to_numpy(),
        "cov": result.cov_params().to_numpy(),
        "positions": np.array(result.positions),
        **{name: getattr(result, name) for name in ("method", "cov_type", "signal_strength", "cautions")},
    }


def restore(state: Message) -> Results:
    classes, family = state["classes"], state["family"]
    choice = {"event": classes[1]} if family == "binomial" else {"base": classes[0]} if classes else {}
    release = Release(from_json(state["manifest"], "the fit"), None)
    model = FAMILIES[family].from_formula(state["formula"], release, **choice)
    positions, size = np.atleast_1d(state["positions"]).astype(int).tolist(), np.size(state["params"])
    estimate = Estimate(np.reshape(state["params"], (-1, len(positions))), np.reshape(state["cov"], (size, size)))
    details = state["method"], state["cov_type"], state["signal_strength"]
    cautions = old_cautions(np.atleast_1d(state["cautions"]).tolist(), state["signal_strength"])
    return model.results_class(Fit(model.reporting(positions), estimate, positions, *details, cautions, model.nobs))


def fit_for_r(result: Results, trees: Mapping[str, Tree] | None = None) -> Message:
    """`trees` gives R's own spelling of each factor, if the formula came from R."""
    result = _with_formula(result)
    design = result.model.design
    formula = design.formula
    assert formula is not None
    trees = trees or {code: to_tree(code) for code in formula.codes}
    return {
        "outcomes": [trees[code] for code in formula.outcomes],
        "covariates": [[trees[code] for code in term] for term in formula.covariates],
        "confounders": [[trees[code] for code in term] for term in formula.confounders],
        "parts": parts_for_r(design, trees),
        "table": result.summary_frame(),
        "nobs": result.nobs,
        "df_residual": result.df_resid if result.use_t else np.inf,
        "guarantee": asdict(design.measurement.guarantee),
        "sigma": summary.noise_by_column(design),
        "variables": variables_for_r(design.measurement),
        "facts": {label: r_wording(value) for label, value in summary.facts(result._fit)},
        "notes": [r_wording(note) for note in summary.notes(result._fit)],
        "state": _state(result),
    }
