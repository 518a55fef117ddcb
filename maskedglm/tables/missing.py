"""Which cells are missing: the usual spellings, and the codes that the custodian names."""

from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from maskedglm.errors import MaskedGLMError, unknown_name
from maskedglm.messages import Argument
from maskedglm.moments import Array
from maskedglm.tables.labels import (
    MISSING_SPELLINGS,
    Labels,
    LevelIndex,
    folded,
    plain_level,
    single_precision,
)
from maskedglm.tables.numerals import Locate, NumberReader, cell_number
from maskedglm.tables.table import ColumnType, Level, Table

SomeTable = TypeVar("SomeTable", bound=Table)


def _codes(given: Any) -> tuple[Level, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    codes = [
        code for code in (given if is_list else [given]) if code is not None and code is not pd.NA
    ]
    if not all(isinstance(code, str | Real | Decimal | np.bool_) for code in codes):
        raise MaskedGLMError(
            Argument("missing"),
            " must be a code or label, a list of them, or either of these by column, such as ",
            Argument("missing", {"visits": [-9, "refused"]}),
            f", not {given!r}.",
        )
    return tuple(map(plain_level, codes))


def with_missing(table: SomeTable, missing: Any) -> SomeTable:
    """The table with further missing codes: one, a list, or either of these by column."""
    if not isinstance(missing, Mapping):
        codes = _codes(missing)
        return table.with_options(missing=table.options.missing + codes) if codes else table
    if unknown := [name for name in map(str, missing) if name not in table.names]:
        raise unknown_name(unknown[0], table.names, "column, to give missing codes to, named")
    pairs = tuple((str(name), code) for name, given in missing.items() for code in _codes(given))
    return table.with_options(missing_by_column=table.options.missing_by_column + pairs)


def code_number(code: Level, decimal: str = ".") -> float | None:
    """The number that a code stands for. A shell and R send numbers as text, such as '1e+05'."""
    if isinstance(code, bool):
        return None
    try:
        return float(code)
    except ValueError:
        return cell_number(str(code), decimal)


class Missing:
    """
    The missing values of one column, and its codes that stand for numbers. A declared level is
    never missing.
    """

    def __init__(
        self,
        codes: Iterable[Level],
        hint: ColumnType,
        usual: Collection[str],
        decimal: str = ".",
        single: bool = False,
        recodes: Mapping[float, float] | None = None,
    ) -> None:
        self.levels = LevelIndex(hint if isinstance(hint, tuple) else ())
        self.decimal = decimal
        self.recodes = dict(recodes or {})
        self.recodes |= {
            single_precision(code): to for code, to in self.recodes.items() if single or code % 1
        }
        codes = [code for code in codes if code_number(code, decimal) not in self.recodes]
        self.spellings = {*usual, *map(folded, codes)}
        numbers = {number for code in codes if (number := code_number(code, decimal)) is not None}
        # A 4-byte float holds 99.9 as 99.90000153, and so does any copy that was made of it.
        numbers |= {single_precision(number) for number in numbers if single or number % 1}
        self.numbers = {number for number in numbers if self.levels.find(number) is None}

    def __contains__(self, value: Level) -> bool:
        if isinstance(value, str):
            found = folded(value) in self.spellings
            found = found or (
                bool(self.numbers) and cell_number(value, self.decimal) in self.numbers
            )
        else:
            found = (
                folded(value) in self.spellings
                if isinstance(value, bool)
                else value in self.numbers
            )
        return found and self.levels.find(value, self.decimal) is None

    def from_numbers(self, column: Array, ranges: Iterable[tuple[float, float]] = ()) -> Array:
        """
        A recode comes before a file's own missing codes and `ranges`, and its result is always a
        value.
        """
        numbers = (
            np.where(np.isin(column, list(self.numbers)), np.nan, column)
            if self.numbers
            else column
        )
        for low, high in ranges:
            numbers = np.where((low <= column) & (column <= high), np.nan, numbers)
        for code, number in self.recodes.items():
            numbers = np.where(column == code, number, numbers)
        return numbers

    def from_labels(self, column: Labels) -> Labels:
        return column.without([value in self for value in column.values])

    def from_numerals(self, cells: pa.Array, reader: NumberReader, at: Locate) -> Array:
        """
        Text as numbers. No number is spelled 'NA', so the usual spellings count in every source.
        """
        spellings = MISSING_SPELLINGS | self.spellings
        return self.from_numbers(
            reader.read(cells, spellings, lambda cell: folded(cell) in spellings, at)
        )
