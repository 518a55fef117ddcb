"""What a fit's summary says."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from maskedglm.errors import MaskedGLMError
from maskedglm.mechanisms.guarantee import Guarantee
from maskedglm.models.design import Design
from maskedglm.reporting.report import Report, number

if TYPE_CHECKING:
    from maskedglm.models.results import Results

METHOD_NAMES = {
    "cls": "cLS",
    "maxent": "maxent",
    "naive_ls": "naive LS (baseline)",
    "naive_mle": "naive MLE (baseline)",
}
_NAIVE = "This naive baseline ignores the noise, so it shrinks towards zero and its intervals do not cover."
_ASSUMPTIONS = {
    "cls": "cLS assumes covariates that are normal within each class. For binary, bounded or skewed ones, "
    "method='maxent' is usually closer to the raw-data fit.",
    "maxent": "maxent assumes the smoothest law on the released ranges and levels that has these moments.",
    "naive_ls": _NAIVE,
    "naive_mle": _NAIVE,
}
_NOISE_LISTED = 12


def privacy_facts(claim: Guarantee) -> list[tuple[str, str]]:
    if claim.epsilon is None:
        return [("Epsilon", "none claimed"), ("Delta", "none claimed"), ("Accountant", "none")]
    return [("Epsilon", f"{claim.epsilon:.4g}"), ("Delta", f"{claim.delta:g}"), ("Accountant", str(claim.accountant))]


def noise_by_column(design: Design) -> dict[str, float]:
    return {design.measurement.schema.names[k]: float(design.measurement.noise[k]) for k in design.map.positions}


def confounder_names(design: Design) -> list[str]:
    return [":".join(term) for term in design.confounders]


def facts(results: "Results") -> list[tuple[str, str]]:
    design, classes = results.model.design, results.classes
    sigmas = sorted(noise_by_column(design).values())
    outcome = (
        [("Event", str(results.event))] if len(classes) == 2 else [("Base class", str(classes[0]))] if classes else []
    )
    adjusted = ", ".join(confounder_names(design)) or "none"
    return [
        ("Dep. Variable", design.outcome.name),
        *outcome,
        ("Method", METHOD_NAMES[results.method]),
        ("Covariance Type", results.cov_type),
        ("Confounders", adjusted if len(adjusted) <= 30 else f"{len(design.confounders)} (see below)"),
        ("Signal strength", f"{results.signal_strength:.1f}"),
        ("No. Observations", str(results.nobs)),
        ("Df Model", str(results.df_model)),
        ("Noise SD (sigma)", " to ".join(dict.fromkeys(f"{sigma:.4g}" for sigma in (sigmas[0], sigmas[-1])))),
        *privacy_facts(design.measurement.guarantee),
    ]


def notes(results: "Results") -> list[str]:
    design = results.model.design
    lines = list(results.cautions)
    if design.confounders:
        hidden = "Intercept" not in results.model.exog_names
        why = "cLS does not identify their coefficients or the intercept, so they are not shown"
        why = why if results.method == "cls" else "As for cLS, their coefficients and the intercept are not shown"
        lines.append(f"Adjusted for {', '.join(confounder_names(design))}." + (f" {why}." if hidden else ""))
    if results.classes or results.method != "cls":
        lines.append(_ASSUMPTIONS[results.method])
    else:
        lines.append("The standard errors assume errors of equal variance: masking hides any departure from it.")
    noise = noise_by_column(design)
    if len(set(noise.values())) > 1 and len(noise) <= _NOISE_LISTED:
        by_source = {design.measurement.schema.columns[k].source for k in design.map.positions}
        grouped = _noise_by_source(design, by_source) or noise
        lines.append("Noise SD: " + ", ".join(f"{name} {sigma:.4g}" for name, sigma in grouped.items()) + ".")
    return lines + design.measurement.guarantee.caveats()


def _noise_by_source(design: Design, sources: set[str]) -> dict[str, float] | None:
    """The noise by variable, unless one variable's columns differ."""
    grouped: dict[str, float] = {}
    for column, sigma in zip(design.measurement.schema.columns, design.measurement.noise.tolist(), strict=True):
        if column.source in sources and grouped.setdefault(column.source, sigma) != sigma:
            return None
    return grouped


def report(
    results: "Results",
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    interval: str,
    float_format: str | None = None,
) -> Report:
    names = list(results.model.exog_names if xname is None else map(str, xname))
    if len(names) != len(results.model.exog_names):
        raise MaskedGLMError(f"xname must have {len(results.model.exog_names)} names, one a coefficient.")
    letter, outcome = "t" if results.use_t else "z", yname or results.model.endog_names
    headings = [letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    show = number if float_format is None else float_format.__mod__
    everything = results.summary_frame(alpha, interval)
    tables, frames = [], []
    for block, start in enumerate(range(0, len(everything), len(names))):
        frame = everything.iloc[start : start + len(names)].set_axis(names)
        rows = [
            [
                f"{outcome}={results.classes[block + 1]}" if everything.index.nlevels > 1 else "",
                "coef",
                "std err",
                *headings,
            ]
        ]
        for name, estimate, error, statistic, pvalue, lower, upper in frame.itertuples():
            rows.append(
                [name, show(estimate), show(error), f"{statistic:.3f}", f"{pvalue:.3f}", show(lower), show(upper)]
            )
        tables.append(rows)
        frames.append(frame.set_axis(["Coef.", "Std.Err.", *headings], axis=1).rename_axis(rows[0][0] or None))
    heading = [("Dep. Variable", outcome), *facts(results)[1:]]
    lines = interval_notes(interval, bool(np.isinf(everything["upper"]).any())) + notes(results)
    return Report(title or f"{results.model.title} Regression Results", heading, tables, lines, frames)


def interval_notes(interval: str, unbounded: bool) -> list[str]:
    if interval != "robust":
        return []
    tail = " From -inf to inf is unbounded: at this level the release rules out no value." if unbounded else ""
    return ["The intervals are robust to weak signal; the standard errors and p-values are Wald's." + tail]
