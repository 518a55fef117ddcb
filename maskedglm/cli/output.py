"""Print results, and save plots."""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from maskedglm.errors import MaskedGLMError
from maskedglm.reporting.report import Report, csv_lines


def _strict(value: Any) -> Any:
    """JSON has no infinity or NaN."""
    if isinstance(value, pd.DataFrame):
        return _strict(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def print_data(style: str, table: pd.DataFrame, content: Mapping[str, Any]) -> None:
    """`table` as CSV, or `content` as JSON, at full precision."""
    if style == "csv":
        print(csv_lines([list(table.columns), *table.astype(object).to_numpy().tolist()]))
    else:
        print(json.dumps(_strict(content), indent=2, allow_nan=False))


def print_report(style: str, report: Report, table: pd.DataFrame, content: Mapping[str, Any]) -> None:
    if style in ("csv", "json"):
        print_data(style, table, {**content, "notes": report.notes})
    else:
        print(getattr(report, f"as_{style}")())


def save_plot(name: str | None, draw: Callable[[], Any]) -> None:
    if name is None:
        return
    if Path(name).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise MaskedGLMError(f"Cannot tell the format of the plot {name}. End its name in .png, .pdf or .svg.")
    import matplotlib

    matplotlib.use("agg")
    draw().savefig(name, dpi=150)
