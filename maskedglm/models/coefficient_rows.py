"""A fit's coefficients under plain labels, with a row for each reference level."""

from collections import Counter

import numpy as np
import pandas as pd

from maskedglm.models.fit import Fit
from maskedglm.models.labels import Naming, column_label, level_labels, outcome_labels


def _labelled_terms(fit: Fit, naming: Naming, intercept: bool) -> list[tuple[str, int | None]]:
    """Each row's label, and its place among the fit's coefficients, or None for a reference."""
    design = fit.model.design
    columns = {place: design.columns[position - 1] for place, position in enumerate(fit.positions) if position}
    labels = {place: column_label(design, column, naming) for place, column in columns.items()}
    uses = Counter(["Intercept", *labels.values()])
    rows: dict[str, int | None] = {"Intercept": 0} if intercept and 0 in fit.positions else {}
    for place, label in labels.items():
        for level in level_labels(design, columns[place], naming) if uses[label] == 1 else ():
            rows.setdefault(level, None)
        rows[label if uses[label] == 1 else f"{label} [{columns[place].name}]"] = place
    return list(rows.items())


def coefficient_rows(fit: Fit, coefficients: pd.DataFrame, naming: Naming, intercept: bool) -> dict[str, pd.DataFrame]:
    """
    By outcome, a frame with a row a label: `term`, `estimate`, `std_err`, `lower`, `upper`, `pvalue`, `reference`.

    `coefficients` is the fit's summary frame. A reference has the estimate 0, and no interval.
    """
    terms, names = _labelled_terms(fit, naming, intercept), fit.model.exog_names
    numbers = coefficients[["estimate", "std_error", "lower", "upper", "pvalue"]].to_numpy()
    frames = {}
    for block, outcome in enumerate(outcome_labels(fit.model.design, naming)):
        rows = [
            (None, 0.0, *[np.nan] * 4, True) if k is None else (names[k], *numbers[block * len(names) + k], False)
            for _, k in terms
        ]
        columns = ["term", "estimate", "std_err", "lower", "upper", "pvalue", "reference"]
        frames[outcome] = pd.DataFrame(rows, pd.Index([label for label, _ in terms], name="label"), columns)
    return frames
