"""The fit command: the model that the options choose, and each view of it that --show offers."""

import textwrap
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import maskedglm as mg
from maskedglm.cli import user_input
from maskedglm.cli.options import MODEL_OPTIONS, READING
from maskedglm.cli.output import (
    Output,
    check_plot,
    check_tidy,
    guarantee_record,
    print_output,
    save_plot,
    text_rows,
)
from maskedglm.cli.parser import VIEWS
from maskedglm.errors import MaskedGLMError, unknown_name
from maskedglm.escaping import html_paragraphs, latex_text, terminal_text
from maskedglm.fitting import summary
from maskedglm.models.base import MaskedModel
from maskedglm.models.catalogue import MODELS
from maskedglm.models.results import Results
from maskedglm.postestimation.hypotheses import reported_factors
from maskedglm.release.storage import claims_to_be_release
from maskedglm.reporting.report import Report
from maskedglm.tables.opening import existing_file

_TEST_COLUMNS = ["estimate", "std_error", "statistic", "pvalue", "lower", "upper"]
_DEFAULT_MODEL = "logit"


def _chosen_model(arguments: Namespace) -> type[MaskedModel]:
    """--family and --link imply the model that takes them."""
    if arguments.model is not None:
        if arguments.model not in MODELS:
            raise unknown_name(arguments.model, MODELS, "model")
        return MODELS[arguments.model]
    if user_input.given(arguments, "family", "link"):
        return next(model for model in MODELS.values() if "family" in model.options())
    return MODELS[_DEFAULT_MODEL]


def fitted(formula: str, data: Any, arguments: Namespace) -> Results:
    """The fit that the options ask for. An option that the model lacks is refused."""
    model = _chosen_model(arguments)
    taken = model.options()
    user_input.refuse_idle(arguments, set(MODEL_OPTIONS) - set(taken), f"--model {model.key}")
    if "family" in taken and arguments.family is None:
        raise MaskedGLMError(f"--model {model.key} needs --family, such as binomial or poisson.")
    options = user_input.given(arguments, *MODEL_OPTIONS)
    built = model.from_formula(formula, data, sigma=user_input.sigma(arguments), **options)
    return built.fit(arguments.method, arguments.cov_type)


def _fit_record(fit: Results) -> dict[str, Any]:
    attributes = ("method", "cov_type", "nobs", "event", "classes", "signal_strength")
    return {
        "formula": fit.model.formula,
        "model": fit.model.key,
        **fit.model.choices(),
        **{name: getattr(fit, name) for name in attributes},
        "confounders": list(map(str, summary.confounder_names(fit.model.design))),
    }


def fit_report(fit: Results, title: str, tables: list[list[list[str]]], *notes: str) -> Report:
    """Other tables under the heading of the fit's summary, and over its notes."""
    return Report(
        f"{fit.model.kind.title} {title}",
        summary.facts(fit._fit),
        tables,
        [*notes, *summary.notes(fit._fit)],
    )


def fit_output(fit: Results, report: Any, name: str, table: pd.DataFrame, **record: Any) -> Output:
    """What is printed of a fit. In JSON, the table goes under `name`."""
    measurement = fit.model.design.measurement
    record = {**_fit_record(fit), **guarantee_record(measurement), **record, name: table}
    return Output(report, table, record, fit.cautions, measurement.guarantee.caveats())


