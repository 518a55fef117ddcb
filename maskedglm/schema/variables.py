"""What is public about one column of a raw table."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from maskedglm.errors import MaskedGLMError, listing
from maskedglm.expressions.polynomial import BINARY, Polynomial
from maskedglm.moments import Array
from maskedglm.tables.labels import Labels, find_level
from maskedglm.tables.table import ColumnType, Level

Bounds: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Variable:
    """A number (with `bounds`, if known), a 0/1 number, or a factor whose first level is its base."""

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

    @property
    def column_type(self) -> ColumnType:
        return self.levels if self.kind == "factor" else "number"

    @property
    def polynomials(self) -> list[Polynomial]:
        """Its columns: itself, or an indicator for each level but the base."""
        if self.kind == "factor":
            return [Polynomial.variable(self.name, position) for position in range(1, len(self.levels))]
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
        positions = np.full(len(column.values) + 1, np.nan)
        for index in np.flatnonzero(column.counts()):
            position = find_level(column.values[index], self.levels)
            if position is not None:
                positions[index] = position
            elif strict:
                raise MaskedGLMError(
                    f"Column {self.name!r} holds {column.values[index]!r}, which is not among its levels "
                    f"({listing(self.levels)}). Declare that level, recode it, or make it missing."
                )
        return positions[column.codes]
