"""What a custodian asks from R: masking, codebooks, publishing, comparisons and plans."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

import maskedglm as mg
from maskedglm.fitting.records import CURVES
from maskedglm.models.generalised import FAMILIES
from maskedglm.r.conversion import (
    codebook_from_r,
    declared_from_r,
    listed,
    missing_from_r,
    release_for_r,
    release_from_r,
    table_from_r,
)
from maskedglm.r.fit_requests import fit_for_r, model_for
from maskedglm.r.formula_from_r import Translator, translate
from maskedglm.r.formula_to_r import check_coding, parts_for_r, r_formula
from maskedglm.r.r_spelling import for_r
from maskedglm.r.wire import Packet
from maskedglm.schema.declarations import declare
from maskedglm.schema.variables import Variable
from maskedglm.study.comparison import compare_rows
from maskedglm.study.raw_fits import raw_fit, raw_rows
from maskedglm.study.refitting import Analysis, analyses_of
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import Table


def _with_whole_numbers(options: Packet, *names: str) -> Packet:
    """R writes whole numbers as doubles."""
    return options | {name: next(iter(listed(options[name])), None) for name in names}


def mask(request: Packet) -> Packet:
    """Make a release. The options that R sends go to `mask` under their own names."""
    options = _with_whole_numbers(request["options"], "seed", "max_rows")
    table, codebook = table_from_r(request["data"]), codebook_from_r(request["codebook"])
    declared = declared_from_r(request["declared"], codebook)
    return release_for_r(mg.mask(table, **declared, **options, codebook=codebook))


def _codebook_for_r(codebook: Any) -> Packet:
    needed = [entry.name for entry in codebook.used if entry.is_variable]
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
    options = _with_whole_numbers(request["options"], "max_rows")
    codebook = codebook_from_r(request["codebook"])
    budget = listed(options["budget"])
    options["budget"] = tuple(budget) if len(budget) > 1 else options["budget"]
    options |= declared_from_r(request["declared"], codebook)
    done = mg.publish(table_from_r(request["data"]), codebook, request["folder"], **options)
    return {
        "folder": str(done.folder),
        "release": done.release and release_for_r(done.release),
        "ledger": _ledger_for_r(done.ledger),
        "forecast": done.forecast and done.forecast.table,
        "text": for_r(repr(done)),
    }


def read_ledger(request: Packet) -> Packet:
    """Read a ledger."""
    return _ledger_for_r(mg.read_ledger(request["path"]))


def _analysis(message: Packet, translator: Translator) -> Packet:
    """What R's `analysis_message()` sent, as `compare`, `plan` and `codebook_for` take it."""
    family, subset = message["family"], message["subset"]
    parts = {
        "formula": message["formula"] and translate(message["formula"], translator).text,
        "event": message["event"],
        "subset": subset and translator.condition(subset),
        "times": listed(message["times"]),
        "by_subgroup": [":".join(map(translator.condition, g)) for g in message["by_subgroup"]],
        "table_one": listed(message["table_one"]),
        "by": [tree.get("name") or translator.column(tree) for tree in message["by"]],
    }
    if family is None or family.lower() in FAMILIES:
        parts |= {"family": family, "link": message["link"]}
    else:
        parts["model"] = family if family == CURVES else model_for(family, message["link"])[0].key
    return {name: part for name, part in parts.items() if part is not None and part != []}


