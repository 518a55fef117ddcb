"""Files whose format records the type of each column. Parquet is read here."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from maskedglm.tables.arrow import arrow_metadata, is_text
from maskedglm.tables.columns import arrow_series
from maskedglm.tables.damage import reading
from maskedglm.tables.frames import TypedFile
from maskedglm.tables.labels import plain_level
from maskedglm.tables.statistical import LabelledTable
from maskedglm.tables.table import ColumnMetadata, ColumnTypes, ReadOptions, chunk_rows

# Pickled fits look for LabelledTable here.
__all__ = ["LabelledTable", "ParquetTable"]


def _enum_levels(field: pa.Field) -> list[str]:
    """
    The levels of a polars Enum, each of which is stored as its length, a semicolon and its text.
    """
    stored = field.metadata or {}
    rest, levels = stored.get(b"_PL_ENUM_VALUES2") or stored.get(b"_PL_ENUM_VALUES", b""), []
    length, start = re.compile(rb"(\d+);"), 0
    while match := length.match(rest, start):
        start = match.end() + int(match[1])
        levels.append(rest[match.end() : start].decode())
    return levels


def _parquet_columns(schema: pa.Schema) -> dict[str, ColumnMetadata]:
    """
    A dictionary is a factor only if its writer says so: pandas, R or polars, or Arrow's flag for an
    order.
    """
    written = (schema.pandas_metadata or {}).get("columns", [])
    categoricals = {
        column.get("field_name"): column["metadata"]
        for column in written
        if column.get("pandas_type") == "categorical"
        and "pyarrow" not in str(column.get("numpy_type"))
    }
    from_r = b"r" in (schema.metadata or {})
    columns = {}
    for field in schema:
        metadata = arrow_metadata(field.type)
        if levels := _enum_levels(field):
            metadata = ColumnMetadata("category", categories=tuple(levels), ordered=True)
        elif pa.types.is_dictionary(field.type) and (field.name in categoricals or from_r):
            metadata = replace(metadata, stored_type="category")
        elif (categoricals.get(field.name) or {}).get("ordered"):
            metadata = replace(metadata, ordered=True)
        columns[field.name] = metadata
    return columns


class ParquetTable(TypedFile):
    described: Mapping[str, ColumnMetadata] = {}

    def __init__(self, path: Path, options: ReadOptions) -> None:
        with reading(path, "Parquet"), pq.ParquetFile(path) as file:
            schema = file.schema_arrow
            names = [name for name in schema.names if not name.startswith("__index_level_")]
            self.metadata = schema.metadata or {}
            self.described = _parquet_columns(schema)
            super().__init__(path, names, file.metadata.num_rows, options)
        self.ordered = frozenset(name for name, column in self.described.items() if column.ordered)

    def _metadata(self, name: str) -> ColumnMetadata:
        return self.described.get(name, ColumnMetadata())

    def column_metadata(self, name: str) -> ColumnMetadata:
        metadata = super().column_metadata(name)
        if metadata.stored_type != "category" or metadata.categories or not self.nobs:
            return metadata
        # The levels are stored at the head of the rows.
        categories = next(self.frames({name: None}))[name].cat.categories
        return replace(metadata, categories=tuple(map(plain_level, categories)))

    def frames(self, wanted: ColumnTypes) -> Iterator[pd.DataFrame]:
        with reading(self.path, "Parquet"):
            # As a dictionary, a text that many rows repeat is held once.
            texts = [
                f.name for f in pq.read_schema(self.path) if f.name in wanted and is_text(f.type)
            ]
            # With these settings memory does not grow with the size of the file or of its row
            # groups.
            with pq.ParquetFile(
                self.path, read_dictionary=texts, buffer_size=2**18, pre_buffer=False
            ) as file:
                for group in range(file.num_row_groups):
                    for batch in file.iter_batches(
                        chunk_rows(len(wanted)), [group], list(wanted), use_threads=False
                    ):
                        yield pd.DataFrame(
                            {name: self._series(name, batch[name]) for name in wanted}, copy=False
                        )

    def _series(self, name: str, column: pa.Array) -> pd.Series:
        series = arrow_series(name, column)
        levels = self._metadata(name).categories
        return (
            series.astype("category").cat.set_categories(levels, ordered=True) if levels else series
        )
