"""Columns whose values have both a code and a label, as in Stata, SPSS and R's haven."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from maskedglm.errors import MaskedGLMError
from maskedglm.messages import Phrase
from maskedglm.tables.labels import (
    Labels,
    LevelIndex,
    factorize,
    folded,
    level_names,
    plain_code,
    sort_key,
)
from maskedglm.tables.missing import Missing
from maskedglm.tables.table import ColumnType, Level


def codes_named(name: str, word: Level, value_labels: Mapping[Level, str]) -> list[Level]:
    """The codes that a word stands for: itself, or those that have it as their label."""
    labelled = [
        code for code, label in value_labels.items() if label and folded(label) == folded(word)
    ]
    is_code = any(folded(code) == folded(word) for code in value_labels)
    if not labelled or (is_code and not isinstance(word, str)):
        return [word]
    if is_code and list(map(folded, labelled)) != [folded(word)]:
        raise MaskedGLMError(
            f"In column {name!r}, {word!r} is the code of one value and the label of another "
            f"(code {labelled[0]!r}). Give the code that you mean as a number",
            Phrase(".", shell=" with a decimal point, such as 9.0."),
        )
    return labelled


def coded_labels(column: pd.Series, value_labels: Mapping[Level, str]) -> Labels:
    """Stored codes as labels, in the order of the codes. Every code keeps a value of its own."""
    rows, seen = factorize(column)
    found = list(map(plain_code, seen))
    stored = tuple(sorted({*value_labels, *found}, key=sort_key))
    position = {code: index for index, code in enumerate(stored)}
    codes = np.array([*(position[code] for code in found), -1], dtype=np.intp)[rows]
    return Labels(
        codes, tuple(level_names(stored, value_labels)), True, False, stored, value_labels
    )


def without_missing(
    column: Labels,
    named: Missing,
    ranges: Sequence[tuple[float, float]],
    usual: Collection[str],
    hint: ColumnType,
) -> Labels:
    """
    Make codes missing, except one that a declared level can only mean. A label is never a spelling
    of missing.
    """

    def is_missing(code: Level) -> bool:
        if isinstance(code, str):
            return code in named or (code not in column.value_labels and folded(code) in usual)
        return code in named or any(low <= code <= high for low, high in ranges)

    absent = list(map(is_missing, column.stored))
    if isinstance(hint, tuple) and any(absent):
        places = list(zip(column.stored, level_positions(column, hint), absent, strict=True))
        taken = {
            None,
            *(place for code, place, gone in places if code in column.value_labels and not gone),
        }
        absent = [gone and place in taken for _, place, gone in places]
    return column.without(absent)


def level_positions(
    column: Labels, levels: Sequence[Level], codes: Sequence[Level] = ()
) -> list[int | None]:
    """
    For each of a column's values, its place among declared levels, which may have `codes` too.
    """
    by_level, by_code = LevelIndex(levels), LevelIndex(codes)
    if not column.stored:
        plain = [by_level.find(value, column.decimal) for value in column.values]
        if not codes:
            return plain
        coded = [by_code.find(value, column.decimal) for value in column.values]
        # A cell may also give both, as a codebook lists them: 'M, Male'.
        pairs = enumerate(zip(codes, levels, strict=True))
        both = {folded(f"{code}, {level}"): place for place, (code, level) in pairs}
        return _or_else(
            _or_else(plain, coded), [both.get(folded(value)) for value in column.values]
        )
    names = [by_level.exact.get(name) for name in column.values]
    labels = [
        column.value_labels.get(code) or name
        for code, name in zip(column.stored, column.values, strict=True)
    ]
    as_labels = _or_else(names, [by_level.find(label) for label in labels])
    as_labels = _or_else(as_labels, [by_level.find(name) for name in column.values])
    as_codes = [(by_code if codes else by_level).find(code) for code in column.stored]
    # Labels can look like other codes. The file's list of labels settles which were meant, never
    # its rows.
    listed = [index for index, code in enumerate(column.stored) if code in column.value_labels]
    label_hits, code_hits = (
        {found[index] for index in listed} - {None} for found in (as_labels, as_codes)
    )
    are_numbers = not any(isinstance(level, str) for level in levels)
    if codes or (len(code_hits), are_numbers) > (len(label_hits), False):
        return _or_else(as_codes, as_labels, code_hits)
    return _or_else(as_labels, as_codes, label_hits)


def _or_else(
    first: list[int | None], second: list[int | None], taken: Collection[int | None] = ()
) -> list[int | None]:
    return [
        one if one is not None or other in taken else other
        for one, other in zip(first, second, strict=True)
    ]
