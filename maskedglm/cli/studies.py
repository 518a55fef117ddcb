"""The commands that study a release against raw or pilot data: compare and plan."""

from argparse import Namespace

import maskedglm as mg
from maskedglm.cli import inputs
from maskedglm.cli.output import Output, check_plot, print_output, save_plot
from maskedglm.study.comparison import KEEP_PRIVATE


def compare(arguments: Namespace) -> None:
    check_plot(arguments.plot)
    raw = inputs.open_raw(arguments.raw, arguments)
    options = inputs.given(arguments, "event", "alpha", "codebook")
    result = mg.compare(arguments.formula, raw, arguments.release, arguments.engine, **options)
    table = result.table.rename_axis("term").reset_index()
    record = {"formula": arguments.formula, "table": table}
    save_plot(arguments.plot, result.plot)
    print_output(
        arguments.format, Output(result.summary(), table, record, result.cautions, [KEEP_PRIVATE])
    )


def plan(arguments: Namespace) -> None:
    check_plot(arguments.plot)
    pilot = inputs.open_raw(arguments.raw, arguments)
    options = inputs.given(
        arguments, "nobs", "epsilon", "power", "alpha", "event", "family", "link"
    )
    formula = arguments.formula if len(arguments.formula) > 1 else arguments.formula[0]
    result = mg.plan(pilot, formula, **options, **inputs.declarations(arguments, pilot))
    record = {
        "formula": formula,
        "mechanism": result.mechanism,
        "table": result.table,
        "gains": result.gains,
    }
    table = result.table
    if result.power:
        for name, frame in [("nobs", result.required_nobs), ("epsilon", result.required_epsilon)]:
            named = frame.rename_axis(["formula", "term"][-frame.index.nlevels :])
            record[f"required_{name}"] = named.melt(
                ignore_index=False, value_name=name
            ).reset_index()
            # CSV has room for one table, so each row takes the n for its ε, and the ε for its n.
            table = table.merge(
                record[f"required_{name}"].rename(columns={name: f"required_{name}"})
            )
    save_plot(arguments.plot, result.plot)
    print_output(arguments.format, Output(result.summary(), table, record, result.cautions))