def _by_term(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename_axis(["class", "term"][-frame.index.nlevels :]).reset_index()


def interval_note(alpha: float) -> str:
    """The note under a table that has intervals."""
    return f"lower and upper are the ends of a {100 * (1 - alpha):g}% interval."


def _coefficients(fit: Results, arguments: Namespace) -> Output:
    alpha, interval = user_input.alpha(arguments), arguments.interval or "wald"
    table = _by_term(fit.summary_frame(alpha, interval))
    report = fit.summary(alpha=alpha, interval=interval)
    record = {
        "sigma": fit.model.backend.noise_by_column(fit.model.design),
        "cov_params": fit.cov_params().to_numpy(),
    }
    return fit_output(fit, report, "coefficients", table, alpha=alpha, interval=interval, **record)


def _ratios(fit: Results, arguments: Namespace) -> Output:
    alpha = user_input.alpha(arguments)
    interval = arguments.interval or "wald"
    ratio = fit.model.kind.ratio
    if ratio is None:
        raise MaskedGLMError(
            "Only the logit and log links give ratios. Use --show coefficients, or maskedglm risks."
        )
    if ratio == "odds ratio":
        frame = fit.odds_ratios(alpha, interval)
    else:
        fit.conf_int(alpha, interval)  # It refuses any interval that these ratios cannot have.
        frame = fit.risk_ratios(alpha)
    notes = [interval_note(alpha), *summary.interval_notes(interval, unbounded=False)]
    if "Intercept" in fit.model.exog_names:
        notes.append("The intercept's row is the baseline, and not a ratio.")
    rows = text_rows(frame.rename(columns={frame.columns[0]: ratio}))
    report = fit_report(fit, "Ratios", [rows], *notes)
    return fit_output(
        fit, report, "ratios", _by_term(frame), measure=ratio, alpha=alpha, interval=interval
    )


def _margins(fit: Results, arguments: Namespace) -> Output:
    alpha = user_input.alpha(arguments)
    chosen: dict[str, Any] = {
        "at": "overall",
        "dummy": False,
        **user_input.given(arguments, "at", "dummy"),
    }
    effects = fit.get_margeff(**chosen)
    table = _by_term(effects.summary_frame(alpha).set_axis(_TEST_COLUMNS, axis=1))
    output = fit_output(fit, effects.summary(alpha), "margins", table, alpha=alpha, **chosen)
    return replace(output, caveats=[*effects.notes, *output.caveats])


def _tests(fit: Results, _: Namespace) -> Output:
    tested = fit.wald_test_terms()
    note = (
        "Each row tests that all of a term's coefficients are zero. The statistic is "
        f"{tested.distribution}."
    )
    report = fit_report(fit, "Wald Tests", [text_rows(tested.table)], note)
    return fit_output(
        fit, report, "tests", _by_term(tested.table), distribution=tested.distribution
    )


def _pairs_of(fit: Results, factor: str, correction: str, alpha: float) -> pd.DataFrame:
    found = fit.t_test_pairwise(factor, correction, alpha)
    # statsmodels' table has 95% intervals, whatever alpha is.
    test = fit.t_test(found.contrasts)
    columns = np.column_stack(
        [test.effect, *map(np.ravel, (test.sd, test.tvalue, test.pvalue)), test.conf_int(alpha)]
    )
    frame = pd.DataFrame(columns, found.contrast_labels, _TEST_COLUMNS)
    return frame.assign(pvalue_corrected=found.result_frame[f"pvalue-{correction}"].to_numpy())


def _pairs(fit: Results, arguments: Namespace) -> Output:
    alpha = user_input.alpha(arguments)
    correction = "hs" if arguments.correction is None else arguments.correction
    if fit.model.kind.has_many_classes or not (factors := reported_factors(fit._fit)):
        raise MaskedGLMError(
            "--show pairs needs one outcome, and a factor among the coefficients. Use --show tests."
        )
    frames = {factor: _pairs_of(fit, factor, correction, alpha) for factor in factors}
    tables = [
        text_rows(frame.drop(columns="statistic"), factor) for factor, frame in frames.items()
    ]
    note = (
        f"pvalue_corrected allows for all the pairs of one factor, by {correction}. The intervals "
        "do not."
    )
    report = fit_report(fit, "Pairs of Levels", tables, interval_note(alpha), note)
    table = pd.concat(frames, names=["term", "pair"]).reset_index()
    return fit_output(fit, report, "pairs", table, alpha=alpha, correction=correction)


def _statistics(fit: Results, arguments: Namespace) -> Output:
    alpha = user_input.alpha(arguments)
    frame = fit.fit_statistics(alpha).rename(columns={"std_err": "std_error"})
    names = {"auc": "AUC", "prsquared": "Pseudo R-squared (McFadden)", "rsquared": "R-squared"}
    report = fit_report(
        fit, "Fit Statistics", [text_rows(frame.rename(names))], interval_note(alpha)
    )
    return fit_output(
        fit, report, "statistics", frame.rename_axis("statistic").reset_index(), alpha=alpha
    )


@dataclass(frozen=True)
class _Prose:
    """Paragraphs, with the methods of a report."""

    text: str
    notes: list[str]

    @property
    def paragraphs(self) -> list[str]:
        return [*filter(None, self.text.splitlines()), *self.notes]

    def reworded(self, wording: Callable[[str], str]) -> "_Prose":
        return _Prose(self.text, list(map(wording, self.notes)))

    def as_text(self) -> str:
        return "\n\n".join(textwrap.fill(terminal_text(part), 100) for part in self.paragraphs)

    def as_latex(self) -> str:
        return "\n\n".join(map(latex_text, self.paragraphs))

    def as_html(self) -> str:
        return html_paragraphs(self.paragraphs)


def _methods(fit: Results, _: Namespace) -> Output:
    prose = _Prose(fit.methods_text(), list(fit.cautions))
    output = fit_output(fit, prose, "methods", pd.DataFrame({"methods": [prose.text]}))
    return replace(output, record={**output.record, "methods": prose.text})


# The parser's VIEWS lists the options of each. A table of models is `_side_by_side`.
_SHOW = {
    "coefficients": _coefficients,
    "ratios": _ratios,
    "margins": _margins,
    "tests": _tests,
    "pairs": _pairs,
    "statistics": _statistics,
    "methods": _methods,
}


def _data(arguments: Namespace) -> Any:
    may_be_table = arguments.sigma is not None and not Path(arguments.release).expanduser().is_dir()
    if may_be_table and not claims_to_be_release(existing_file(arguments.release)):
        return user_input.open_raw(arguments.release, arguments)
    release = mg.read_release(arguments.release)
    user_input.refuse_idle(arguments, READING, "a release, which says how it is to be read")
    return release


def _chosen_view(arguments: Namespace) -> str:
    several = len(arguments.formula) > 1
    view = arguments.show or ("table" if several else "coefficients")
    if several and view not in ("table", "ratios", "coefficients"):
        raise MaskedGLMError(f"--show {view} takes one formula. Fit each by itself.")
    used = VIEWS["table" if several else view]
    idle = {option for options in VIEWS.values() for option in options} - set(used)
    user_input.refuse_idle(arguments, idle, "several formulas" if several else f"--show {view}")
    return view


def _side_by_side(fits: list[Results], view: str, arguments: Namespace) -> None:
    named = fits if arguments.names is None else dict(zip(arguments.names, fits, strict=True))
    exponentiate = {"ratios": True, "coefficients": False}.get(view)
    result = mg.model_table(named, alpha=user_input.alpha(arguments), exponentiate=exponentiate)
    measurement = fits[0].model.design.measurement
    record = {
        **guarantee_record(measurement),
        "models": [_fit_record(fit) for fit in fits],
        "alpha": user_input.alpha(arguments),
        "table": result.table,
    }
    cautions = list(dict.fromkeys(caution for fit in fits for caution in fit.cautions))
    save_plot(arguments.plot, result.plot)
    output = Output(result, result.table, record, cautions, measurement.guarantee.caveats())
    print_output(arguments.format, output, csv_as_printed=not arguments.tidy)


def fit(arguments: Namespace) -> None:
    """Fit one formula and show a view of it, or set several side by side."""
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
    output = _SHOW[view](fits[0], arguments)
    save_plot(
        arguments.plot,
        lambda: fits[0].plot(user_input.alpha(arguments), arguments.interval or "wald"),
    )
    print_output(arguments.format, output)
