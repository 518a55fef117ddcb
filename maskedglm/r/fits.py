"""Fit a model for R, and describe any fit as the plain list that R keeps."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

import maskedglm as mg
from maskedglm.cautions import Caution
from maskedglm.errors import MaskedGLMError
from maskedglm.fitting import summary
from maskedglm.fitting.records import record_of
from maskedglm.formulas.syntax import quote_name
from maskedglm.models.base import resolve
from maskedglm.models.results import Results
from maskedglm.r.formulas import translate
from maskedglm.r.frames import table_from_r
from maskedglm.r.language import Tree
from maskedglm.r.releases import release_from_r, variables_for_r
from maskedglm.r.spelling import check_coding, parts_for_r, trees_of
from maskedglm.r.states import state_of
from maskedglm.r.wire import Packet, r_text
from maskedglm.r.wording import r_note, r_wording

# The families and links that have a model of their own, with the paper's methods.
_OWN_MODELS = {
    ("binomial", "logit"): "logit",
    ("multinomial", "logit"): "mnlogit",
    ("gaussian", "identity"): "ols",
}


def cautions_for_r(cautions: Iterable[Caution]) -> pd.DataFrame:
    rows = [(caution.kind, r_note(caution)) for caution in cautions]
    return pd.DataFrame(rows, columns=["kind", "message"], dtype=object)


def _with_formula(results: Results) -> Results:
    """A fit to arrays as the same fit to a formula."""
    design = results.model.design
    if design.formula:
        return results
    record = record_of(results._fit)
    regressors = [name for column in design.columns for name in column.term]
    if any(design.measurement.schema.variables[name].kind == "factor" for name in regressors):
        raise MaskedGLMError("To hand a fit with factors to R, build its model from a formula.")
    outcomes, confounders = record["columns"]["outcomes"], record["columns"]["confounders"]
    sides = [outcomes, [name for name in regressors if name not in confounders], confounders]
    left, *right = (" + ".join(map(quote_name, side)) for side in sides if side)
    return mg.restore_fit({**record, "formula": f"{left} ~ {' | '.join(right)}", "columns": None})


def _family_and_link(model: Any) -> tuple[str, str]:
    own = {key: pair for pair, key in _OWN_MODELS.items()}
    family, link = own.get(model.key) or (model.family_name, model.link_name)
    return "Gamma" if family == "gamma" else family, link


def fit_for_r(results: Results, trees: Mapping[str, Tree] | None = None) -> Packet:
    """`trees` gives R's own spelling of each variable, if the formula came from R."""
    results = _with_formula(results)
    design = results.model.design
    formula = design.formula
    assert formula is not None
    trees = trees or trees_of(design)
    family, link = _family_and_link(results.model)
    return {
        "outcomes": [trees[code] for code in formula.outcomes],
        "covariates": [[trees[code] for code in term] for term in formula.covariates],
        "confounders": [[trees[code] for code in term] for term in formula.confounders],
        "parts": parts_for_r(design, trees),
        "positions": np.array(results.positions),
        "table": results.summary_frame(),
        "cov": results.cov_params().to_numpy(),
        "family": family,
        "link": link,
        "classes": [r_text(level) for level in results.classes],
        **{
            name: getattr(results, name)
            for name in ("method", "cov_type", "signal_strength", "nobs")
        },
        "df_residual": results.df_resid if results.use_t else np.inf,
        "mechanism": design.measurement.mechanism,
        "guarantee": asdict(design.measurement.guarantee),
        "sigma": results.model.backend.noise_by_column(design),
        "variables": variables_for_r(design.measurement),
        "facts": {label: r_wording(value) for label, value in summary.facts(results._fit)},
        "notes": [r_note(note) for note in summary.notes(results._fit)],
        "cautions": cautions_for_r(results.cautions),
        "state": state_of(results),
    }


def _release(request: Packet) -> mg.Release:
    given = request["data"]
    data = (
        release_from_r(given) if "manifest" in given else given.get("path") or table_from_r(given)
    )
    if isinstance(data, mg.Release) and request["sigma"] is None:
        return data
    # A table that was masked elsewhere is read for the columns that the formula names.
    return resolve(translate(request["formula"], {}).text, data, request["sigma"])[1]


def _model(request: Packet, formula: str, release: mg.Release) -> Any:
    family, link, choice = request["family"], request["link"], request["choice"] or {}
    key = _OWN_MODELS.get((family, link))
    if key is None:
        return mg.glm(formula, release, family, link=link, **choice)
    return getattr(mg, key)(formula, release, **choice)


def fit(request: Packet) -> Packet:
    release = _release(request)
    formula = translate(request["formula"], release.measurement.schema.variables)
    model = _model(request, formula.text, release)
    check_coding(model.design)
    return fit_for_r(model.fit(request["method"], request["cov_type"]), formula.trees)
