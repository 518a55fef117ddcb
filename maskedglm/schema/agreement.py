"""Hold what was declared, or inferred, against what the table itself says of its columns."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from maskedglm.errors import DataWarning, MaskedGLMError, listing, warn
from maskedglm.schema.variables import Variable
from maskedglm.tables.labels import Labels, LevelIndex
from maskedglm.tables.table import Guess, Level, Table
from maskedglm.tables.value_labels import coded_labels, codes_named, level_positions


def bounds_as_codes(table: Table, name: str, bounds: Any) -> Any:
    """Bounds with each end that is a value label replaced by its code."""
    is_pair = isinstance(bounds, Sequence | np.ndarray) and not isinstance(bounds, str)
    if not is_pair or not any(isinstance(end, str) for end in bounds) or name not in table.names:
        return bounds
    value_labels = table.column_metadata(name).value_labels
    ends = [codes_named(name, end, value_labels) for end in bounds]
    if any(len(codes) > 1 for codes in ends):
        raise MaskedGLMError(
            f"The bounds of {name!r} name a label that several codes have. Give the code instead."
        )
    return tuple(codes[0] for codes in ends)


def check_factor_against(table: Table, factor: Variable) -> None:
    """Refuse declared levels that contradict the column's own missing codes or its value labels."""
    name, value_labels = factor.name, table.column_metadata(factor.name).value_labels
    missing = [
        code
        for word in table.options.missing_in(name)
        for code in codes_named(name, word, value_labels)
    ]
    codes = pd.Series(missing, dtype=object)
    column = (
        coded_labels(codes, value_labels) if value_labels else Labels(np.empty(0), tuple(missing))
    )
    positions = level_positions(column, factor.levels, factor.codes)
    places = {
        code: p
        for code, p in zip(column.stored or column.values, positions, strict=True)
        if p is not None
    }
    absent = LevelIndex(missing)
    kept = {code: place for code, place in places.items() if absent.find(code) is None}
    if emptied := set(places.values()) - set(kept.values()):
        level = factor.levels[min(emptied)]
        raise MaskedGLMError(
            f"In column {name!r}, {level!r} is declared both as a level and as missing. Choose one."
        )
    if factor.codes:
        _check_labels_of_codes(factor, kept, value_labels)
    else:
        _report_labels_like_codes(table, factor, kept, value_labels)
    _report_merged_codes(factor, kept)


def _check_labels_of_codes(
    factor: Variable, places: dict[Level, int], value_labels: Mapping[Level, str]
) -> None:
    by_label = LevelIndex(factor.levels)
    if swapped := [
        code
        for code, place in places.items()
        if by_label.find(value_labels[code]) not in (None, place)
    ]:
        code = swapped[0]
        raise MaskedGLMError(
            f"In column {factor.name!r}, the data label the code {code!r} as "
            f"{value_labels[code]!r}, but its levels declare it as "
            f"{factor.levels[places[code]]!r}. Correct whichever is wrong."
        )


def _report_labels_like_codes(
    table: Table, factor: Variable, places: dict[Level, int], value_labels: Mapping[Level, str]
) -> None:
    """
    Stata's encode numbers the values that it finds, so one person's new value can shift everyone
    else's code.
    """
    by_label = LevelIndex(factor.levels)
    if any(
        by_label.find(value_labels.get(code, "")) not in (None, place)
        for code, place in places.items()
    ):
        cause = (
            f"The levels of {factor.name!r} could be the data's codes or their labels, and the two "
            "disagree."
        )
        table.report(
            Guess(
                cause,
                "Give each level its code and a label in words, as in 1=no child; 2=one child.",
            )
        )


def _report_merged_codes(factor: Variable, places: dict[Level, int]) -> None:
    for place, count in Counter(places.values()).items():
        if count > 1:
            codes = [code for code in places if places[code] == place]
            warn(
                f"In column {factor.name!r}, the codes {listing(codes)} all have the label "
                f"{factor.levels[place]!r}, and were read as one level. To keep them apart, "
                "declare the levels by their codes.",
                DataWarning,
            )


def check_header(table: Table, inferred: Iterable[Variable]) -> None:
    """Refuse names that are a person's values, as those of a file with no header are."""
    factors = [variable for variable in inferred if variable.kind == "factor"]
    suspects = [factor.name for factor in factors if factor.name in factor.levels]
    # Where names are stored as names, one such column is chance: 'smoker', of smoker and nonsmoker.
    if suspects and (table.header_is_guessed or len(suspects) == len(factors) > 1):
        raise MaskedGLMError(
            f"The column name {listing(suspects)} is also one of that column's values, so the "
            "table seems to have no header, and its names would reveal the first person's values. "
            "Add a row of column names. If these are the names, declare the levels."
        )
