"""The fit command, and the fit behind risks and predict."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import maskedglm as mg
from maskedglm.cli import inputs, views
from maskedglm.cli.analyst_arguments import VIEWS
from maskedglm.cli.options import READING
from maskedglm.cli.output import Output, check_plot, check_tidy, print_output, save_plot
from maskedglm.cli.releases import guarantee_record
from maskedglm.errors import MaskedGLMError
from maskedglm.models.results import Results
from maskedglm.release.files.reading import claims_to_be_release
from maskedglm.tables.opening import existing_file

# The options that each model takes.
_CHOICES = {
    "logit": {"event"},
    "mnlogit": {"base"},
    "ols": set(),
    "glm": {"event", "family", "link"},
}


def fitted(formula: str, data: Any, arguments: Namespace) -> Results:
    name = arguments.model or ("glm" if inputs.given(arguments, "family", "link") else "logit")
    inputs.refuse_idle(
        arguments, set().union(*_CHOICES.values()) - _CHOICES[name], f"--model {name}"
    )
    if name == "glm" and arguments.family is None:
        raise MaskedGLMError("A GLM needs --family, such as binomial or poisson.")
    model = getattr(mg, name)(
        formula, data, sigma=inputs.sigma(arguments), **inputs.given(arguments, *_CHOICES[name])
    )
    return model.fit(arguments.method, arguments.cov_type)


def _data(arguments: Namespace) -> Any:
    may_be_table = arguments.sigma is not None and not Path(arguments.release).expanduser().is_dir()
    if may_be_table and not claims_to_be_release(existing_file(arguments.release)):
        return inputs.open_raw(arguments.release, arguments)
    release = mg.read_release(arguments.release)
    inputs.refuse_idle(arguments, READING, "a release, which says how it is to be read")
    return release


def _chosen_view(arguments: Namespace) -> str:
    several = len(arguments.formula) > 1
    view = arguments.show or ("table" if several else "coefficients")
    if several and view not in ("table", "ratios", "coefficients"):
        raise MaskedGLMError(f"--show {view} takes one formula. Fit each by itself.")
    used = VIEWS["table" if several else view]
    idle = {option for options in VIEWS.values() for option in options} - set(used)
    inputs.refuse_idle(arguments, idle, "several formulas" if several else f"--show {view}")
    return view


def _side_by_side(fits: list[Results], view: str, arguments: Namespace) -> None:
    named = fits if arguments.names is None else dict(zip(arguments.names, fits, strict=True))
    exponentiate = {"ratios": True, "coefficients": False}.get(view)
    result = mg.model_table(named, alpha=inputs.alpha(arguments), exponentiate=exponentiate)
    measurement = fits[0].model.design.measurement
    record = {
        **guarantee_record(measurement),
        "models": [views.fit_record(fit) for fit in fits],
        "alpha": inputs.alpha(arguments),
        "table": result.table,
    }
    cautions = list(dict.fromkeys(caution for fit in fits for caution in fit.cautions))
    save_plot(arguments.plot, result.plot)
    output = Output(result, result.table, record, cautions, measurement.guarantee.caveats())
    print_output(arguments.format, output, csv_as_printed=not arguments.tidy)


def fit(arguments: Namespace) -> None:
    view = _chosen_view(arguments)
    formulas = arguments.formula
    names = arguments.names
    check_plot(arguments.plot)
    check_tidy(arguments)
    if names is not None and not len(set(names)) == len(names) == len(formulas):
        raise MaskedGLMError(
            f"--names must have a different name for each formula: {len(formulas)} in all."
        )
    data = _data(arguments)
    fits = [fitted(formula, data, arguments) for formula in formulas]
    if len(fits) > 1 or view == "table":
        _side_by_side(fits, view, arguments)
        return
    output = getattr(views, view)(fits[0], arguments)
    save_plot(
        arguments.plot, lambda: fits[0].plot(inputs.alpha(arguments), arguments.interval or "wald")
    )
    print_output(arguments.format, output)
