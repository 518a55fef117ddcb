"""Typed tables: pandas and Dask frames, and files that are read into them."""

import operator
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial, reduce
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from maskedglm.errors import MaskedGLMError
from maskedglm.moments import Array
from maskedglm.progress import progress_bar
from maskedglm.tables.arrow import arrow_metadata
from maskedglm.tables.columns import ColumnReader
from maskedglm.tables.labels import Labels, plain_level, tidy_value_labels
from maskedglm.tables.table import (
    Chunk,
    ColumnMetadata,
    ColumnType,
    ColumnTypes,
    ReadOptions,
    StoredType,
    Summary,
    Table,
    chunk_rows,
)

_STORED_TYPES: dict[str, StoredType] = {
    "b": "boolean",
    "i": "number",
    "u": "number",
    "f": "number",
    "M": "date",
}


def dtype_metadata(dtype: Any) -> ColumnMetadata:
    """What a pandas dtype says of its column. `object` says nothing."""
    if isinstance(dtype, pd.ArrowDtype):
        return arrow_metadata(dtype.pyarrow_dtype)
    if isinstance(dtype, pd.CategoricalDtype):
        categories = tuple(map(plain_level, dtype.categories))
        return ColumnMetadata("category", categories=categories, ordered=bool(dtype.ordered))
    if types.is_object_dtype(dtype):
        return ColumnMetadata()
    stored_type = "text" if types.is_string_dtype(dtype) else _STORED_TYPES.get(dtype.kind, "other")
    return ColumnMetadata(stored_type, single_precision=str(dtype).lower() == "float32")


_NOTHING_DECLARED = ReadOptions(), ColumnMetadata("number")


def _read(
    column: pd.Series, name: str, hint: ColumnType, options: ReadOptions, metadata: ColumnMetadata
) -> Any:
    if hint != "id" and column.dtype == np.float64 and (options, metadata) == _NOTHING_DECLARED:
        return column.to_numpy()
    keeps_order = metadata.ordered or bool(metadata.categories)
    return ColumnReader(name, hint, options, metadata, keeps_order=keeps_order).read(column)


def typed_column(column: pd.Series, name: str, hint: ColumnType) -> Array | Labels:
    """A pandas column of any dtype as floats or as labels."""
    return _read(column, name, hint, ReadOptions(), dtype_metadata(column.dtype))


class FrameTable(Table):
    """
    A pandas DataFrame. Its labels are taken as they are; only blank text is missing.

    `described` stands in for the dtypes of some columns, such as those that hold the codes of value
    labels.
    """

    described: Mapping[str, ColumnMetadata] = MappingProxyType({})

    def __init__(
        self, frame: pd.DataFrame, described: Mapping[str, ColumnMetadata] | None = None
    ) -> None:
        super().__init__(frame.columns)
        self.frame = frame
        self.described = {
            name: replace(metadata, value_labels=tidy_value_labels(metadata.value_labels))
            for name, metadata in (described or {}).items()
        }
        self.ordered = _ordered(frame)

    @cached_property
    def _columns(self) -> list[pd.Series]:
        # Taking a column from a frame is slow enough to show in a fit to a wide one.
        return [column for _, column in self.frame.items()]

    def _column(self, name: str) -> pd.Series:
        return self._columns[self.header.index(name)]

    def _metadata(self, name: str) -> ColumnMetadata:
        return self.described.get(name) or dtype_metadata(self._column(name).dtype)

    def chunks(self, wanted: ColumnTypes) -> Iterator[Chunk]:
        columns = {
            name: _read(self._column(name), name, hint, self.options, self._metadata(name))
            for name, hint in wanted.items()
        }
        # There are no more hashes of IDs than rows, so these slices take in all of them too.
        step = chunk_rows(len(wanted))
        for start in range(0, max(len(self.frame), 1), step):
            yield {name: column[start : start + step] for name, column in columns.items()}


