"""Arrow's types, and tables that are held in them: pyarrow's and polars'."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from maskedglm.tables.columns import ColumnReader, arrow_series
from maskedglm.tables.labels import plain_level
from maskedglm.tables.table import Chunk, ColumnMetadata, ColumnTypes, StoredType, Table, chunk_rows


def is_text(kind: pa.DataType) -> bool:
    return (
        pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
    )


def _stored_type(kind: pa.DataType) -> StoredType:
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "number"
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return "date"
    return "boolean" if pa.types.is_boolean(kind) else "text" if is_text(kind) else "other"


def arrow_metadata(kind: pa.DataType) -> ColumnMetadata:
    """
    A dictionary that is not marked as ordered lists its values as the rows brought them, so it is
    no factor.
    """
    if pa.types.is_dictionary(kind):
        return (
            ColumnMetadata("category", ordered=True)
            if kind.ordered
            else arrow_metadata(kind.value_type)
        )
    return ColumnMetadata(_stored_type(kind), single_precision=pa.types.is_float32(kind))


class ArrowTable(Table):
    """A pyarrow Table or a polars frame. As in pandas, labels are taken as they are."""

    def __init__(self, table: pa.Table, enums: dict[str, list[str]] | None = None) -> None:
        super().__init__(table.column_names)
        self.table, self.enums = table, enums or {}
        ranked = (field.name for field in table.schema if arrow_metadata(field.type).ordered)
        self.ordered = frozenset([*ranked, *self.enums])

    @classmethod
    def from_polars(cls, frame: Any) -> "ArrowTable":
        frame = frame.collect() if hasattr(frame, "collect") else frame
        enums = {name: kind for name, kind in frame.schema.items() if type(kind).__name__ == "Enum"}
        return cls(
            frame.to_arrow(), {name: kind.categories.to_list() for name, kind in enums.items()}
        )

    def _metadata(self, name: str) -> ColumnMetadata:
        metadata = arrow_metadata(self.table.schema.field(name).type)
        if name not in self.ordered:
            return metadata
        categories = self.enums.get(name) or arrow_series(name, self.table[name]).cat.categories
        return replace(
            metadata,
            stored_type="category",
            categories=tuple(map(plain_level, categories)),
            ordered=True,
        )

    def chunks(self, wanted: ColumnTypes) -> Iterator[Chunk]:
        readers = [
            ColumnReader(
                name, hint, self.options, self._metadata(name), keeps_order=name in self.ordered
            )
            for name, hint in wanted.items()
        ]
        step = chunk_rows(len(wanted))
        for start in range(0, max(self.table.num_rows, 1), step):
            yield {
                reader.name: reader.read(self._series(reader.name, start, step))
                for reader in readers
            }

    def _series(self, name: str, start: int, length: int) -> pd.Series:
        column = arrow_series(name, self.table[name].slice(start, length))
        column.index = pd.RangeIndex(start, start + len(column))
        return (
            column.cat.set_categories(self.enums[name], ordered=True)
            if name in self.enums
            else column
        )
