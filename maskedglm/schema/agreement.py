"""Hold what was declared, or inferred, against what the table itself says of its columns."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from maskedglm.errors import DataWarning, MaskedGLMError, listing, warn
from maskedglm.schema.variables import Variable
from maskedglm.tables.labels import LevelIndex
from maskedglm.tables.table import Level, Table
from maskedglm.tables.value_labels import coded_labels, codes_named, level_positions


def bounds_as_codes(table: Table, name: str, bounds: Any) -> Any:
    """Bounds with each end that is a value label replaced by its code."""
    is_pair = isinstance(bounds, Sequence | np.ndarray) and not isinstance(bounds, str)
    if not is_pair or not any(isinstance(end, str) for end in bounds) or name not in table.names:
        return bounds
    value_labels = table.column_metadata(name).value_labels
    ends = [codes_named(name, end, value_labels) for end in bounds]
    if any(len(codes) > 1 for codes in ends):
        raise MaskedGLMError(f"The bounds of {name!r} name a label that several codes have. Give the code instead.")
    return tuple(codes[0] for codes in ends)


def check_factor_against(table: Table, factor: Variable) -> None:
    """Refuse declared levels that contradict the column's missing codes or value labels."""
    name, value_labels = factor.name, table.column_metadata(factor.name).value_labels
    listed = coded_labels(pd.Series([], dtype=float), value_labels)
    places = dict(zip(listed.stored, level_positions(listed, factor.levels, factor.codes), strict=True))
    missing = [code for word in table.options.missing_in(name) for code in codes_named(name, word, value_labels)]
    kept = (
        {code: place for code, place in places.items() if LevelIndex(missing).find(code) is None} if missing else places
    )
    declared = LevelIndex(factor.levels + factor.codes)
    gone = set(places.values()) - set(kept.values()) - {None}
    both = [code for code in missing if not places and declared.find(code) is not None]
    if both := both + [level for place, level in enumerate(factor.levels) if place in gone]:
        raise MaskedGLMError(f"In column {name!r}, {both[0]!r} is declared both as a level and as missing. Choose one.")
    by_label = LevelIndex(factor.levels)
    for code, place in kept.items() if factor.codes else ():
        if place is not None and by_label.find(value_labels[code]) not in (None, place):
            raise MaskedGLMError(
                f"In column {name!r}, the data label the code {code!r} as {value_labels[code]!r}, but its levels "
                f"declare it as {factor.levels[place]!r}. Correct whichever is wrong."
            )
    _report_merged_codes(factor, kept)


def _report_merged_codes(factor: Variable, places: dict[Level, int | None]) -> None:
    for place, count in Counter(places.values()).items():
        if place is not None and count > 1:
            codes = [code for code in places if places[code] == place]
            warn(
                f"In column {factor.name!r}, the codes {listing(codes)} all have the label {factor.levels[place]!r}, "
                "and were read as one level. To keep them apart, declare the levels by their codes.",
                DataWarning,
            )


def check_header(table: Table, inferred: Iterable[Variable]) -> None:
    """Refuse names that are a person's values, as those of a file with no header are."""
    factors = [variable for variable in inferred if variable.kind == "factor"]
    suspects = [factor.name for factor in factors if factor.name in factor.levels]
    # Where names are stored as names, one such column is chance: 'smoker', of smoker and nonsmoker.
    if suspects and (table.header_is_guessed or len(suspects) == len(factors) > 1):
        raise MaskedGLMError(
            f"The column name {listing(suspects)} is also one of that column's values, so the table seems to have no "
            "header, and its names would reveal the first person's values. Add a row of column names. If these are "
            "the names, declare the levels."
        )
