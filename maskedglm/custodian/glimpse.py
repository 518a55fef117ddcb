"""What a table's values show of each column, for a draft. No extreme is kept."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from maskedglm.errors import MaskedGLMError
from maskedglm.limits import MAX_LEVELS
from maskedglm.moments import Array
from maskedglm.schema.inference import dashes_to_read
from maskedglm.tables.labels import Labels, plain_code
from maskedglm.tables.table import Chunk, ColumnType, Level, Table


@dataclass(frozen=True)
class Glimpse:
    """`counts` is by stored value, and is None once there are too many values to be levels."""

    rows: int = 0
    counts: Counter[Level] | None = field(default_factory=Counter)
    has_text: bool = False
    # Whether its numbers are whole, and no two in a chunk are alike.
    is_serial: bool = True

    @classmethod
    def of(cls, column: Array | Labels) -> "Glimpse":
        if isinstance(column, Labels):
            pairs = zip(column.stored or column.values, column.counts().tolist(), strict=True)
            counts: Counter[Level] = Counter()
            for value, count in pairs:
                counts[value] += count
            has_text = any(isinstance(value, str | bool) for value in +counts)
            return cls(counts.total(), _few(+counts), has_text, is_serial=False)
        values, times = np.unique(column[~np.isnan(column)], return_counts=True)
        first = zip(map(plain_code, values[: MAX_LEVELS + 1]), times.tolist(), strict=False)
        is_serial = bool(np.all(times == 1) and np.all(values == np.round(values)))
        return cls(int(times.sum()), _few(Counter(dict(first))), is_serial=is_serial)

    def __add__(self, other: "Glimpse") -> "Glimpse":
        counts = (
            None
            if self.counts is None or other.counts is None
            else _few(self.counts + other.counts)
        )
        return Glimpse(
            self.rows + other.rows,
            counts,
            self.has_text or other.has_text,
            self.is_serial and other.is_serial,
        )


def _few(counts: Counter[Level]) -> Counter[Level] | None:
    return counts if len(counts) <= MAX_LEVELS else None


class _Glimpses(dict[str, Glimpse]):
    @classmethod
    def of(cls, chunk: Chunk) -> "_Glimpses":
        return cls({name: Glimpse.of(column) for name, column in chunk.items()})

    def __add__(self, other: "_Glimpses") -> "_Glimpses":
        return _Glimpses({name: seen + other[name] for name, seen in self.items()})


def _fold(table: Table, names: Sequence[str], hint: ColumnType = None) -> dict[str, Glimpse]:
    return table.fold(dict.fromkeys(names, hint), _Glimpses.of)


def _readable(table: Table, names: Sequence[str]) -> dict[str, Glimpse]:
    """One pass if every column can be read. If not, halving finds those that cannot."""
    try:
        return _fold(table, names)
    except MaskedGLMError:
        half = len(names) // 2
        return _readable(table, names[:half]) | _readable(table, names[half:]) if half else {}


def glimpses(table: Table, names: Sequence[str]) -> dict[str, Glimpse]:
    """
    A column that is neither all numbers nor all labels is left out, unless the table itself is at
    fault.
    """
    found = _readable(table, names) if names else {}
    if names and len(found) < len(names):
        # Read as labels, any sound column will do, so this raises only for a damaged table.
        _fold(table, list(found or names)[:1], hint=())
    for name, seen in found.items():
        if not table.column_metadata(name).value_labels and (
            dashes := dashes_to_read(table, name, seen.counts or ())
        ):
            found[name] = _fold(table, [name], dashes)[name]
    return found
