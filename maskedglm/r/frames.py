"""R's data frames and paths, as tables."""

from typing import Any

import numpy as np
import pandas as pd

import maskedglm as mg
from maskedglm.r.formulas import listed, missing_codes
from maskedglm.r.wire import Packet
from maskedglm.tables.frames import FrameTable
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import ColumnMetadata, Table


def _values(column: Packet) -> Any:
    values = column["values"]
    if column["kind"] == "category":
        return pd.Categorical.from_codes(values - 1, column["levels"], column["ordered"])
    if column["kind"] == "text":
        return np.array([None, *column["levels"]], dtype=object)[values]
    if column["kind"] == "boolean":
        return pd.arrays.BooleanArray(values == 1, np.isnan(values))
    return values


def _metadata(column: Packet) -> ColumnMetadata:
    span = listed(column.get("missing_range"))
    return ColumnMetadata(
        column["kind"],
        column["label"],
        dict(zip(listed(column.get("codes")), column.get("labels", []), strict=True)),
        tuple(column["levels"]) if column["kind"] == "category" else (),
        tuple(listed(column.get("missing"))),
        ((span[0], span[1]),) if span else (),
        column.get("ordered", False),
    )


def frame_table(columns: list[Packet]) -> FrameTable:
    """A labelled column keeps its codes, with its labels beside them."""
    frame = pd.DataFrame(dict(enumerate(map(_values, columns))), copy=False)
    names = [column["name"] for column in columns]
    return FrameTable(
        frame.set_axis(names, axis=1), {column["name"]: _metadata(column) for column in columns}
    )


def table_from_r(message: Packet) -> Table:
    if "columns" in message:
        return as_table(frame_table(message["columns"]), missing_codes(message["missing"]))
    options = message["options"] or {}
    return mg.open_table(
        message["path"], **{**options, "missing": missing_codes(options.get("missing"))}
    )


def names(request: Packet) -> list[str]:
    return table_from_r(request["data"]).names
