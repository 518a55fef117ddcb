"""Comparisons with the raw data, and plans."""

import warnings
from typing import Any

import numpy as np

import maskedglm as mg
from maskedglm.r.custodian import codebook_from_r
from maskedglm.r.fits import fit_for_r
from maskedglm.r.formulas import declarations, missing_codes, translate
from maskedglm.r.frames import table_from_r
from maskedglm.r.releases import release_from_r
from maskedglm.r.spelling import check_coding, parts_for_r
from maskedglm.r.wire import Packet
from maskedglm.r.wording import r_note
from maskedglm.schema.codebook.declaring import declare
from maskedglm.schema.variables import Variable
from maskedglm.study.comparison import compare_columns
from maskedglm.study.planning import columns_named
from maskedglm.study.raw_fits import raw_columns
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import Table


def compare(request: Packet) -> Packet:
    """Everything but the raw MLE, with the rows on which R is to run glm."""
    release = release_from_r(request["release"])
    raw = as_table(table_from_r(request["raw"]), missing_codes(request["missing"]))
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
        "notes": [r_note(note) for note in comparison.notes],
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
        return dict(
            declare(table, None, names, bounds, levels, None, declared.get("missing"), False)[
                1
            ].variables
        )


def plan(request: Packet) -> Packet:
    table = table_from_r(request["data"])
    codebook = codebook_from_r(request["codebook"])
    declared = declarations(request["declared"])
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
        "notes": list(map(r_note, made.notes)),
        **solved,
    }
