"""What `fit --show` prints of one fit: a function for each choice."""

import textwrap
from argparse import Namespace
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from maskedglm.cli import inputs
from maskedglm.cli.output import Output, text_rows
from maskedglm.cli.releases import guarantee_record
from maskedglm.errors import MaskedGLMError
from maskedglm.escaping import html_paragraphs, latex_text, terminal_text
from maskedglm.fitting import summary
from maskedglm.models.results import Results
from maskedglm.postestimation.hypotheses import reported_factors
from maskedglm.reporting.report import Report

_TEST_COLUMNS = ["estimate", "std_error", "statistic", "pvalue", "lower", "upper"]


def fit_record(fit: Results) -> dict[str, Any]:
    return {
        "formula": fit.model.formula,
        "model": fit.model.key,
        **fit.model.choices(),
        **{
            name: getattr(fit, name)
            for name in ("method", "cov_type", "nobs", "event", "classes", "signal_strength")
        },
        "confounders": summary.confounder_names(fit.model.design),
    }


def fit_report(fit: Results, title: str, tables: list[list[list[str]]], *notes: str) -> Report:
    """Other tables under the heading of the fit's summary, and over its notes."""
    return Report(
        f"{fit.model.title} {title}",
        summary.facts(fit._fit),
        tables,
        [*notes, *summary.notes(fit._fit)],
    )


def fit_output(fit: Results, report: Any, name: str, table: pd.DataFrame, **record: Any) -> Output:
    """In JSON, the table goes under `name`."""
    measurement = fit.model.design.measurement
    record = {**fit_record(fit), **guarantee_record(measurement), **record, name: table}
    return Output(report, table, record, fit.cautions, measurement.guarantee.caveats())


def _by_term(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename_axis(["class", "term"][-frame.index.nlevels :]).reset_index()


def interval_note(alpha: float) -> str:
    return f"lower and upper are the ends of a {100 * (1 - alpha):g}% interval."


def coefficients(fit: Results, arguments: Namespace) -> Output:
    alpha, interval = inputs.alpha(arguments), arguments.interval or "wald"
    table = _by_term(fit.summary_frame(alpha, interval))
    report = fit.summary(alpha=alpha, interval=interval)
    record = {
        "sigma": fit.model.backend.noise_by_column(fit.model.design),
        "cov_params": fit.cov_params().to_numpy(),
    }
    return fit_output(fit, report, "coefficients", table, alpha=alpha, interval=interval, **record)


def ratios(fit: Results, arguments: Namespace) -> Output:
    alpha = inputs.alpha(arguments)
    interval = arguments.interval or "wald"
    ratio = fit.model.ratio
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
    report = fit_report(
        fit, "Ratios", [text_rows(frame.rename(columns={frame.columns[0]: ratio}))], *notes
    )
    return fit_output(
        fit, report, "ratios", _by_term(frame), measure=ratio, alpha=alpha, interval=interval
    )


def margins(fit: Results, arguments: Namespace) -> Output:
    alpha = inputs.alpha(arguments)
    chosen: dict[str, Any] = {
        "at": "overall",
        "dummy": False,
        **inputs.given(arguments, "at", "dummy"),
    }
    effects = fit.get_margeff(**chosen)
    table = _by_term(effects.summary_frame(alpha).set_axis(_TEST_COLUMNS, axis=1))
    return fit_output(fit, effects.summary(alpha), "margins", table, alpha=alpha, **chosen)


def tests(fit: Results, _: Namespace) -> Output:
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


def pairs(fit: Results, arguments: Namespace) -> Output:
    alpha = inputs.alpha(arguments)
    correction = "hs" if arguments.correction is None else arguments.correction
    if fit.model.has_many_classes or not (factors := reported_factors(fit._fit)):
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


def statistics(fit: Results, arguments: Namespace) -> Output:
    alpha = inputs.alpha(arguments)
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

    def as_text(self) -> str:
        return "\n\n".join(textwrap.fill(terminal_text(part), 100) for part in self.paragraphs)

    def as_latex(self) -> str:
        return "\n\n".join(map(latex_text, self.paragraphs))

    def as_html(self) -> str:
        return html_paragraphs(self.paragraphs)


def methods(fit: Results, _: Namespace) -> Output:
    prose = _Prose(fit.methods_text(), list(fit.cautions))
    output = fit_output(fit, prose, "methods", pd.DataFrame({"methods": [prose.text]}))
    return replace(output, record={**output.record, "methods": prose.text})
