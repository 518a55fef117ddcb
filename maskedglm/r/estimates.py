"""What R asks of a fit that it already has."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from maskedglm.errors import MaskedGLMError
from maskedglm.fitting import summary
from maskedglm.fitting.design import Design
from maskedglm.formulas.polynomial import Span
from maskedglm.formulas.splines import Basis
from maskedglm.models.results import Results
from maskedglm.moments import Array
from maskedglm.postestimation.prediction import prediction_design
from maskedglm.r.formulas import listed
from maskedglm.r.frames import frame_table
from maskedglm.r.states import restore
from maskedglm.r.wire import Packet, r_text
from maskedglm.r.wording import r_note
from maskedglm.schema.schema import evaluate


def _raw_rows(design: Design, columns: list[Packet]) -> pd.DataFrame:
    """
    New rows, with each of the release's variables read as the release read it: by code or by label.
    """
    table, variables = frame_table(columns), design.measurement.schema.variables
    rows, known = table.frame.copy(), [name for name in table.names if name in variables]
    table.check(known)
    chunks = list(table.chunks({name: variables[name].column_type for name in known}))
    for name in known:
        variable = variables[name]
        values = np.concatenate([variable.read(chunk[name]) for chunk in chunks])
        positions = np.nan_to_num(values, nan=-1).astype(int) if variable.kind == "factor" else None
        rows[name] = (
            values
            if positions is None
            else pd.Categorical.from_codes(positions, list(variable.levels))
        )
    return rows


def intervals(request: Packet) -> pd.DataFrame:
    return restore(request["state"]).conf_int(1 - request["level"], request["method"])


def predict(request: Packet) -> Packet:
    results, which = restore(request["state"]), request["which"]
    rows = _raw_rows(results.model.design, request["columns"])
    predicted = pd.DataFrame(results.predict(rows, which=which))
    reply = {"fit": predicted.to_numpy().T, "classes": [r_text(level) for level in predicted]}
    if request["errors"] or request["interval"] != "none":
        found = results.get_prediction(rows, which=which)
        ends = found.conf_int(request["interval"] == "prediction", 1 - request["level"])
        reply |= {"errors": found.se, "ends": ends.T}
    return reply


def design_matrix(request: Packet) -> Array:
    """A column for each coefficient that the fit reports."""
    results = restore(request["state"])
    rows = _raw_rows(results.model.design, request["columns"])
    return prediction_design(results.model.design, rows, True)[0].T[results.positions]


def variable_columns(request: Packet) -> Array:
    """
    The columns of the numeric variable in one regressor's `part`, with the fit's own centre, scale
    and knots.
    """
    design = restore(request["state"]).model.design
    code, _ = design.columns[request["regressor"]].parts[request["part"]]
    rows, variables = _raw_rows(design, request["columns"]), design.measurement.schema.variables
    values = {
        name: (rows[name].cat.codes if variables[name].levels else rows[name]).to_numpy(float)
        for name in rows
    }
    value: Any = design.values[code]
    return np.array(
        [
            evaluate(column, values)
            for column in (value.columns if isinstance(value, Basis) else [value])
        ]
    )


def statistic(request: Packet) -> float:
    """One of the fit's numbers: scale, auc, prsquared or rsquared."""
    return float(getattr(restore(request["state"]), request["name"]))


def _table(make: Callable[[Results, Packet], pd.DataFrame]) -> Callable[[Packet], Packet]:
    """A table goes with its fit's notes, so that no caution is lost on the way to a paper."""

    def handler(request: Packet) -> Packet:
        results = restore(request["state"])
        table = make(results, request)
        labels = [r_text(label) for label in table.index]
        return {
            "table": table,
            "labels": labels,
            "notes": list(map(r_note, summary.notes(results._fit))),
        }

    return handler


@_table
def ratios(results: Results, request: Packet) -> pd.DataFrame:
    if request["kind"] == "risk":
        return results.risk_ratios(request["alpha"])
    return results.odds_ratios(request["alpha"], request["method"])


@_table
def margins(results: Results, request: Packet) -> pd.DataFrame:
    held = dict(zip(listed(request["held"]), listed(request["values"]), strict=True))
    effects = results.get_margeff(
        request["at"], request["method"], held or None, request["dummy"], request["count"]
    )
    names = ["estimate", "std_err", "statistic", "pvalue", "lower", "upper"]
    return effects.summary_frame(request["alpha"]).set_axis(names, axis=1)


@_table
def risks(results: Results, request: Packet) -> pd.DataFrame:
    values = None if request["values"] is None else listed(request["values"])
    found = results.adjusted_risks(request["variable"], values, request["alpha"])
    if request["contrast"] is None:
        return found.table
    return getattr(found, request["contrast"])(*listed(request["reference"]))


@_table
def pairs(results: Results, request: Packet) -> pd.DataFrame:
    (term,) = results.model.design.columns[results.positions[request["place"]] - 1].term
    tests = results.t_test_pairwise(
        term, request["method"], request["alpha"], request["factor_labels"]
    )
    names = [
        "estimate",
        "std_err",
        "statistic",
        "pvalue",
        "lower",
        "upper",
        "adjusted_pvalue",
        "reject",
    ]
    return tests.result_frame.set_axis(names, axis=1)


@_table
def fit_statistics(results: Results, request: Packet) -> pd.DataFrame:
    return results.fit_statistics(request["alpha"])


def nested(request: Packet) -> Packet:
    """The constraints, a row each, that turn the larger model's coefficients into the smaller's."""
    small, large = (restore(request[name]) for name in ("small", "large"))
    _check_comparable(small, large)
    span, count = Span(), len(large.model.design.columns)
    for column in large.model.design.columns:
        span.add(column.polynomial)
    within = np.zeros((len(small.model.design.columns), count))
    for row, column in zip(within, small.model.design.columns, strict=True):
        if (found := span.express(column.polynomial)) is None:
            raise MaskedGLMError(
                f"The models are not nested: the larger one cannot make {':'.join(column.term)}. "
                "Fits to a release have no joint covariance, so a Wald test can compare only a "
                "model with one that contains it."
            )
        row[list(found[0])] = list(found[0].values())
    # In standard errors, so that no column's unit decides what counts as zero.
    scales, slopes = np.ones(count + 1), [position for position in large.positions if position]
    scales[large.positions] = np.sqrt(np.diag(large.cov_params()))[: len(large.positions)]
    within /= scales[1:]
    constraints = np.zeros((count - len(within), count + 1))
    constraints[:, 1:] = null_space(
        within / np.linalg.norm(within, axis=1, keepdims=True), rcond=1e-13
    ).T
    if np.abs(np.delete(constraints, slopes, axis=1)).max(initial=0) > 1e-8:
        raise MaskedGLMError(
            "The models differ in a confounder, which has no coefficient here. Write '+' for '|'."
        )
    return {"count": len(constraints), "matrix": (constraints / scales)[:, large.positions].T}


def _check_comparable(small: Results, large: Results) -> None:
    def traits(results: Results) -> dict[str, Any]:
        model, measurement = results.model, results.model.design.measurement
        return {
            "release": (measurement.nobs, measurement.to_record()),
            "family or link": (model.key, model.choices()),
            "outcome": [column.terms for column in model.design.outcome.columns],
            "method": results.method,
        }

    first, second = traits(small), traits(large)
    if different := [name for name in first if first[name] != second[name]]:
        raise MaskedGLMError(
            f"The fits differ in their {different[0]}, so they are not nested. Make that the same."
        )
