"""What is public about one column of a raw table."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from maskedglm.errors import MaskedGLMError, listing
from maskedglm.formulas.polynomial import BINARY, Polynomial
from maskedglm.moments import Array
from maskedglm.tables.labels import Labels
from maskedglm.tables.table import ColumnType, Level
from maskedglm.tables.value_labels import level_positions

Bounds: TypeAlias = tuple[float, float]


class Caption(NamedTuple):
    """What a codebook calls a term, for tables and plots."""

    label: str | None = None
    unit: str | None = None


@dataclass(frozen=True)
class Variable:
    """
    A number (with `bounds`, if known), a 0/1 number, or a factor whose first level is its base.
    """

    name: str
    kind: Literal["numeric", "binary", "factor"]
    bounds: Bounds | None = None
    levels: tuple[Level, ...] = ()
    ordered: bool = False
    # False for a column that is read only to compute a term.
    released: bool = True
    # From a codebook, for tables and plots.
    label: str | None = None
    unit: str | None = None
    # What a raw table may hold in place of each level, if that was declared.
    codes: tuple[Level, ...] = ()

    @property
    def column_type(self) -> ColumnType:
        return self.levels + self.codes if self.kind == "factor" else "number"

    @property
    def polynomials(self) -> list[Polynomial]:
        """Its columns: itself, or an indicator for each level but the base."""
        if self.kind == "factor":
            return [
                Polynomial.variable(self.name, position) for position in range(1, len(self.levels))
            ]
        return [Polynomial.variable(self.name, BINARY if self.kind == "binary" else 0)]

    def read(self, column: Array | Labels, strict: bool = True) -> Array:
        """
        A chunk's column as floats: its numbers, or the positions of its levels.

        NaN is missing. So is an unknown level, unless `strict`, which refuses it.
        """
        if self.kind != "factor":
            assert not isinstance(column, Labels)
            return column
        if not isinstance(column, Labels):
            codes, values = pd.factorize(column)
            column = Labels(codes, tuple(values.tolist()))
        found = level_positions(column, self.levels, self.codes)
        if strict and None in found:
            counts = column.counts()
            if unknown := [
                index for index, position in enumerate(found) if position is None and counts[index]
            ]:
                raise self._unknown_level(column, unknown[0])
        return np.array([*found, None], dtype=float)[column.codes]

    def _unknown_level(self, column: Labels, index: int) -> MaskedGLMError:
        value = column.values[index]
        code = (
            f" (code {column.stored[index]!r})"
            if column.stored and str(column.stored[index]) != value
            else ""
        )
        codes = f" or their codes ({listing(self.codes)})" if self.codes else ""
        return MaskedGLMError(
            f"Column {self.name!r} includes {value!r}{code}, which is not among its levels "
            f"({listing(self.levels)}){codes}. Declare that level, recode it, or make it missing."
        )