def compare(request: Packet) -> Packet:
    """
    Every fit but R's own to the raw data, with the `rows` for that.

    R's functions would give a weighted fit the wrong standard errors, so that one is made here, as
    raw curves are.
    """
    release, alpha = release_from_r(request["release"]), 1 - request["level"]
    raw = as_table(table_from_r(request["raw"]), missing_from_r(request["missing"]))
    translator = Translator.of(release.measurement)
    given = _analysis(request["analysis"], translator)
    if (analysis := Analysis.of(given, {})).key == CURVES:
        curves = mg.compare(raw=raw, release=release, alpha=alpha, **given)
        return {**_comparison_for_r(curves), "points": list(curves.table.index)}
    model: Any = analysis.studied(release)
    check_coding(model.design)
    rows = raw_rows(model.design, raw)
    is_plain = rows.weights is None and rows.design_effect == 1
    blank = np.full(len(model.parameter_positions()), np.nan)
    raw_mle = (lambda: (blank, blank)) if is_plain else partial(raw_fit, model, rows, "statsmodels")
    comparison = compare_rows(model, rows, raw_mle, "statsmodels", alpha, raw)
    outcome = rows.classes if model.design.outcome.is_ordinal else rows.outcomes[0]
    for_fitting = {"outcome": outcome, "time": rows.time, "values": rows.values}
    fit: Any = comparison.fit
    return {
        **_comparison_for_r(comparison),
        "fit": fit_for_r(fit, translate(request["analysis"]["formula"], translator).trees),
        "rows": for_fitting if is_plain else None,
    }


def _comparison_for_r(comparison: Any) -> Packet:
    return {"estimators": comparison.by_estimator(), "notes": list(map(for_r, comparison.notes))}


def _planned_variables(
    table: Table, messages: list[Packet], declared: Packet, codebook: Any
) -> dict[str, Variable]:
    """
    The analyses' variables, as the plan will find them: contrasts, relevel() and cut() depend on
    their levels and bounds.
    """
    if codebook is not None:
        return mg.read_codebook(codebook).variables
    analyses = analyses_of([_analysis(message, Translator()) for message in messages])
    names = list(dict.fromkeys(name for each in analyses for name in each.names(table.names)))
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


def _planned_model(model: Any, label: str, analysis: Packet, trees: Packet) -> Packet:
    """`suffix` is what the plan's label adds to the formula. Curves have no `parts`."""
    parts = None
    if Analysis.of(analysis, {}).key != CURVES:
        check_coding(model.design)
        every = parts_for_r(model.design, trees)
        parts = [every[k] for k in model.terms.values()]
    suffix, subset = label.removeprefix(analysis["formula"]), analysis.get("subset")
    return {
        "formula": label,
        "suffix": suffix.replace(subset, r_formula(subset), 1) if subset else suffix,
        "terms": list(model.terms),
        "parts": parts,
    }


def plan(request: Packet) -> Packet:
    """A plan, with what R needs to give each coefficient glm's name."""
    table, messages = table_from_r(request["data"]), request["analyses"]
    codebook = codebook_from_r(request["codebook"])
    declared = declared_from_r(request["declared"], codebook)
    translator = Translator(_planned_variables(table, messages, declared, codebook))
    analyses = [_analysis(message, translator) for message in messages]
    # Two spellings in R may be one analysis.
    places = [k for k, analysis in enumerate(analyses) if analyses.index(analysis) == k]
    options = _with_whole_numbers(request["options"], "max_rows")
    options = {name: value for name, value in options.items() if value is not None}
    made = mg.plan(table, [analyses[k] for k in places], **declared, **options, codebook=codebook)
    models = []
    for model, label, k in zip(made.models, made.formulas, places, strict=True):
        trees = translate(messages[k]["formula"], translator).trees
        models.append({**_planned_model(model, label, analyses[k], trees), "place": k})
    keys = ["formula", "term"][-min(len(places), 2) :]
    names = ("required_nobs", "required_epsilon")
    solved = {
        name: getattr(made, name).rename_axis(keys).reset_index() for name in names if made.power
    }
    return {
        "table": made.table,
        "gains": made.gains,
        "usual_gains": made.usual_gains,
        "mechanism": made.mechanism,
        "models": models,
        "notes": list(map(for_r, made.notes)),
        **solved,
    }


def codebook_for(request: Packet) -> Packet:
    """The smallest codebook for some analyses, or for those in a sheet."""
    source = codebook_from_r(request["codebook"])
    variables: Mapping[str, Variable]
    if request["release"] is None:
        variables = mg.read_codebook(source).variables
    else:
        release = release_from_r(request["release"])
        source, variables = source or release, release.measurement.schema.variables
    translator = Translator(variables, bounded=variables)
    analyses = [_analysis(message, translator) for message in request["analyses"]]
    return _codebook_for_r(mg.codebook_for(request["sheet"] or analyses, source))
