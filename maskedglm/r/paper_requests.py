"""A paper's tables, and what R needs to draw its figures."""

from typing import Any

import numpy as np
import pandas as pd

import maskedglm as mg
from maskedglm.fitting.labels import Naming, coefficient_rows, outcome_labels
from maskedglm.models.results import Results
from maskedglm.postestimation.adjusted import CURVE_POINTS, adjusted_risks
from maskedglm.r.conversion import listed, release_from_r
from maskedglm.r.fit_requests import cautions_for_r, restore
from maskedglm.r.r_spelling import for_r
from maskedglm.r.wire import Packet
from maskedglm.reporting.paper_table import PaperTable


def _printed(table: Any) -> Packet:
    """R keeps the text too, so that it can print the table with no Python."""
    shown = PaperTable(table.title, table.header, table.rows, list(map(for_r, table.notes)))
    return {"table": table.table, **vars(shown), "text": shown.as_text()}


def table_one(request: Packet) -> Packet:
    """Table 1, with its cautions."""
    columns = None if request["columns"] is None else listed(request["columns"])
    release = release_from_r(request["release"])
    table = mg.table_one(release, columns, request["by"], **request["options"])
    return {**_printed(table), "cautions": cautions_for_r(table.cautions)}


def model_table(request: Packet) -> Packet:
    """Fits side by side. `places` has the position of each row's coefficient in its fit."""
    fits = {name: restore(state) for name, state in request["states"].items()}
    reply = _printed(mg.model_table(fits, **request["options"]))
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
    """The paragraph for a methods section."""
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
        .assign(measure=results.model.kind.ratio or "coefficient")
    )


def curve(request: Packet) -> Packet:
    """Adjusted risks, at close values if the variable is numeric, and the titles of both axes."""
    results = restore(request["state"])
    name = request["variable"]
    values = listed(request["values"])
    design, naming = results.model.design, _naming(results, request)
    is_curve = design.measurement.schema.visible[name].kind == "numeric" and len(set(values)) > 1
    if is_curve:
        values = np.linspace(min(values), max(values), CURVE_POINTS).tolist()
    risks = adjusted_risks(results._fit, name, values, request["alpha"])
    measure = (
        f"Adjusted {risks.noun} ({100 * (1 - risks.alpha):g}% CI) of "
        f"{outcome_labels(design, naming)[0]}"
    )
    table = risks.table.rename_axis("value").reset_index()
    return {"table": table, "is_curve": is_curve, "xlab": naming.with_unit(name), "ylab": measure}
