"""Find the type, and the levels, of columns that the holder did not declare."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from maskedglm.errors import DataWarning, MaskedGLMError, listing, warn
from maskedglm.limits import MAX_LEVELS
from maskedglm.moments import Array
from maskedglm.schema.variables import Variable
from maskedglm.tables.labels import Labels, folded
from maskedglm.tables.numerals import is_numeral
from maskedglm.tables.table import Chunk, Level, Table


@dataclass(frozen=True)
class _Seen:
    """What some rows show of one column."""

    name: str
    numbers: bool = False
    beyond_binary: bool = False
    looks_like_id: bool = False
    counts: Counter[Level] = field(default_factory=Counter)
    # The source's own order of levels, where it has one.
    order: tuple[Level, ...] = ()
    ordered: bool = False

    @classmethod
    def of(cls, name: str, column: Array | Labels) -> "_Seen":
        if isinstance(column, Labels):
            counts: Counter[Level] = Counter()
            for value, count in zip(column.values, column.counts().tolist(), strict=True):
                counts[value] += count
            order = column.values if column.sorted_by_source else ()
            return cls(name, counts=+counts, order=order, ordered=column.ordered)._checked()
        start = column[:200]
        if _beyond_binary(start):
            distinct = len(start) >= 50 and len(np.unique(start)) == len(start)
            return cls(name, True, True, distinct and bool(np.all(start == np.round(start))))
        return cls(name, not np.isnan(column).all(), _beyond_binary(column))

    def __add__(self, other: "_Seen") -> "_Seen":
        return _Seen(
            self.name,
            self.numbers or other.numbers,
            self.beyond_binary or other.beyond_binary,
            self.looks_like_id,
            self.counts + other.counts,
            tuple(dict.fromkeys(self.order + other.order)),
            self.ordered or other.ordered,
        )._checked()

    def _checked(self) -> "_Seen":
        if self.numbers and self.counts:
            raise MaskedGLMError(f"Column {self.name!r} is numbers in some rows and text in others. Give it one type.")
        distinct = len(self.counts)
        if distinct > MAX_LEVELS or (distinct >= 50 and distinct > 0.9 * self.counts.total()):
            raise MaskedGLMError(
                f"Column {self.name!r} has at least {distinct:,} distinct values, so it looks like an ID or free text. "
                f"Leave it out of the columns. A factor may have up to {MAX_LEVELS} levels.{numeric_hint(self.counts)}"
            )
        return self


def numeric_hint(levels: Collection[Level]) -> str:
    """Advice for a would-be factor that is mostly numbers."""
    texts = [level for level in levels if isinstance(level, str)]
    words = [text for text in texts if not is_numeral(text)]
    if 2 * len(words) >= len(texts):
        return ""
    strays = f" apart from {listing(words, 3)}" if words else ""
    return f" Its values are numbers stored as text{strays}: to read them as numbers, give it bounds."


def _beyond_binary(column: Array) -> bool:
    return bool(np.any((column != 0) & (column != 1) & ~np.isnan(column)))


class _SeenColumns(dict[str, _Seen]):
    @classmethod
    def of(cls, chunk: Chunk) -> "_SeenColumns":
        return cls({name: _Seen.of(name, column) for name, column in chunk.items()})

    def __add__(self, other: "_SeenColumns") -> "_SeenColumns":
        return _SeenColumns({name: seen + other[name] for name, seen in self.items()})


def _merged_spellings(seen: _Seen) -> list[Level]:
    """The commonest spelling of each level."""
    groups: dict[str, list[Level]] = {}
    for level, _ in seen.counts.most_common():
        groups.setdefault(folded(level), []).append(level)
    merged = [group for group in groups.values() if len(group) > 1]
    if merged:
        warn(
            f"In column {seen.name!r}, these spellings were read as one level each: "
            f"{'; '.join(listing(group, 4) for group in merged[:5])}. If they differ, declare the levels.",
            DataWarning,
        )
    return [group[0] for group in groups.values()]


def _factor(seen: _Seen, from_file: bool) -> Variable:
    spellings = set(map(folded, seen.counts))
    if spellings <= {"false", "true"} and (from_file or all(isinstance(level, bool) for level in seen.counts)):
        return Variable(seen.name, "factor", levels=(False, True))
    levels = _merged_spellings(seen) if from_file and not seen.order else list(seen.counts)
    if seen.order:
        levels = [level for level in seen.order if level in seen.counts]
    elif len(levels) < len(seen.counts) or spellings == {"no", "yes"}:
        # Capitals sort first, and 'Yes' before 'no' would swap the event.
        levels.sort(key=folded)
    else:
        levels.sort(key=lambda level: (isinstance(level, str), level))
    return Variable(seen.name, "factor", levels=tuple(levels), ordered=seen.ordered)


def infer_variables(
    table: Table, names: Sequence[str], on_measurements: Callable[[dict[str, bool]], None] = lambda _: None
) -> dict[str, Variable]:
    """
    A variable for each name, with no bounds. Leading rows settle most numeric columns; others take a pass.

    `on_measurements` learns as early as possible of the numeric columns that are not 0/1, and whether each
    looks like an ID, so that it can refuse them.
    """
    seen = _SeenColumns.of(table.head(dict.fromkeys(names))) if names else _SeenColumns()

    def report() -> None:
        on_measurements({name: column.looks_like_id for name, column in seen.items() if column.beyond_binary})

    report()
    if unsettled := [name for name in names if not seen[name].beyond_binary]:
        seen |= table.fold(dict.fromkeys(unsettled), _SeenColumns.of)
        report()
    variables = {}
    for name, column in seen.items():
        if column.counts:
            variables[name] = checked_factor(_factor(column, table.path is not None))
        elif column.numbers:
            variables[name] = Variable(name, "numeric" if column.beyond_binary else "binary")
        else:
            raise MaskedGLMError(f"Column {name!r} has no values, so there are no complete rows. Leave it out.")
    return variables


def checked_factor(variable: Variable) -> Variable:
    if len(variable.levels) < 2:
        raise MaskedGLMError(
            f"Column {variable.name!r} is constant: a factor needs two levels or more. Leave it out, or declare "
            "all its levels."
        )
    return variable
