"""The commands that make a release and describe it: mask, describe and table-one."""

from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

import maskedglm as mg
from maskedglm.cli import inputs
from maskedglm.cli.output import Output, check_tidy, print_output, text_rows
from maskedglm.mechanisms.description import Description
from maskedglm.mechanisms.measurement import Measurement
from maskedglm.release.files.reading import manifest_path
from maskedglm.release.files.writing import check_destination
from maskedglm.reporting.report import Report
from maskedglm.tables.opening import existing_file


def guarantee_record(measurement: Measurement) -> dict[str, Any]:
    claim = measurement.guarantee
    return {"mechanism": measurement.mechanism, **asdict(claim), "private": claim.is_private}


def mask(arguments: Namespace) -> None:
    output = Path(arguments.output).expanduser()
    check_destination(output, existing_file(arguments.raw), **inputs.given(arguments, "mechanism"))
    table = inputs.open_raw(arguments.raw, arguments)
    noise = {"epsilon": arguments.epsilon, "sigma": inputs.sigma(arguments), "seed": arguments.seed}
    release = mg.mask(table, **noise, **inputs.declarations(arguments, table))
    release.save(output)
    beside = f" and {manifest_path(output)}. Share both" if output.suffix.lower() == ".csv" else ""
    print(f"{release!r}\nWrote {output}{beside}.")


def _description_report(measurement: Measurement, description: Description) -> Report:
    shares = [text_rows(description.shares.to_frame())] if len(description.shares) else []
    tables = [text_rows(description.table), *shares, text_rows(description.corr, "correlation")]
    return Report(
        "Release",
        [("Rows", str(measurement.nobs)), *measurement.facts()],
        tables,
        measurement.notes(),
    )


def describe(arguments: Namespace) -> None:
    measurement = mg.read_release(arguments.release).measurement
    description = measurement.describe()
    if arguments.format == "text":
        print(description)
        return
    table = description.table.rename_axis("column").reset_index()
    record = {
        "nobs": measurement.nobs,
        **guarantee_record(measurement),
        "columns": table,
        "shares": description.shares.reset_index(),
        "missing": description.missing.to_dict(),
        "corr": description.corr.to_numpy(),
    }
    report = _description_report(measurement, description)
    print_output(
        arguments.format, Output(report, table, record, caveats=measurement.guarantee.caveats())
    )


def table_one(arguments: Namespace) -> None:
    check_tidy(arguments)
    if not (arguments.tidy or arguments.format == "json"):
        inputs.refuse_idle(
            arguments, ["alpha"], "the printed Table 1, whose intervals are in --tidy CSV and JSON"
        )
    release = mg.read_release(arguments.release)
    result = mg.table_one(release, arguments.columns, arguments.by, alpha=inputs.alpha(arguments))
    record = {
        "nobs": release.nobs,
        **guarantee_record(release.measurement),
        "by": arguments.by,
        "table": result.table,
    }
    output = Output(
        result, result.table, record, result.cautions, release.measurement.guarantee.caveats()
    )
    print_output(arguments.format, output, csv_as_printed=not arguments.tidy)
