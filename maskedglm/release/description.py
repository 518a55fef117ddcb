"""Descriptive statistics of the raw table, corrected for the noise."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from maskedglm.escaping import terminal_text
from maskedglm.mechanisms.matrix.measurement import MatrixMeasurement


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """
    Estimates of what `describe`, `value_counts` and `corr` give on the raw table, after clipping.

    They are not forced into their ranges, which would bias them: under noise a share can be below 0.

    Attributes
    ----------
    table : DataFrame
        By released column: `mean`, its standard error `mean_se`, `std` (divisor n − 1; NaN if the noise
        swamps it) and the noise's `sigma`.
    shares : Series
        By factor and level, with the base levels.
    corr : DataFrame
    heading : str
        The size of the release and its guarantee.
    """

    table: pd.DataFrame
    shares: pd.Series
    corr: pd.DataFrame
    heading: str

    @property
    def mean(self) -> pd.Series:
        return self.table["mean"]

    @property
    def std(self) -> pd.Series:
        return self.table["std"]

    def __repr__(self) -> str:
        numbered = {name: f"{position} {terminal_text(name)}" for position, name in enumerate(self.corr, 1)}
        correlations = self.corr.rename(index=numbered).set_axis(range(1, len(numbered) + 1), axis=1)
        parts = [self.heading, self.table.rename(index=terminal_text).to_string(float_format="{:.4f}".format)]
        if len(self.shares):
            shares = self.shares.rename(lambda label: terminal_text(str(label)))
            parts.append("Shares\n" + shares.to_string(float_format="{:.4f}".format, header=False))
        return "\n\n".join([*parts, "Correlations\n" + correlations.to_string(float_format="{:.3f}".format)])


def heading(measurement: MatrixMeasurement) -> str:
    claim = measurement.guarantee
    privacy = "No privacy guarantee is claimed."
    if claim.epsilon is not None:
        privacy = f"epsilon = {claim.epsilon:.4g}, delta = {claim.delta:g}, by the {claim.accountant} accountant."
    width = len(measurement.noise)
    size = f"Masked release: {measurement.moments.nobs:,} rows, {width} column{'s' * (width > 1)}."
    return "\n".join(map(terminal_text, [f"{size} {privacy}", *claim.caveats()]))


def describe(measurement: MatrixMeasurement) -> Description:
    moments, names = measurement.moments, measurement.schema.names
    observed = moments.scatter / (moments.nobs - 1)
    corrected = observed - np.diag(measurement.noise**2)
    variance = np.diag(corrected)
    std = np.sqrt(np.where(variance >= 0, variance, np.nan))
    errors = np.sqrt(np.diag(observed) / moments.nobs)
    table = pd.DataFrame({"mean": moments.mean, "mean_se": errors, "std": std, "sigma": measurement.noise}, index=names)
    scale = np.where(std > 0, std, np.nan)
    shares = []
    for variable in measurement.schema.variables.values():
        if variable.kind == "factor" and variable.released:
            means = moments.mean[[column.source == variable.name for column in measurement.schema.columns]]
            shares += [(variable.name, *pair) for pair in zip(variable.levels, [1 - means.sum(), *means], strict=True)]
    frame = pd.DataFrame(shares, columns=["factor", "level", "share"])
    correlations = pd.DataFrame(corrected / np.outer(scale, scale), names, names)
    return Description(table, frame.set_index(["factor", "level"])["share"], correlations, heading(measurement))
