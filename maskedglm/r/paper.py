"""A paper's tables, and what R needs to draw its figures."""

from typing import Any

import numpy as np
import pandas as pd

import maskedglm as mg
from maskedglm.fitting.labels import Naming, coefficient_rows, outcome_labels
from maskedglm.models.results import Results
from maskedglm.postestimation.adjusted import CURVE_POINTS, adjusted_risks
from maskedglm.r.fits import cautions_for_r
from maskedglm.r.formulas import listed
from maskedglm.r.releases import release_from_r
from maskedglm.r.states import restore
from maskedglm.r.wire import Packet
from maskedglm.r.wording import keeping_names, r_note
from maskedglm.release.files.manifest import to_json
from maskedglm.reporting.paper_table import PaperTable


def _for_r(table: Any) -> Packet:
    """R keeps the text too, so that it can print the table with no Python."""
    shown = PaperTable(table.title, table.header, table.rows, list(map(r_note, table.notes)))
    return {"table": table.table, **vars(shown), "text": shown.as_text()}


def table_one(request: Packet) -> Packet:
    columns = None if request["columns"] is None else listed(request["columns"])
    release = release_from_r(request["release"])
    table = mg.table_one(release, columns, request["by"], **request["options"])
    # If the release came as a path, the request does not have its names. The warnings need them
    # too.
    names = {"manifest": to_json(release.measurement)}
    with keeping_names(request, names):
        return {**_for_r(table), "cautions": cautions_for_r(table.cautions), **names}


def model_table(request: Packet) -> Packet:
    fits = {name: restore(state) for name, state in request["states"].items()}
    reply = _for_r(mg.model_table(fits, **request["options"]))
    # R has its own names for the coefficients.
    pairs = reply["table"][["model", "term"]].to_numpy()
    places = [
        np.nan if pd.isna(term) else fits[name].model.exog_names.index(term) for name, term in pairs
    ]
    return {**reply, "places": np.array(places, float)}


def render(request: Packet) -> str | None:
    """The table in one format, or else written to a path."""
    table = PaperTable(request["title"], request["header"], request["rows"], request["notes"])
    if request["format"]:
        return getattr(table, f"as_{request['format']}")()
    table.save(request["path"])
    return None


def methods_text(request: Packet) -> str:
    return restore(request["state"]).methods_text()


def _naming(results: Results, request: Packet) -> Naming:
    return Naming.of([results.model.design.measurement.schema], request["labels"], request["units"])


def forest(request: Packet) -> pd.DataFrame:
    """A fit's coefficients under plain labels, with its reference levels."""
    results = restore(request["state"])
    table = results.summary_frame(1 - request["level"], request["method"])
    blocks = coefficient_rows(results._fit, table, _naming(results, request), intercept=False)
    return (
        pd.concat(blocks, names=["outcome"])
        .reset_index()
        .assign(measure=results.model.ratio or "coefficient")
    )


def curve(request: Packet) -> Packet:
    """Adjusted risks, at close values if they are of a number, and the titles of both axes."""
    results = restore(request["state"])
    name = request["variable"]
    values = listed(request["values"])
    design, naming = results.model.design, _naming(results, request)
    is_curve = design.measurement.schema.visible[name].kind == "numeric" and len(set(values)) > 1
    values = np.linspace(min(values), max(values), CURVE_POINTS).tolist() if is_curve else values
    risks = adjusted_risks(results._fit, name, values, request["alpha"])
    measure = (
        f"Adjusted {risks.noun} ({100 * (1 - risks.alpha):g}% CI) of "
        f"{outcome_labels(design, naming)[0]}"
    )
    table = risks.table.rename_axis("value").reset_index()
    return {"table": table, "is_curve": is_curve, "xlab": naming.with_unit(name), "ylab": measure}
