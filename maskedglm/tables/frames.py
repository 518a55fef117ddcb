"""Typed tables: pandas and Dask frames, and files that are read into them."""

import operator
from collections.abc import Callable, Collection, Iterator
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from maskedglm.errors import MaskedGLMError
from maskedglm.moments import Array
from maskedglm.progress import progress_bar
from maskedglm.tables.labels import MISSING_SPELLINGS, Labels, folded, plain_level
from maskedglm.tables.numerals import is_numeral, parse_numbers
from maskedglm.tables.table import Chunk, ColumnType, ColumnTypes, ReadOptions, Summary, Table, chunk_rows

_NUMERIC = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_LABELLED = {"string", "boolean", "categorical"}
_MIXED = {"mixed", "mixed-integer"}


def typed_column(column: pd.Series, name: str, hint: ColumnType, missing: Collection[str] = ("",)) -> Array | Labels:
    """A pandas column of any dtype as floats or as labels."""
    if column.dtype == np.float64:
        return column.to_numpy()
    kind = types.infer_dtype(column, skipna=True)
    if kind in _NUMERIC or (kind == "boolean" and hint == "number"):
        if column.dtype == object:
            column = column.where(column.notna(), np.nan)
        return column.to_numpy(dtype=float, na_value=np.nan)
    if kind not in _LABELLED | _MIXED and not isinstance(hint, tuple):
        raise MaskedGLMError(
            f"Column {name!r} holds {kind} values, which are neither numbers nor labels. Convert it first "
            "(a date to a year or an age, say), or leave it out."
        )
    if hint == "number" or (hint is None and kind in _MIXED and _mostly_numerals(column)):
        text = pa.array(column.astype("string"), pa.string())
        text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
        spellings = MISSING_SPELLINGS | set(missing)
        return parse_numbers(text, name, ".", spellings, lambda row: f"row {column.index[row]}")
    if kind == "categorical":
        values = tuple(map(plain_level, column.cat.categories))
        labels = Labels(column.cat.codes.to_numpy(dtype=np.intp), values, True, bool(column.cat.ordered))
    else:
        codes, uniques = pd.factorize(column)
        labels = Labels(codes, tuple(map(plain_level, uniques)))
    return labels.without(missing, hint)


def _mostly_numerals(column: pd.Series) -> bool:
    sample = column.dropna().iloc[:1000]
    return 2 * sum(is_numeral(str(value)) for value in sample) > len(sample)


class FrameTable(Table):
    """A pandas DataFrame. Its labels are taken as they are; only blank text is missing."""

    def __init__(self, frame: pd.DataFrame) -> None:
        super().__init__(frame.columns)
        self.frame = frame
        self.ordered = frozenset(str(name) for name, dtype in frame.dtypes.items() if getattr(dtype, "ordered", False))

    def chunks(self, wanted: ColumnTypes) -> Iterator[Chunk]:
        labels = dict(zip(self.header, self.frame.columns, strict=True))
        columns = {name: typed_column(self.frame[labels[name]], name, hint) for name, hint in wanted.items()}
        step = chunk_rows(len(wanted))
        for start in range(0, max(len(self.frame), 1), step):
            yield {name: column[start : start + step] for name, column in columns.items()}


def _fold_partition(frame: pd.DataFrame, wanted: ColumnTypes, summarise: Callable[[Chunk], Summary]) -> Summary:
    return FrameTable(frame).fold(wanted, summarise)


class DaskTable(Table):
    """A Dask DataFrame. Workers summarise their partitions, and only the summaries travel."""

    def __init__(self, frame: Any) -> None:
        super().__init__(frame.columns)
        self.frame = frame

    def _partitions(self, wanted: ColumnTypes) -> list[Any]:
        return self.frame[[label for label in self.frame.columns if str(label) in wanted]].to_delayed()

    def chunks(self, wanted: ColumnTypes) -> Iterator[Chunk]:
        for partition in self._partitions(wanted):
            yield from FrameTable(partition.compute()).chunks(wanted)

    def head(self, wanted: ColumnTypes) -> Chunk:
        self.check(wanted)
        for chunk in self.chunks(wanted):
            if any(map(len, chunk.values())):
                break
        return chunk

    def fold(self, wanted: ColumnTypes, summarise: Callable[[Chunk], Summary]) -> Summary:
        import dask

        self.check(wanted)
        task = dask.delayed(partial(_fold_partition, wanted=dict(wanted), summarise=summarise))
        return reduce(operator.add, dask.compute(*map(task, self._partitions(wanted))))


class TypedFile(Table):
    """A file whose format records the type of each column."""

    path: Path

    def __init__(self, path: Path, names: Collection[object], nobs: int | None, options: ReadOptions) -> None:
        super().__init__(names)
        self.path, self.nobs = path, nobs
        self.missing = MISSING_SPELLINGS | set(map(folded, options.missing))
        self.missing_codes = [float(code) for code in options.missing if _is_float(code)]

    def frames(self, wanted: ColumnTypes) -> Iterator[pd.DataFrame]:
        raise NotImplementedError

    def chunks(self, wanted: ColumnTypes) -> Iterator[Chunk]:
        hints, done = dict(wanted), 0
        with progress_bar(f"Reading {self.path.name}", self.nobs) as bar:
            for frame in self.frames(wanted):
                frame.index = pd.RangeIndex(done + 1, done + 1 + len(frame))
                if not done:
                    hints |= {name: "number" for name in hints if hints[name] is None and _is_numeric_text(frame[name])}
                yield {name: self._column(frame[name], name, hint) for name, hint in hints.items()}
                done += len(frame)
                bar.update(len(frame))
        if not done:
            raise MaskedGLMError(f"{self.path} has no rows.")

    def _column(self, column: pd.Series, name: str, hint: ColumnType) -> Array | Labels:
        typed = typed_column(column, name, hint, self.missing)
        if self.missing_codes and not isinstance(typed, Labels):
            return np.where(np.isin(typed, self.missing_codes), np.nan, typed)
        return typed


def _is_numeric_text(column: pd.Series) -> bool:
    return types.infer_dtype(column, skipna=True) == "string" and _mostly_numerals(column)


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
