"""The analyst's other commands: describe, table-one, risks, predict and pool."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

import maskedglm as mg
from maskedglm.cli import user_input
from maskedglm.cli.fit_command import fit_output, fit_report, fitted, interval_note
from maskedglm.cli.output import (
    Output,
    check_plot,
    check_tidy,
    guarantee_record,
    print_output,
    save_plot,
    text_rows,
)
from maskedglm.cli.shell_spelling import for_shell
from maskedglm.custodian.pages import STATEMENT_FILE
from maskedglm.errors import MaskedGLMError
from maskedglm.escaping import terminal_text
from maskedglm.fitting.design import Design
from maskedglm.mechanisms.measurement import Description, Measurement
from maskedglm.models.results import Results
from maskedglm.release import pooling
from maskedglm.release.release import RELEASE_FILE
from maskedglm.reporting.report import Report
from maskedglm.tables.table import Table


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
    """Show a release's guarantee, means and correlations."""
    measurement = mg.read_release(arguments.release).measurement
    description = measurement.describe()
    if arguments.format == "text":
        print(for_shell(repr(description)))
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
    """Show a paper's Table 1."""
    check_tidy(arguments)
    if not (arguments.tidy or arguments.format == "json"):
        user_input.refuse_idle(
            arguments, ["alpha"], "the printed Table 1, whose intervals are in --tidy CSV and JSON"
        )
    release = mg.read_release(arguments.release)
    result = mg.table_one(
        release, arguments.columns, arguments.by, alpha=user_input.alpha(arguments)
    )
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


def _plain(value: object) -> object:
    """50, not 50.0."""
    return f"{value:g}" if isinstance(value, float) and np.isfinite(value) else value


def risks(arguments: Namespace) -> None:
    """Show adjusted risks, with their differences and ratios."""
    check_plot(arguments.plot)
    fit = fitted(arguments.formula, mg.read_release(arguments.release), arguments)
    alpha = user_input.alpha(arguments)
    adjusted = fit.adjusted_risks(arguments.by, arguments.at, alpha)
    frames = {adjusted.noun: adjusted.table}
    notes = [
        f"Each {adjusted.noun} is the mean prediction if everyone had that value of {arguments.by}."
    ]
    if len(adjusted.values) == 1:
        user_input.refuse_idle(arguments, ["reference"], "a single value")
    else:
        frames["difference"] = adjusted.differences(arguments.reference)
        if adjusted.table["estimate"].min() > 0:
            frames["ratio"] = adjusted.ratios(arguments.reference)
        else:
            notes.append(f"An adjusted {adjusted.noun} is 0 or less, so there are no ratios.")
    frames = {
        measure: frame.rename(columns={"std_err": "std_error"}) for measure, frame in frames.items()
    }
    tables = [
        text_rows(frame.rename(index=_plain, columns={"estimate": measure}), frame.index.name)
        for measure, frame in frames.items()
    ]
    report = fit_report(
        fit, f"Adjusted {adjusted.noun.capitalize()}s", tables, *notes, interval_note(alpha)
    )
    table = pd.concat(frames, names=["measure", "value"]).reset_index()
    others = frames["difference"].index if "difference" in frames else adjusted.values
    reference = next((value for value in adjusted.values if value not in others), None)
    references = [None if measure == adjusted.noun else reference for measure in table["measure"]]
    table.insert(2, "reference", pd.Series(references, dtype=object))
    save_plot(arguments.plot, adjusted.plot)
    print_output(
        arguments.format, fit_output(fit, report, "risks", table, by=arguments.by, alpha=alpha)
    )


def _covariates(design: Design, table: Table) -> pd.DataFrame:
    """The model's variables in each row, with a factor's levels in place of its codes."""
    used = design.regressor_variables
    variables = [
        variable for name, variable in design.measurement.schema.variables.items() if name in used
    ]
    table.check(variable.name for variable in variables)
    chunks = list(table.chunks({variable.name: variable.column_type for variable in variables}))
    columns = {}
    for variable in variables:
        parts = [variable.read(chunk[variable.name]) for chunk in chunks]
        values = np.concatenate(parts or [np.empty(0)])
        if levels := dict(enumerate(variable.levels)):
            columns[variable.name] = pd.Series([levels.get(k) for k in values], dtype=object)
        else:
            columns[variable.name] = pd.Series(values)
    rows = pd.DataFrame(columns)
    if rows.empty:
        raise MaskedGLMError(
            f"{table.path} has no rows to predict for. Put them under the row of column names."
        )
    return rows.set_axis(pd.RangeIndex(1, len(rows) + 1, name="row"))


def _predictions(fit: Results, rows: pd.DataFrame, alpha: float) -> pd.DataFrame:
    if fit.model.kind.has_many_classes:
        return fit.predict(rows).add_prefix(f"{fit.model.endog_names}=")
    found = fit.get_prediction(rows)
    columns = np.column_stack([found.predicted, found.se, found.conf_int(alpha=alpha)])
    return pd.DataFrame(columns, rows.index, ["predicted", "std_error", "lower", "upper"])


def predict(arguments: Namespace) -> None:
    """Predict for each row of a table."""
    table = user_input.open_raw(arguments.rows, arguments)
    fit = fitted(arguments.formula, mg.read_release(arguments.release), arguments)
    alpha = user_input.alpha(arguments)
    notes = [] if fit.model.kind.has_many_classes else [interval_note(alpha)]
    if fit.model.kind.has_many_classes:
        where = f"the predictions of --model {fit.model.key}, which have no intervals"
        user_input.refuse_idle(arguments, ["alpha"], where)
    rows = _covariates(fit.model.design, table)
    predicted = _predictions(fit, rows, alpha)
    # A covariate may share its name with a column of ours.
    rows = rows.rename(
        columns=lambda name: f"{name} (given)" if name in ("row", *predicted) else name
    )
    printed = text_rows(rows.map(_plain).join(predicted), "row")
    report = fit_report(fit, "Predictions", [printed], *notes)
    unrounded = rows.join(predicted).reset_index()
    print_output(arguments.format, fit_output(fit, report, "predictions", unrounded))


def pool(arguments: Namespace) -> None:
    """Combine releases, and never write over one of them or a published one."""
    paths = [Path(name).expanduser() for name in arguments.releases]
    files = [path / RELEASE_FILE if path.is_dir() else path for path in paths]
    output = Path(arguments.output).expanduser()
    pooled = pooling.pool(files, arguments.people)
    if output.exists() and any(map(output.samefile, files)):
        raise MaskedGLMError(
            f"{output} is one of the releases to pool, and would be lost. Choose another name."
        )
    if output.name == RELEASE_FILE and output.with_name(STATEMENT_FILE).exists():
        raise MaskedGLMError(f"{output} was published, and would be lost. Choose another name.")
    pooled.save(output)
    print(for_shell(repr(pooled)), terminal_text(f"Wrote {output}."), sep="\n")
