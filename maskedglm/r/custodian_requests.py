"""What a custodian asks from R: masking, codebooks, publishing, comparisons and plans."""

import warnings
from typing import Any

import numpy as np

import maskedglm as mg
from maskedglm.r.conversion import (
    codebook_from_r,
    declared_from_r,
    listed,
    missing_from_r,
    release_for_r,
    release_from_r,
    table_from_r,
)
from maskedglm.r.fit_requests import fit_for_r
from maskedglm.r.formula_from_r import translate
from maskedglm.r.formula_to_r import check_coding, parts_for_r
from maskedglm.r.r_spelling import for_r
from maskedglm.r.wire import Packet
from maskedglm.schema.declarations import declare
from maskedglm.schema.variables import Variable
from maskedglm.study.comparison import compare_columns, raw_columns
from maskedglm.study.planning import columns_named
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import Table


def mask(request: Packet) -> Packet:
    """Make a release. The options that R sends go to `mask` under their own names."""
    options = {**request["options"], "codebook": codebook_from_r(request["codebook"])}
    options["seed"], *_ = listed(options["seed"]) or [None]
    table = table_from_r(request["data"])
    return release_for_r(mg.mask(table, **declared_from_r(request["declared"]), **options))


def _codebook_for_r(codebook: Any) -> Packet:
    needed = [entry.name for entry in codebook.used if not entry.is_term]
    return {
        "table": codebook.to_frame(),
        "needed": needed,
        "ids": [e.name for e in codebook.entries if e.type == "id"],
    }


def read_codebook(request: Packet) -> Packet:
    """Check a codebook, and save it if there is a path."""
    codebook = mg.read_codebook(codebook_from_r(request["source"]), **request["options"] or {})
    if request["path"]:
        codebook.save(request["path"])
    return _codebook_for_r(codebook)


def draft_codebook(request: Packet) -> Packet:
    """Draft a codebook."""
    draft = mg.draft_codebook(
        table_from_r(request["data"]), request["path"], bounds=request["bounds"]
    )
    return _codebook_for_r(draft)


def _ledger_for_r(ledger: Any) -> Packet:
    amounts = {name: getattr(ledger, name)._asdict() for name in ("budget", "spent", "left")}
    return {**amounts, "releases": ledger.to_frame(), "text": for_r(repr(ledger))}


def publish(request: Packet) -> Packet:
    """Write a folder to hand out."""
    options, codebook = request["options"], codebook_from_r(request["codebook"])
    budget = listed(options["budget"])
    options["budget"] = tuple(budget) if len(budget) > 1 else options["budget"]
    done = mg.publish(table_from_r(request["data"]), codebook, request["folder"], **options)
    return {
        "folder": str(done.folder),
        "release": done.release and release_for_r(done.release),
        "ledger": _ledger_for_r(done.ledger),
        "text": for_r(repr(done)),
    }


def read_ledger(request: Packet) -> Packet:
    """Read a ledger."""
    return _ledger_for_r(mg.read_ledger(request["path"]))


def compare(request: Packet) -> Packet:
    """Everything but the raw MLE, with the rows on which R is to run glm."""
    release = release_from_r(request["release"])
    raw = as_table(table_from_r(request["raw"]), missing_from_r(request["missing"]))
    formula = translate(request["formula"], release.measurement.schema.variables)
    model = mg.logit(formula.text, release, event=request["event"])
    check_coding(model.design)
    columns, values, notes = raw_columns(model.design, raw)
    blank = np.full(len(columns), np.nan)
    comparison = compare_columns(
        model, columns, notes, lambda: (blank, blank), "r", 1 - request["level"], raw
    )
    return {
        "fit": fit_for_r(comparison.fit, formula.trees),
        "estimators": comparison.by_estimator(),
        "notes": [for_r(note) for note in comparison.notes],
        "outcome": columns[0],
        "values": values,
    }


def _planned_variables(
    table: Table, formulas: list[Packet], declared: Packet, codebook: Any
) -> dict[str, Variable]:
    """
    The formulas' variables, as the plan will find them: contrasts and relevel() depend on their
    levels.
    """
    if codebook is not None:
        return mg.read_codebook(codebook).variables
    names = columns_named([translate(formula, {}).text for formula in formulas], table.names)
    bounds, levels = (
        {name: given for name, given in declared.get(kind, {}).items() if name in names}
        for kind in ("bounds", "levels")
    )
    # The plan itself gives any warning.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        missing = declared.get("missing")
        _, found = declare(table, None, names, bounds, levels, None, missing, False)[:2]
    return dict(found.variables)


def plan(request: Packet) -> Packet:
    """A plan, with what R needs to give each coefficient glm's name."""
    table = table_from_r(request["data"])
    codebook = codebook_from_r(request["codebook"])
    declared = declared_from_r(request["declared"])
    variables = _planned_variables(table, request["formulas"], declared, codebook)
    formulas = [translate(formula, variables) for formula in request["formulas"]]
    options = {name: value for name, value in request["options"].items() if value is not None}
    made = mg.plan(
        table, [formula.text for formula in formulas], **declared, **options, codebook=codebook
    )
    models = []
    for model, formula, text in zip(made.models, formulas, made.formulas, strict=True):
        check_coding(model.design)
        parts = parts_for_r(model.design, formula.trees)
        models.append(
            {
                "formula": text,
                "terms": list(model.terms),
                "parts": [parts[k] for k in model.terms.values()],
            }
        )
    keys = ["formula", "term"][-min(len(formulas), 2) :]
    names = ("required_nobs", "required_epsilon")
    solved = {
        name: getattr(made, name).rename_axis(keys).reset_index() for name in names if made.power
    }
    return {
        "table": made.table,
        "gains": made.gains,
        "mechanism": made.mechanism,
        "models": models,
        "notes": list(map(for_r, made.notes)),
        **solved,
    }
