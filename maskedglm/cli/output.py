"""Print a result in each format, and save its plot."""

import json
import math
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from maskedglm.cautions import Caution
from maskedglm.cli.shell_spelling import for_shell
from maskedglm.errors import MaskedGLMError, warn
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.reporting.report import csv_lines, number


@dataclass(frozen=True, eq=False)
class Output:
    """
    `report` gives the text, LaTeX and HTML; `table` the CSV; and `record` the JSON.

    CSV has no place for `cautions`, or for `caveats` such as those about privacy, so with it they
    go to stderr.
    """

    report: Any
    table: pd.DataFrame
    record: Mapping[str, Any]
    cautions: Sequence[Caution] = ()
    caveats: Sequence[str] = ()


def _strict(value: Any) -> Any:
    """JSON has no infinity or NaN."""
    if isinstance(value, pd.DataFrame):
        return _strict(value.to_dict("records"))
    if isinstance(value, np.generic | np.ndarray):
        return _strict(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def print_output(style: str, output: Output, *, csv_as_printed: bool = False) -> None:
    """CSV and JSON have every digit, unless the CSV is to be a paper's table as it is printed."""
    report, table = output.report.reworded(for_shell), output.table
    if style == "json":
        cautions = [
            {"kind": caution.kind, "text": for_shell(caution)} for caution in output.cautions
        ]
        record = {**output.record, "cautions": cautions, "notes": report.notes}
        print(json.dumps(_strict(record), indent=2, allow_nan=False))
    elif style == "csv" and not csv_as_printed:
        for text in [*output.cautions, *output.caveats]:
            warn(text, UserWarning)
        rows = table.astype(object).to_numpy().tolist()
        print(csv_lines([list(table.columns), *rows]))
    else:
        print(getattr(report, f"as_{style}")())


def check_tidy(arguments: Namespace) -> None:
    """Refuse --tidy with any format but CSV."""
    if arguments.tidy and arguments.format != "csv":
        raise MaskedGLMError("--tidy is a form of CSV. Add --format csv, or leave it out.")


def _cell(value: Any, heading: str) -> str:
    if heading.startswith("pvalue"):
        return f"{value:.3f}"
    if isinstance(value, float):
        return "" if math.isnan(value) else number(value)
    return "" if value is None else str(value)


def text_rows(frame: pd.DataFrame, corner: str = "") -> list[list[str]]:
    """A frame as the rows of a `Report`, with its index down the side."""
    labels = [
        ": ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        for label in frame.index
    ]
    columns = [
        [_cell(value, str(heading)) for value in column.tolist()]
        for heading, column in frame.items()
    ]
    header = [corner, *map(str, frame.columns)]
    return [header, *map(list, zip(labels, *columns, strict=True))]


def check_plot(name: str | None) -> None:
    """Refuse a plot that could not be saved. It is called before the work, so that none is lost."""
    if name is None:
        return
    path = Path(name).expanduser()
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise MaskedGLMError(
            f"Cannot tell the format of the plot {name}. End its name in .png, .pdf or .svg."
        )
    if not path.parent.is_dir():
        raise MaskedGLMError(
            f"The folder {path.parent} does not exist. Create it, or choose another."
        )


def save_plot(name: str | None, draw: Callable[[], Any]) -> None:
    """Draw and save the plot, if one was asked for."""
    if name is None:
        return
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    from maskedglm.reporting.figures import save_figure

    figure = draw()
    save_figure(figure, name)
    plt.close(figure)


def guarantee_record(measurement: Measurement) -> dict[str, Any]:
    """What JSON says of a release's guarantee."""
    claim = measurement.guarantee
    return {"mechanism": measurement.mechanism, **asdict(claim), "private": claim.is_private}
