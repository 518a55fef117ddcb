"""What a fit's summary says."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from maskedglm.errors import MaskedGLMError
from maskedglm.models.design import Design
from maskedglm.models.fit import Fit
from maskedglm.models.methods import METHODS, solver_for
from maskedglm.reporting.report import Report, number

_NOISE_LISTED = 12


def noise_by_column(design: Design) -> dict[str, float]:
    """The SD of the noise in each masked column that the model uses, if the release has such columns."""
    if design.affine is None:
        return {}
    names = [design.measurement.schema.names[position] for position in design.map.positions]
    return dict(zip(names, design.map.sigma.tolist(), strict=True))


def confounder_names(design: Design) -> list[str]:
    return [":".join(term) for term in design.confounders]


def facts(fit: Fit) -> list[tuple[str, str]]:
    design, classes = fit.model.design, fit.model.design.outcome.classes
    sigmas = sorted(noise_by_column(design).values())
    outcome = (
        [("Event", str(classes[1]))] if len(classes) == 2 else [("Base class", str(classes[0]))] if classes else []
    )
    adjusted = ", ".join(confounder_names(design)) or "none"
    size = [("No. Observations", str(fit.nobs))]
    if design.affine is None:
        size = [("No. Observations", f"{fit.nobs} (est.)"), ("Rows released", str(design.measurement.nobs))]
    noise = " to ".join(dict.fromkeys(f"{sigma:.4g}" for sigma in sigmas[:1] + sigmas[-1:]))
    return [
        ("Dep. Variable", design.outcome.name),
        *outcome,
        *((name.capitalize(), choice) for name, choice in fit.model.choices().items()),
        ("Method", METHODS[fit.method].label),
        ("Covariance Type", fit.cov_type),
        ("Confounders", adjusted if len(adjusted) <= 30 else f"{len(design.confounders)} (see below)"),
        ("Signal strength", f"{fit.signal_strength:.1f}"),
        *size,
        ("Df Model", str(len(fit.estimate.params) * len(design.columns))),
        *([("Noise SD (sigma)", noise)] if noise else []),
        *design.measurement.facts(),
    ]


def notes(fit: Fit) -> list[str]:
    design = fit.model.design
    lines: list[str] = list(fit.cautions)
    if design.confounders:
        hidden = "Intercept" not in fit.model.exog_names
        why = "cLS does not identify their coefficients or the intercept, so they are not shown"
        why = why if fit.method == "cls" else "As for cLS, their coefficients and the intercept are not shown"
        lines.append(f"Adjusted for {', '.join(confounder_names(design))}." + (f" {why}." if hidden else ""))
    lines.append(solver_for(fit.model, fit.method).assumption)
    if design.affine is None:
        lines.append("No. Observations is the estimated number of complete rows, in this model's variables.")
    noise = noise_by_column(design)
    if len(set(noise.values())) > 1 and len(noise) <= _NOISE_LISTED:
        grouped = _noise_by_source(design) or noise
        lines.append("Noise SD: " + ", ".join(f"{name} {sigma:.4g}" for name, sigma in grouped.items()) + ".")
    return lines + design.measurement.guarantee.caveats()


def _noise_by_source(design: Design) -> dict[str, float] | None:
    """The noise by variable, unless one variable's columns differ."""
    grouped: dict[str, float] = {}
    for position, sigma in zip(design.map.positions, design.map.sigma.tolist(), strict=True):
        if grouped.setdefault(design.measurement.schema.columns[position].source, sigma) != sigma:
            return None
    return grouped


def report(
    fit: Fit,
    everything: pd.DataFrame,
    letter: str,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    interval: str,
    float_format: str | None = None,
) -> Report:
    """`everything` is the table of coefficients, and `letter` names its statistic."""
    names = list(fit.model.exog_names if xname is None else map(str, xname))
    if len(names) != len(fit.model.exog_names):
        raise MaskedGLMError(f"xname must have {len(fit.model.exog_names)} names, one a coefficient.")
    outcome = yname or fit.model.endog_names
    headings = [letter, f"P>|{letter}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    show = number if float_format is None else float_format.__mod__
    tables, frames = [], []
    for block, start in enumerate(range(0, len(everything), len(names))):
        frame = everything.iloc[start : start + len(names)].set_axis(names)
        rows = [
            [
                f"{outcome}={fit.model.design.outcome.classes[block + 1]}" if everything.index.nlevels > 1 else "",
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
    heading = [("Dep. Variable", outcome), *facts(fit)[1:]]
    lines = interval_notes(interval, bool(np.isinf(everything["upper"]).any())) + notes(fit)
    return Report(title or f"{fit.model.title} Regression Results", heading, tables, lines, frames)


def interval_notes(interval: str, unbounded: bool) -> list[str]:
    if interval != "robust":
        return []
    tail = " From -inf to inf is unbounded: at this level the release rules out no value." if unbounded else ""
    return ["The intervals are robust to weak signal; the standard errors and p-values are Wald's." + tail]
