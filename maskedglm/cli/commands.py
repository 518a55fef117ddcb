"""What each command does."""

import re
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import maskedglm as mg
from maskedglm.cli.output import print_data, print_report, save_plot
from maskedglm.errors import MaskedGLMError
from maskedglm.models.summary import confounder_names, noise_by_column
from maskedglm.release.files.reading import claims_to_be_release, manifest_path
from maskedglm.release.files.writing import check_destination
from maskedglm.tables.opening import existing_file
from maskedglm.tables.table import Level, Table


def _open(path: str, arguments: Namespace) -> Table:
    options = ("encoding", "delimiter", "decimal", "header_row", "sheet", "missing")
    return mg.open_table(path, **{option: getattr(arguments, option) for option in options})


def _by_name(pairs: Sequence[tuple[str, Any]] | None, flag: str) -> dict[str, Any]:
    named = dict(pairs or [])
    if len(named) < len(pairs or []):
        raise MaskedGLMError(f"{flag} gives one column two values. Give each once.")
    return named


def _sigma(arguments: Namespace) -> float | dict[str, float] | None:
    named = _by_name(arguments.sigma, "--sigma")
    if "" in named and len(named) > 1:
        raise MaskedGLMError("--sigma takes one number, or NAME=S for every column, but not both.")
    return named.get("", named or None)


def _typed(levels: list[str]) -> Sequence[Level]:
    """Levels typed in a shell are numbers if all of them read back unchanged as whole numbers."""
    return list(map(int, levels)) if all(re.fullmatch(r"0|-?[1-9]\d*", level) for level in levels) else levels


def _schema_options(arguments: Namespace) -> dict[str, Any]:
    return {
        "bounds": _by_name(arguments.bounds, "--bounds"),
        "levels": {name: _typed(levels) for name, levels in _by_name(arguments.levels, "--levels").items()},
        **{option: getattr(arguments, option) for option in ("columns", "terms", "delta", "accountant")},
    }


def mask(arguments: Namespace) -> None:
    output = Path(arguments.output).expanduser()
    check_destination(output, existing_file(arguments.raw))
    noise = {"epsilon": arguments.epsilon, "sigma": _sigma(arguments), "seed": arguments.seed}
    release = mg.mask(_open(arguments.raw, arguments), **noise, **_schema_options(arguments))
    release.save(output)
    beside = f" and {manifest_path(output)}. Share both" if output.suffix.lower() == ".csv" else ""
    print(f"{release!r}\nWrote {output}{beside}.")


def fit(arguments: Namespace) -> None:
    choice = {"logit": "event", "mnlogit": "base"}.get(arguments.model)
    for option in {"event", "base"} - {choice}:
        if getattr(arguments, option) is not None:
            raise MaskedGLMError(f"--{option} does not apply to --model {arguments.model}. Leave it out.")
    sigma, data = _sigma(arguments), arguments.release
    if sigma is not None and not claims_to_be_release(existing_file(data)):
        data = _open(data, arguments)
    level = {choice: getattr(arguments, choice)} if choice else {}
    result = getattr(mg, arguments.model)(arguments.formula, data, sigma, **level).fit(
        arguments.method, arguments.cov_type
    )
    table = result.summary_frame(arguments.alpha, arguments.interval)
    table = table.rename_axis(["class", "term"][-table.index.nlevels :]).reset_index()
    design = result.model.design
    content = {
        **{option: getattr(arguments, option) for option in ("formula", "model", "method", "alpha", "interval")},
        **{name: getattr(result, name) for name in ("cov_type", "nobs", "event", "classes", "signal_strength")},
        **asdict(design.measurement.guarantee),
        "sigma": noise_by_column(design),
        "confounders": confounder_names(design),
        "coefficients": table,
        "cov_params": result.cov_params().to_numpy().tolist(),
    }
    save_plot(arguments.plot, lambda: result.plot(arguments.alpha, arguments.interval))
    print_report(arguments.format, result.summary(alpha=arguments.alpha, interval=arguments.interval), table, content)


def describe(arguments: Namespace) -> None:
    release = mg.read_release(arguments.release)
    description = release.describe()
    if arguments.format == "text":
        print(description)
        return
    table = description.table.rename_axis("column").reset_index()
    statistics = {
        "columns": table,
        "shares": description.shares.reset_index(),
        "corr": description.corr.to_numpy().tolist(),
    }
    print_data(arguments.format, table, {"nobs": release.nobs, **asdict(release.measurement.guarantee), **statistics})


def compare(arguments: Namespace) -> None:
    raw = _open(arguments.raw, arguments)
    comparison = mg.compare(
        arguments.formula, raw, arguments.release, arguments.engine, event=arguments.event, alpha=arguments.alpha
    )
    table = comparison.table.rename_axis("term").reset_index()
    save_plot(arguments.plot, comparison.plot)
    print_report(arguments.format, comparison.summary(), table, {"formula": arguments.formula, "table": table})


def plan(arguments: Namespace) -> None:
    options = {name: getattr(arguments, name) for name in ("nobs", "epsilon", "power", "alpha", "event")}
    given = {name: value for name, value in options.items() if value is not None}
    result = mg.plan(_open(arguments.raw, arguments), arguments.formula, **given, **_schema_options(arguments))
    content = {"formula": arguments.formula, "table": result.table}
    if result.power:
        for name, frame in [("nobs", result.required_nobs), ("epsilon", result.required_epsilon)]:
            long = frame.rename_axis("term").melt(ignore_index=False, value_name=name)
            content[f"required_{name}"] = long.reset_index()
    save_plot(arguments.plot, result.plot)
    print_report(arguments.format, result.summary(), result.table, content)


def demo(_: Namespace) -> None:
    columns, formula = ["hypertension", "age", "race", "gender"], "hypertension ~ age + race | gender"
    raw = mg.datasets.nhanes()[columns].dropna()
    print(
        "The holder masks NHANES 2017-2018, a real US health survey. One raw row:\n\n"
        f"{raw.head(1).to_string(index=False)}\n"
    )
    bounds = {"age": mg.datasets.NHANES_BOUNDS["age"]}
    release = mg.mask(raw, bounds=bounds, levels=mg.datasets.NHANES_LEVELS, epsilon=5, seed=1)
    print(f"{release!r}\nOne of its rows, a blend of everyone:\n\n{release.data.iloc[0].round(2).to_string()}\n")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "nhanes.csv")
        release.save(path)
        print(f"The analyst opens the file and fits {formula}:\n\n{mg.logit(formula, path).fit().summary()}\n")
    table = mg.compare(formula, raw, release).table[["raw_mle", "cls", "maxent", "naive_mle"]]
    print(f"Beside ordinary logistic regression on the raw rows, and naively on the masked ones:\n\n{table.round(3)}")
