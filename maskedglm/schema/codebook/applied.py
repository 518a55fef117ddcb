"""A table as a codebook sees it: under the codebook's names, and with a watch on its IDs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from maskedglm.errors import MaskedGLMError
from maskedglm.moments import Array
from maskedglm.tables.labels import trimmed
from maskedglm.tables.table import Chunk, ColumnMetadata, ColumnTypes, Summary, Table


def spellings_in(table: Table, names: Sequence[str]) -> dict[str, str]:
    """
    For each name that the table has, its column: itself, or else the only one that differs from it
    in spaces.
    """
    columns: dict[str, list[str]] = {}
    for column in set(table.names) - set(names):
        columns.setdefault(trimmed(column), []).append(column)
    respelled = {
        name: found[0] for name in names if len(found := columns.get(trimmed(name), [])) == 1
    }
    return respelled | {name: name for name in set(names) & set(table.names)}


@dataclass(frozen=True)
class _WithIds:
    """
    A summary of some rows, with the hashes of their IDs: a tuple of arrays for each ID column.
    """

    summary: Any
    ids: dict[str, tuple[Array, ...]]

    def __add__(self, other: "_WithIds") -> "_WithIds":
        return _WithIds(
            self.summary + other.summary,
            {name: self.ids[name] + other.ids[name] for name in self.ids},
        )


def _renamed(columns: Mapping[str, str], chunk: Chunk) -> Chunk:
    return {name: chunk[column] for name, column in columns.items()}


def _summarise(
    columns: Mapping[str, str], ids: Sequence[str], summarise: Callable[[Chunk], Any], chunk: Chunk
) -> _WithIds:
    return _WithIds(summarise(_renamed(columns, chunk)), {name: (chunk[name],) for name in ids})


def _check_one_row_each(name: str, hashes: Array) -> None:
    hashes.sort()
    repeats = int(np.count_nonzero(hashes[1:] == hashes[:-1]))
    if repeats:
        raise MaskedGLMError(
            f"The ID column {name!r} repeats: it has {len(hashes) - repeats:,} different values in "
            f"{len(hashes):,} rows. The guarantee protects one row, so each person must have only "
            "one. Summarise each person's rows into one, or keep one by a fixed rule, such as the "
            "first visit. If the column does not identify a person, as a clinic's number does "
            "not, change its type in the codebook from id to text."
        )


class AppliedTable(Table):
    """
    `spellings` maps the codebook's names to the source's. A fold is refused if a column in `ids`
    repeats.
    """

    def __init__(self, source: Table, spellings: Mapping[str, str], ids: Sequence[str]) -> None:
        self.source, self.spellings, self.ids = source, spellings, ids
        self.path, self.options = source.path, source.options
        names = {column: name for name, column in spellings.items()}
        super().__init__(names.get(column, column) for column in source.header)

    def _column(self, name: str) -> str:
        return self.spellings.get(name, name)

    def _metadata(self, name: str) -> ColumnMetadata:
        return self.source.column_metadata(self._column(name))

    def with_options(self, **changes: Any) -> "AppliedTable":
        return AppliedTable(self.source.with_options(**changes), self.spellings, self.ids)

    def chunks(self, wanted: ColumnTypes) -> Iterator[Chunk]:
        columns = {name: self._column(name) for name in wanted}
        chunks = self.source.chunks({columns[name]: hint for name, hint in wanted.items()})
        return map(partial(_renamed, columns), chunks)

    def fold(self, wanted: ColumnTypes, summarise: Callable[[Chunk], Summary]) -> Summary:
        columns = {name: self._column(name) for name in wanted}
        types: dict[str, Any] = {
            columns[name]: hint for name, hint in wanted.items()
        } | dict.fromkeys(self.ids, "id")
        total = self.source.fold(types, partial(_summarise, columns, self.ids, summarise))
        for name, hashes in total.ids.items():
            _check_one_row_each(name, np.concatenate(hashes))
        return total.summary
