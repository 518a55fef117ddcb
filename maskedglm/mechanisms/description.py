"""Descriptive statistics of the raw table, corrected for the noise."""

import textwrap
from dataclasses import dataclass

import pandas as pd

from maskedglm.escaping import html_paragraphs, terminal_text
from maskedglm.schema.schema import Schema

_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """
    Estimates of what `describe`, `value_counts` and `corr` give on the raw table, after clipping.

    They are not forced into their ranges, which would bias them: under noise a share can be below
    0.

    Attributes
    ----------
    table : DataFrame
        By released column: `mean`, its standard error `mean_se`, and `std` (divisor n − 1; NaN if
        the noise swamps it). Then the noise's `sigma` for a matrix release, or the share `missing`
        for a Gaussian one.
    shares : Series
        By factor and level, with the base levels, among the rows that have a value.
    corr : DataFrame
        Over the rows that have both values.
    heading : str
        The size of the release and its guarantee.
    missing : Series
        By variable, the share of the release's rows in which it is missing.
    """

    table: pd.DataFrame
    shares: pd.Series
    corr: pd.DataFrame
    heading: str
    missing: pd.Series

    @property
    def mean(self) -> pd.Series:
        return self.table["mean"]

    @property
    def std(self) -> pd.Series:
        return self.table["std"]

    def __repr__(self) -> str:
        # Correlations go by number, and the first table is their key.
        numbers = range(1, len(self.table) + 1)
        table = self.table.set_axis(
            [f"{k} {_short(name)}" for k, name in zip(numbers, self.table.index, strict=True)]
        )
        correlations = self.corr.set_axis(numbers).set_axis(numbers, axis=1)
        heading = "\n".join(textwrap.fill(line, _WIDTH) for line in self.heading.splitlines())
        parts = [heading, table.to_string(float_format="{:.4f}".format, line_width=_WIDTH)]
        if len(self.shares):
            parts.append(
                "Shares\n"
                + self.shares.rename(_short).to_string(float_format="{:.4f}".format, header=False)
            )
        text = correlations.to_string(float_format="{:.3f}".format, line_width=_WIDTH)
        return "\n\n".join([*parts, "Correlations\n" + text])

    def _repr_html_(self) -> str:
        frames = {
            "Means and SDs": self.table,
            "Shares": self.shares.to_frame(),
            "Correlations": self.corr,
        }
        tables = [
            f"<h4>{name}</h4>{frame.to_html(float_format='{:.4f}'.format)}"
            for name, frame in frames.items()
            if len(frame)
        ]
        return "\n".join([html_paragraphs(self.heading.splitlines()), *tables])


def _short(label: object) -> str:
    text = terminal_text(str(label))
    return text if len(text) <= 44 else f"{text[:24]}...{text[-17:]}"


def level_shares(schema: Schema, means: pd.Series) -> pd.Series:
    """Every level's share, from the means of the indicator columns."""
    shares = []
    for variable in schema.visible.values():
        if variable.kind == "factor":
            others = means[
                [column.name for column in schema.columns if column.source == variable.name]
            ]
            shares += [
                (variable.name, *pair)
                for pair in zip(variable.levels, [1 - others.sum(), *others], strict=True)
            ]
    # To an index, True is the level 1 of another factor.
    if len({(level, type(level)) for _, level, _ in shares}) > len(
        {level for _, level, _ in shares}
    ):
        shares = [
            (name, str(level) if isinstance(level, bool) else level, share)
            for name, level, share in shares
        ]
    return pd.DataFrame(shares, columns=["factor", "level", "share"]).set_index(
        ["factor", "level"]
    )["share"]
