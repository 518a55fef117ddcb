"""What every source of rows offers: named columns, and a fold over chunks."""

import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar

from maskedglm.errors import MaskedGLMError, unknown_name

Level: TypeAlias = str | bool | int | float
# What is known of a column before it is read: that it is numeric, its levels, or nothing.
ColumnType: TypeAlias = Literal["number"] | tuple[Level, ...] | None
ColumnTypes: TypeAlias = Mapping[str, ColumnType]
# Each column is a float array, with NaN for missing, or a `Labels`.
Chunk: TypeAlias = dict[str, Any]
Summary = TypeVar("Summary")

CHUNK_CELLS = 1_000_000


def chunk_rows(ncols: int) -> int:
    return max(CHUNK_CELLS // max(ncols, 4), 2048)


@dataclass(frozen=True)
class ReadOptions:
    """Answers for what a file leaves ambiguous. `open_table` describes them."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()


class Table:
    """A table that can be read more than once, a chunk at a time."""

    path: Path | None = None
    # Columns whose type says that their levels are ranked.
    ordered: frozenset[str] = frozenset()

    def __init__(self, names: Iterable[object]) -> None:
        self.header = [str(name) for name in names]
        # A column with no name holds row names, or nothing.
        self.names = [name for name in self.header if name]

    def chunks(self, wanted: ColumnTypes) -> Iterator[Chunk]:
        """Yield at least one chunk, which may be empty."""
        raise NotImplementedError

    def head(self, wanted: ColumnTypes) -> Chunk:
        """Some leading rows."""
        self.check(wanted)
        return next(self.chunks(wanted))

    def fold(self, wanted: ColumnTypes, summarise: Callable[[Chunk], Summary]) -> Summary:
        """Summarise each chunk, and add the summaries."""
        self.check(wanted)
        return reduce(operator.add, map(summarise, self.chunks(wanted)))

    def check(self, names: Iterable[str]) -> None:
        counts = Counter(self.names)
        for name in names:
            if name not in counts:
                raise unknown_name(name, self.names)
            if counts[name] > 1:
                raise MaskedGLMError(f"{counts[name]} columns are named {name!r}. Give each its own name.")