def _ordered(frame: Any) -> frozenset[str]:
    dtypes = {
        str(name): getattr(dtype, "pyarrow_dtype", dtype) for name, dtype in frame.dtypes.items()
    }
    return frozenset(name for name, dtype in dtypes.items() if getattr(dtype, "ordered", False))


def _partition_table(
    frame: pd.DataFrame, described: Mapping[str, ColumnMetadata], options: ReadOptions
) -> Table:
    return FrameTable(frame, described).with_options(**vars(options))


def _fold_partition(
    frame: pd.DataFrame,
    as_table: Callable[..., Table],
    wanted: ColumnTypes,
    summarise: Callable[[Chunk], Summary],
) -> Summary:
    return as_table(frame).fold(wanted, summarise)


class DaskTable(Table):
    """A Dask DataFrame. Workers summarise their partitions, and only the summaries travel."""

    def __init__(self, frame: Any) -> None:
        super().__init__(frame.columns)
        self.frame = frame
        self.ordered = _ordered(frame)

    def _metadata(self, name: str) -> ColumnMetadata:
        column = self.frame[self.frame.columns[self.header.index(name)]]
        metadata = dtype_metadata(column.dtype)
        # Each partition lists unknown categories in its own way.
        return (
            replace(metadata, categories=())
            if metadata.categories and not column.cat.known
            else metadata
        )

    def _partitions(self, wanted: ColumnTypes) -> list[Any]:
        return self.frame[
            [label for label in self.frame.columns if str(label) in wanted]
        ].to_delayed()

    def _as_table(self, wanted: ColumnTypes) -> Callable[..., Table]:
        described = {name: self._metadata(name) for name in wanted}
        return partial(_partition_table, described=described, options=self.options)

    def chunks(self, wanted: ColumnTypes) -> Iterator[Chunk]:
        as_table = self._as_table(wanted)
        for partition in self._partitions(wanted):
            yield from as_table(partition.compute()).chunks(wanted)

    def head(self, wanted: ColumnTypes) -> Chunk:
        self.check(wanted)
        for chunk in self.chunks(wanted):
            if any(map(len, chunk.values())):
                break
        return chunk

    def fold(self, wanted: ColumnTypes, summarise: Callable[[Chunk], Summary]) -> Summary:
        import dask

        self.check(wanted)
        fold = partial(
            _fold_partition,
            as_table=self._as_table(wanted),
            wanted=dict(wanted),
            summarise=summarise,
        )
        return reduce(
            operator.add, dask.compute(*map(dask.delayed(fold), self._partitions(wanted)))
        )


class TypedFile(Table):
    """
    A file that is read into pandas columns. Subclasses supply them, and say what the file stores of
    each.
    """

    path: Path

    def __init__(
        self, path: Path, names: Collection[object], nobs: int | None, options: ReadOptions
    ) -> None:
        super().__init__(names)
        self.path, self.nobs, self.options = path, nobs, options

    def frames(self, wanted: ColumnTypes) -> Iterator[pd.DataFrame]:
        raise NotImplementedError

    def _reader(self, name: str, wanted: ColumnTypes) -> ColumnReader:
        metadata = self._metadata(name)
        is_factor = metadata.stored_type == "category"
        return ColumnReader(
            name, wanted[name], self.options, metadata, from_file=True, keeps_order=is_factor
        )

    def chunks(self, wanted: ColumnTypes) -> Iterator[Chunk]:
        readers, done = {name: self._reader(name, wanted) for name in wanted}, 0
        with progress_bar(f"Reading {self.path.name}", self.nobs) as bar:
            for frame in self.frames(wanted):
                frame.index = pd.RangeIndex(done + 1, done + 1 + len(frame))
                yield {name: reader.read(frame[name]) for name, reader in readers.items()}
                done += len(frame)
                bar.update(len(frame))
        if self.nobs and done < self.nobs:
            raise MaskedGLMError(
                f"{self.path} is cut short: it has {done:,} of its {self.nobs:,} rows. Copy it "
                "again."
            )
        if not done:
            raise MaskedGLMError(f"{self.path} has no rows.")
