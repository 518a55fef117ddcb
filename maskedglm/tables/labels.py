"""Columns of labels, and how their spellings are matched."""

import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from maskedglm.moments import Array
from maskedglm.tables.table import ColumnType, Level

# "None" is not here: it is a common answer.
MISSING_SPELLINGS = frozenset(
    [
        "",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "#na",
        "<na>",
        "nan",
        "null",
        "#null!",
        "\\n",
        ".",
        "..",
        "-",
        "--",
        "–",
        "—",
        "?",
    ]
)


def plain_level(value: Any) -> Level:
    """A level as a type that JSON keeps."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float) else str(value)


def trimmed(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def folded(level: Level) -> str:
    """A key on which spellings of one level agree: ' Yes' and 'yes', 2 and 2.0, True and 'TRUE'."""
    if isinstance(level, float) and level.is_integer():
        level = int(level)
    return trimmed(str(level)).casefold()


@dataclass(frozen=True, eq=False)
class Labels:
    """A column as positions in `values`, with −1 for missing. `sorted_by_source` keeps their order."""

    codes: Array
    values: tuple[Level, ...]
    sorted_by_source: bool = False
    ordered: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | Array) -> "Labels":
        return replace(self, codes=self.codes[rows])

    def counts(self) -> Array:
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    def without(self, missing: Collection[str], hint: ColumnType) -> "Labels":
        """Make the `missing` spellings missing, unless they are declared levels."""
        spellings = set(missing) - set(map(folded, hint if isinstance(hint, tuple) else ()))
        absent = [isinstance(value, str) and folded(value) in spellings for value in self.values]
        if not any(absent):
            return self
        return replace(self, codes=np.where(np.array([*absent, True])[self.codes], -1, self.codes))


def with_value_labels(column: pd.Series, labels: Mapping[Any, str], hint: ColumnType) -> pd.Series:
    """Turn codes into their labels, in the order of the codes, unless the codes were asked for."""
    codes_declared = isinstance(hint, tuple) and not any(isinstance(level, str) for level in hint)
    if hint == "number" or codes_declared:
        return column
    unlabelled = [code for code in column.dropna().unique() if code not in labels]
    names = {code: trimmed(str(label)) for code, label in labels.items() if isinstance(code, str) or code == code}
    if pd.api.types.is_numeric_dtype(column):
        # Stata labels its missing codes too, and those are letters.
        names = {code: label for code, label in names.items() if not isinstance(code, str)}
    names |= {code: code if isinstance(code, str) else folded(plain_level(code)) for code in unlabelled}
    categories = list(dict.fromkeys(names[code] for code in sorted(names)))
    return column.map(names).astype(pd.CategoricalDtype(categories))


def labels_make_a_factor(column: pd.Series, labels: Mapping[Any, str], hint: ColumnType) -> bool:
    """False for a measurement with a few labelled values, such as an age of 90 labelled '90 or over'."""
    if isinstance(hint, tuple):
        return True
    seen = column.dropna().unique()
    return 2 * sum(code in labels for code in seen) >= len(seen)


def labelled_column(
    column: pd.Series,
    labels: Mapping[Any, str],
    missing: Collection[Any],
    missing_range: Collection[float],
    hint: ColumnType,
) -> pd.Series:
    """A column of R's haven package, with its user-defined missing values made missing."""
    absent = column.isin(list(missing))
    if len(missing_range):
        absent |= column.between(*missing_range)
    column = column.mask(absent)
    is_factor = labels and labels_make_a_factor(column, labels, hint)
    return with_value_labels(column, labels, hint) if is_factor else column


def find_level(value: Level, levels: tuple[Level, ...]) -> int | None:
    """The position of a value among levels: itself, or else the only level that it is a spelling of."""
    if value in levels:
        return levels.index(value)
    near = [position for position, level in enumerate(levels) if folded(level) == folded(value)]
    return near[0] if len(near) == 1 else None
