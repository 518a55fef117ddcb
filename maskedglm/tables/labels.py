"""Columns of labels, and how their spellings are matched."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from maskedglm.moments import Array
from maskedglm.tables.numerals import cell_number
from maskedglm.tables.table import Level

# "None" is not here: it is a common answer.
MISSING_SPELLINGS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "#null!", "\\n"}
    | {".", "..", "-", "--", "–", "—", "?"}
)
_DECIMAL = re.compile(r"(-?\d+)[.,](?:0{1,2}|(\d+))")


def plain_level(value: Any) -> Level:
    """A level as a type that JSON keeps."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float) else str(value)


def plain_code(value: Any) -> Level:
    """A stored code. Statistical packages keep whole numbers as floats."""
    code = plain_level(value)
    return int(code) if isinstance(code, float) and code.is_integer() else code


def factorize(column: pd.Series) -> tuple[Array, Sequence[Any]]:
    """
    Each row's place among a column's distinct values, or −1 if it is missing, and those values.

    pandas takes True for 1, and ends a text at a zero byte. Whichever came first would then stand
    for the others.
    """
    codes, values = pd.factorize(column)
    if column.dtype != object and getattr(column.dtype, "storage", None) != "python":
        return codes, values
    present = codes >= 0
    cells = column.to_numpy(object)[present]
    found = np.asarray(values, object)
    if all(isinstance(value, str) for value in found) and (found[codes[present]] == cells).all():
        return codes, values
    places: dict[tuple[type, Any], int] = {}
    codes[present] = [places.setdefault((type(cell), cell), len(places)) for cell in cells]
    return codes, [cell for _, cell in places]


def is_number(level: Level) -> bool:
    return not isinstance(level, str | bool)


def sort_key(level: Level) -> tuple[bool, Any]:
    """Numbers, then text."""
    return isinstance(level, str), level


def trimmed(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def folded(level: Level) -> str:
    """A key on which spellings of one level agree: ' Yes' and 'yes', 2 and 2.0, True and 'TRUE'."""
    return trimmed(str(plain_code(level))).casefold()


def single_precision(number: float) -> float:
    """What a 4-byte float keeps of a number."""
    with np.errstate(over="ignore"):
        return float(np.float32(number))


def _numeral_key(level: Level) -> str:
    """
    Equal for '2' and '2.0', and for '0,5' and '0.5', but not for codes such as '250.1' and
    '250.10'.
    """
    text = folded(level)
    match = _DECIMAL.fullmatch(text)
    return text if not match else f"{match[1]}.{match[2]}" if match[2] else match[1]


def _unique(pairs: Iterable[tuple[Hashable, int]]) -> dict[Hashable, int]:
    """Each key that has one position only."""
    distinct = set(pairs)
    counts = Counter(key for key, _ in distinct)
    return {key: position for key, position in distinct if counts[key] == 1}


class LevelIndex:
    """Finds a value among levels: itself, or else the only level that it is a spelling of."""

    def __init__(self, levels: Sequence[Level]) -> None:
        self.levels = levels
        self.exact = {level: position for position, level in reversed(list(enumerate(levels)))}
        self.spellings = _unique(
            (_numeral_key(level), position) for position, level in enumerate(levels)
        )
        numbers = [(cell_number(str(level)), position) for position, level in enumerate(levels)]
        fractions = [
            (single_precision(number), position)
            for number, position in numbers
            if number and number % 1
        ]
        self.numbers = _unique(fractions) | _unique(pair for pair in numbers if pair[0] is not None)

    def find(self, value: Level, decimal: str = ".") -> int | None:
        position = self.exact.get(value)
        if position is None:
            position = self.spellings.get(_numeral_key(value))
        if position is not None or not self.numbers or isinstance(value, bool):
            return position
        if not isinstance(value, str):
            return self.numbers.get(value)
        position = self.numbers.get(cell_number(value, decimal))
        return position if position is not None and is_number(self.levels[position]) else None


def find_level(value: Level, levels: tuple[Level, ...]) -> int | None:
    """
    The position of a value among levels: itself, or else the only level that it is a spelling of.
    """
    return LevelIndex(levels).find(value)


@dataclass(frozen=True, eq=False)
class Labels:
    """
    A column as positions in `values`, with −1 for missing. `sorted_by_source` keeps their order.

    A column with value labels also has the code that is `stored` for each of its values.
    """

    codes: Array
    values: tuple[Level, ...]
    sorted_by_source: bool = False
    ordered: bool = False
    stored: tuple[Level, ...] = ()
    value_labels: Mapping[Level, str] = field(default_factory=dict)
    # The mark by which a value's text is matched to a numeric level.
    decimal: str = "."

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | Array) -> "Labels":
        return replace(self, codes=self.codes[rows])

    def counts(self) -> Array:
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    def without(self, absent: Sequence[bool]) -> "Labels":
        """Make the values that are flagged missing."""
        if not any(absent):
            return self
        return replace(self, codes=np.where(np.array([*absent, True])[self.codes], -1, self.codes))


def level_names(codes: Iterable[Level], value_labels: Mapping[Level, str]) -> list[str]:
    """A name for each code, which no other code has: its label, or else the code itself."""
    uses = Counter(value_labels.values())

    def name(code: Level) -> str:
        if label := value_labels.get(code):
            return label if uses[label] == 1 else f"{label} ({code})"
        return f"code {code}" if str(code) in uses else str(code)

    return list(map(name, codes))


def tidy_value_labels(labels: Mapping[Any, Any]) -> dict[Level, str]:
    """Plain codes in their order, with trimmed labels. R's tagged NA is no code."""
    tidy = {
        plain_code(code): trimmed(str(label)) for code, label in labels.items() if not pd.isna(code)
    }
    return {code: tidy[code] for code in sorted(tidy, key=sort_key)}
