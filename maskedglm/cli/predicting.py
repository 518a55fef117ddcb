"""The commands on the outcome's own scale: risks and predict."""

from argparse import Namespace

import numpy as np
import pandas as pd

import maskedglm as mg
from maskedglm.cli import inputs
from maskedglm.cli.fitting import fitted
from maskedglm.cli.output import check_plot, print_output, save_plot, text_rows
from maskedglm.cli.views import fit_output, fit_report, interval_note
from maskedglm.errors import MaskedGLMError
from maskedglm.fitting.design import Design
from maskedglm.models.results import Results
from maskedglm.tables.table import Table


def _plain(value: object) -> object:
    """50, not 50.0."""
    return f"{value:g}" if isinstance(value, float) and np.isfinite(value) else value


def risks(arguments: Namespace) -> None:
    check_plot(arguments.plot)
    fit = fitted(arguments.formula, mg.read_release(arguments.release), arguments)
    alpha = inputs.alpha(arguments)
    adjusted = fit.adjusted_risks(arguments.by, arguments.at, alpha)
    frames = {adjusted.noun: adjusted.table}
    notes = [
        f"Each {adjusted.noun} is the mean prediction if everyone had that value of {arguments.by}."
    ]
    if len(adjusted.values) == 1:
        inputs.refuse_idle(arguments, ["reference"], "a single value")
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
        values = pd.Series(
            np.concatenate(
                [variable.read(chunk[variable.name]) for chunk in chunks] or [np.empty(0)]
            )
        )
        levels = dict(enumerate(variable.levels))
        columns[variable.name] = (
            pd.Series([levels.get(k) for k in values], dtype=object) if levels else values
        )
    rows = pd.DataFrame(columns)
    if rows.empty:
        raise MaskedGLMError(
            f"{table.path} has no rows to predict for. Put them under the row of column names."
        )
    return rows.set_axis(pd.RangeIndex(1, len(rows) + 1, name="row"))


def _predictions(fit: Results, rows: pd.DataFrame, alpha: float) -> pd.DataFrame:
    if fit.model.has_many_classes:
        return fit.predict(rows).add_prefix(f"{fit.model.endog_names}=")
    found = fit.get_prediction(rows)
    columns = np.column_stack([found.predicted, found.se, found.conf_int(alpha=alpha)])
    return pd.DataFrame(columns, rows.index, ["predicted", "std_error", "lower", "upper"])


def predict(arguments: Namespace) -> None:
    table = inputs.open_raw(arguments.rows, arguments)
    fit = fitted(arguments.formula, mg.read_release(arguments.release), arguments)
    alpha = inputs.alpha(arguments)
    notes = [] if fit.model.has_many_classes else [interval_note(alpha)]
    if fit.model.has_many_classes:
        inputs.refuse_idle(
            arguments, ["alpha"], "the predictions of --model mnlogit, which have no intervals"
        )
    rows = _covariates(fit.model.design, table)
    predicted = _predictions(fit, rows, alpha)
    # A covariate may share its name with a column of ours.
    rows = rows.rename(
        columns=lambda name: f"{name} (given)" if name in ("row", *predicted) else name
    )
    report = fit_report(
        fit, "Predictions", [text_rows(rows.map(_plain).join(predicted), "row")], *notes
    )
    print_output(
        arguments.format, fit_output(fit, report, "predictions", rows.join(predicted).reset_index())
    )
