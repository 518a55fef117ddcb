"""Answer the R package's requests."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import maskedglm as mg
from maskedglm.errors import MaskedGLMError
from maskedglm.r import objects, wire
from maskedglm.r.language import Tree, r_wording, to_code
from maskedglm.r.objects import Message
from maskedglm.schema.variables import Variable
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import ColumnType

# The R package sends its own, and the two must be equal.
PROTOCOL = 1
_WARNING_CLASSES: dict[type, str] = {
    mg.PrivacyWarning: "maskedglm_privacy_warning",
    mg.WeakSignalWarning: "maskedglm_weak_signal_warning",
    mg.DataWarning: "maskedglm_data_warning",
    mg.IntegrationWarning: "maskedglm_integration_warning",
}


def _data(message: Message, hints: Mapping[str, ColumnType] | None = None) -> Any:
    if "manifest" in message:
        return objects.release_from_r(message)
    if "path" in message:
        return mg.open_table(message["path"], **message["options"]) if message["options"] else message["path"]
    return objects.frame_from_r(message["columns"], hints)


def _formula(message: Message, variables: Mapping[str, Variable], ordered: set[str]) -> tuple[str, dict[str, Tree]]:
    """The formula's text, and R's spelling of each factor. As in glm, an ordered factor gets polynomials."""
    trees: dict[str, Tree] = {}

    def side(terms: list[list[Tree]], contrasts: bool = True) -> str:
        def code(tree: Tree) -> str:
            text = to_code(tree, variables, contrasts and tree.get("name") in ordered)
            trees[text] = tree
            return text

        return " + ".join(":".join(map(code, term)) for term in terms)

    text = f"{side(message['outcomes'], False)} ~ {side(message['covariates']) or 1}"
    return text + (f" | {side(message['confounders'])}" if message["confounders"] else ""), trees


def _formula_for(message: Message, data: Any) -> tuple[str, dict[str, Tree]]:
    if isinstance(data, mg.Release):
        variables = data.measurement.schema.variables
        return _formula(message, variables, {name for name, variable in variables.items() if variable.ordered})
    # Only a data frame marks its factors as ordered, so a file need not be opened to ask.
    return _formula(message, {}, set(as_table(data).ordered) if isinstance(data, pd.DataFrame) else set())


def _whole(value: Any) -> Any:
    """R writes whole numbers as doubles."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _declarations(request: Message) -> tuple[Message, dict[str, ColumnType]]:
    bounds = {b["name"] if b["term"] is None else _term(b["term"]): b["range"] for b in request["bounds"]}
    levels = {
        name: [_whole(level) for level in np.asarray(given).tolist()]
        for name, given in (request["levels"] or {}).items()
    }
    hints: dict[str, ColumnType] = {
        **dict.fromkeys(bounds, "number"),
        **{name: tuple(given) for name, given in levels.items()},
    }
    return {"bounds": bounds, "levels": levels, "terms": [_term(term) for term in request["terms"]]}, hints


def _term(trees: list[Tree]) -> str:
    return ":".join(to_code(tree, {}) for tree in trees)


def _mask(request: Message) -> Message:
    declarations, hints = _declarations(request)
    options = {**request["options"], "seed": _whole(request["options"]["seed"])}
    return objects.release_for_r(mg.mask(_data(request["data"], hints), **declarations, **options))


def _read(request: Message) -> Message:
    return objects.release_for_r(mg.read_release(request["path"]))


def _write(request: Message) -> None:
    objects.release_from_r(request["release"]).save(request["path"])


def _names(request: Message) -> list[str]:
    return as_table(_data(request["data"])).names


def _fit(request: Message) -> Message:
    data = _data(request["data"])
    formula, trees = _formula_for(request["formula"], data)
    model = objects.FAMILIES[request["family"]].from_formula(formula, data, request["sigma"], **request["choice"] or {})
    return objects.fit_for_r(model.fit(request["method"], request["cov_type"]), trees)


def _intervals(request: Message) -> pd.DataFrame:
    return objects.restore(request["state"]).conf_int(1 - request["level"], request["method"])


def _predict(request: Message) -> Message:
    result = objects.restore(request["state"])
    rows = objects.frame_from_r(request["columns"], result.model.design.measurement.schema.column_types)
    predicted = pd.DataFrame(result.predict(rows, which=request["which"]))
    errors = result.prediction_errors(rows, request["which"]).to_numpy() if request["errors"] else None
    return {"fit": predicted.to_numpy().T, "classes": [wire.r_text(level) for level in predicted], "errors": errors}


def _compare(request: Message) -> Message:
    """Everything but the raw MLE, with the rows on which R is to run glm."""
    from maskedglm.study.comparison import compare_columns, raw_columns

    release = _data(request["release"])
    formula, trees = _formula_for(request["formula"], release)
    model = mg.logit(formula, release, event=request["event"])
    columns, values, notes = raw_columns(
        model.design, as_table(_data(request["raw"], release.measurement.schema.column_types))
    )
    blank = np.full(len(columns), np.nan)
    comparison = compare_columns(model, columns, notes, lambda: (blank, blank), "r", 1 - request["level"])
    return {
        "fit": objects.fit_for_r(comparison.fit, trees),
        "estimators": comparison.by_estimator(),
        "notes": [r_wording(note) for note in comparison.notes],
        "outcome": columns[0],
        "values": values,
    }


def _plan(request: Message) -> Message:
    declarations, hints = _declarations(request)
    data = _data(request["data"], hints)
    formula, trees = _formula_for(request["formula"], data)
    options = {name: value for name, value in request["options"].items() if value is not None}
    plan = mg.plan(data, formula, **declarations, **options)
    solved = {"required_nobs": plan.required_nobs, "required_epsilon": plan.required_epsilon} if plan.power else {}
    parts = objects.parts_for_r(plan.design, trees)
    return {
        "table": plan.table,
        "parts": [parts[k] for k in plan.terms.values()],
        "notes": plan.summary().notes,
        **solved,
    }


_HANDLERS: dict[str, Callable[[Message], Any]] = {
    handler.__name__[1:]: handler
    for handler in (_mask, _read, _write, _names, _fit, _intervals, _predict, _compare, _plan)
}


def answer(message: Any) -> bytearray:
    """Answer one request. Errors and warnings travel in the reply, so that R never sees a traceback."""
    reply: Message = {"value": None, "error": None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            request = wire.decode(message)
            if request["protocol"] != PROTOCOL:
                raise MaskedGLMError(
                    "The R and Python sides of maskedglm differ in version. Run install_maskedglm() again."
                )
            reply["value"] = _HANDLERS[request["operation"]](request)
        except (MaskedGLMError, OSError) as error:
            reply["error"] = {"message": r_wording(str(error)), "class": []}
        except Exception as error:
            reply["error"] = {"message": f"{type(error).__name__}: {error}", "class": "maskedglm_internal_error"}
    reply["warnings"] = [
        {"message": r_wording(str(warning.message)), "class": _WARNING_CLASSES.get(warning.category, [])}
        for warning in caught
    ]
    return wire.encode(reply)
