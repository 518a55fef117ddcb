"""
Draft a codebook from a data file. Whatever rests on the values is marked for the custodian to
confirm.
"""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from maskedglm.custodian.glimpse import Glimpse, glimpses
from maskedglm.errors import MaskedGLMError
from maskedglm.limits import MAX_LEVELS, MIN_LEVEL_ROWS
from maskedglm.messages import Argument
from maskedglm.schema.codebook.codebook import Codebook, check_new_codebook
from maskedglm.schema.codebook.entry import Entry
from maskedglm.schema.codebook.reading import read_codebook
from maskedglm.schema.codebook.rows import plain_text
from maskedglm.schema.declarations import checked_bounds, declared_factor
from maskedglm.schema.inference import are_truths, in_plain_order
from maskedglm.tables.labels import (
    MISSING_SPELLINGS,
    LevelIndex,
    folded,
    is_number,
    level_names,
    sort_key,
)
from maskedglm.tables.missing import Missing
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import ColumnMetadata, Level, Table
from maskedglm.tables.value_labels import codes_named

# Text with more distinct values than this is not listed.
_MOST_LISTED = 60
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|identifier|uuid|seqn|mrn|ssn)$|^(pat|patient|person|u?subj|subject|case|p)id$)|[a-z]I[Dd]$"
)
# These identify people too, but two people can share one, so they are not typed as IDs.
_PERSONAL_NAME = re.compile(
    r"(^|[\W_])(surname|e?mail|phone|address|postcode|zip(code)?)$"
    r"|^((first|last|full|given|family|patient)[\W_]?)?name$",
    re.IGNORECASE,
)
_BOUNDS = "Give bounds from what is plausible, without looking at the data."
_CODES = " If its values are codes, make it a factor and give levels instead."


def draft_codebook(
    data: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    bounds: Mapping[str, Sequence[float]] | None = None,
) -> Codebook:
    """
    Draft a codebook from a table's names, types, labels and value labels.

    A row that rests on the values, or lacks bounds, says so in its `confirm` cell, and nothing is
    released until those cells are cleared. Bounds are never drafted. IDs, dates and free text are
    set not to be released.

    Parameters
    ----------
    data : DataFrame, Dask DataFrame, path, or the result of `open_table`
    path : path, optional
        A new .csv or .xlsx file to write it to. A draft can hold values, so keep it with the data.
    bounds : dict, optional
        (low, high) for any of the numbers, from public knowledge.

    Returns
    -------
    Codebook

    Examples
    --------
    >>> import maskedglm as mg
    >>> mg.draft_codebook(mg.datasets.nhanes(), bounds={"age": (18, 80)}).unconfirmed
    ['hypertension', 'gender', 'race', 'bmi']
    """
    if path is not None:
        check_new_codebook(path)
    if bounds is not None and not isinstance(bounds, Mapping):
        raise MaskedGLMError(
            Argument("bounds"),
            " must be given by column, such as ",
            Argument("bounds", {"age": (18, 80)}),
            ".",
        )
    table = as_table(data)
    spans = {str(name): checked_bounds(name, span) for name, span in (bounds or {}).items()}
    table.check([*table.names, *spans])
    if not table.names:
        raise MaskedGLMError("The data have no named columns. Check the table.")
    unread = {
        name for name in table.names if table.column_metadata(name).stored_type in ("date", "other")
    }
    seen = glimpses(table, [name for name in table.names if name not in unread | spans.keys()])
    entries = [_entry(table, name, spans.get(name), seen.get(name)) for name in table.names]
    # By way of its own text, so that the draft is just what its file will read back as.
    drafted = read_codebook(Codebook(tuple(entries)).to_frame())
    if path is None:
        return drafted
    drafted.save(path)
    return read_codebook(path)


def _entry(
    table: Table, name: str, bounds: tuple[float, float] | None, seen: Glimpse | None
) -> Entry:
    metadata = table.column_metadata(name)
    entry = Entry(name, label=plain_text(metadata.label or ""), missing=_missing_codes(table, name))
    if bounds:
        return replace(entry, type="number", bounds=bounds)
    if metadata.stored_type in ("date", "other"):
        return replace(entry, type="date" if metadata.stored_type == "date" else "", release=False)
    is_yes_or_no = seen is not None and seen.counts is not None and len(seen.counts) <= 2
    if (
        (_ID_NAME.search(name) or _PERSONAL_NAME.search(name))
        and not metadata.value_labels
        and not is_yes_or_no
    ):
        return replace(entry, type="id" if _ID_NAME.search(name) else "text", release=False)
    if metadata.stored_type == "boolean":
        return replace(entry, type="factor", levels=(False, True))
    if seen is None:
        problem = (
            "Its cells are of mixed kinds. For a number, give bounds, and list its words under "
            "missing."
        )
        return replace(entry, release=False, confirm=problem)
    labels = _value_labels(metadata, entry.missing)
    if (
        len(labels) > 1
        and seen.counts is not None
        and 2 * len(seen.counts.keys() - labels.keys()) <= len(labels)
    ):
        return _from_value_labels(entry, metadata, labels, seen.counts)
    if not seen.rows:
        return replace(entry, release=False, confirm="It has no values.")
    if seen.has_text or metadata.stored_type == "category":
        return _from_text(entry, metadata, seen, from_file=table.path is not None)
    return _from_numbers(entry, metadata, seen)


def _missing_codes(table: Table, name: str) -> tuple[Level, ...]:
    """
    The file's own, and those that the custodian named. Stata's .a to .z are missing without being
    listed.
    """
    metadata = table.column_metadata(name)
    own = [code for code in metadata.missing_codes if not re.fullmatch(r"\.[a-z]", str(code))]
    named = table.options.missing + table.options.missing_in(name)
    return tuple(
        dict.fromkeys(
            [*own, *(c for word in named for c in codes_named(name, word, metadata.value_labels))]
        )
    )


def _value_labels(metadata: ColumnMetadata, missing: Sequence[Level]) -> dict[Level, str]:
    absent = LevelIndex([*missing, *metadata.missing_codes])

    def is_missing(code: Any) -> bool:
        in_range = is_number(code) and any(
            low <= code <= high for low, high in metadata.missing_ranges
        )
        return in_range or absent.find(code) is not None

    return {code: label for code, label in metadata.value_labels.items() if not is_missing(code)}


def _is_free_text(counts: Counter[Level] | None) -> bool:
    return counts is None or len(counts) > _MOST_LISTED or len(counts) > max(10, counts.total() / 2)


def _as_free_text(entry: Entry) -> Entry:
    problem = (
        "It has so many values that it looks like an ID or free text. To release it, give levels "
        "from a public list."
    )
    return replace(entry, type="text", release=False, confirm=problem)


def _rarity(counts: Counter[Level]) -> str:
    rare = sum(0 < count < MIN_LEVEL_ROWS for count in counts.values())
    verb = "level is" if rare == 1 else "levels are each"
    return (
        f" {rare} {verb} held by under {MIN_LEVEL_ROWS} people, whom listing could expose."
        if rare
        else ""
    )


def _as_factor(
    entry: Entry, metadata: ColumnMetadata, levels: Sequence[Level], codes: Sequence[Level] = ()
) -> Entry:
    # The second level is the event that a logistic model predicts.
    step = -1 if list(map(folded, levels)) in (["yes", "no"], ["true", "false"]) else 1
    kind = "ordered" if metadata.ordered else "factor"
    try:
        factor = declared_factor(
            entry.name,
            dict(zip(codes[::step], levels[::step], strict=True)) if codes else levels[::step],
        )
    except MaskedGLMError:
        if codes:
            return _as_factor(entry, metadata, levels)
        return replace(
            entry,
            type=kind,
            release=False,
            confirm="It has one value, or values that are too alike.",
        )
    indexes = LevelIndex(factor.levels), LevelIndex(factor.codes)
    missing = tuple(
        code for code in entry.missing if all(index.find(code) is None for index in indexes)
    )
    return replace(entry, type=kind, levels=factor.levels, codes=factor.codes, missing=missing)


def _from_value_labels(
    entry: Entry, metadata: ColumnMetadata, labels: dict[Level, str], counts: Counter[Level]
) -> Entry:
    """
    Value labels are public unless they were made from the values, as Stata's encode makes them.
    """
    if len(labels) > MAX_LEVELS or len(counts) > max(10, counts.total() / 2):
        return _as_free_text(entry)
    codes = sorted({*labels, *counts}, key=sort_key)
    problem = ""
    if bare := len(codes) - len(labels):
        problem = (
            f"{bare} of the codes came from the data, with no label. Label each, or move it to "
            "missing."
        )
    elif _rarity(counts):
        problem = "Check that the file's value labels come from a public list."
    problem += _rarity(counts)
    return _as_factor(
        replace(entry, confirm=problem), metadata, level_names(codes, metadata.value_labels), codes
    )


def _from_text(entry: Entry, metadata: ColumnMetadata, seen: Glimpse, from_file: bool) -> Entry:
    """The levels that `mask` would find, and any that a factor lists but no row has."""
    if seen.counts is None or _is_free_text(seen.counts):
        return _as_free_text(entry)
    counts = (
        _merged_spellings(seen.counts) if from_file and not metadata.categories else seen.counts
    )
    absent = Missing(entry.missing, None, MISSING_SPELLINGS if from_file else [""])
    chosen = metadata.categories if len(metadata.categories) <= _MOST_LISTED else ()
    levels = [
        level for level in chosen if level in counts or level not in absent
    ] or in_plain_order(counts)
    if are_truths(levels, from_file):
        levels = [False, True]
    problem = (
        "The levels came from the data. Check that they are a public list, and complete."
        + _rarity(counts)
    )
    return _as_factor(replace(entry, confirm=problem), metadata, levels)


def _merged_spellings(counts: Counter[Level]) -> Counter[Level]:
    commonest: dict[str, Level] = {}
    merged: Counter[Level] = Counter()
    for value in sorted(counts, key=lambda value: (-counts[value], sort_key(value))):
        merged[commonest.setdefault(folded(value), value)] += counts[value]
    return merged


def _from_numbers(entry: Entry, metadata: ColumnMetadata, seen: Glimpse) -> Entry:
    if seen.is_serial and seen.rows >= 50:
        return replace(
            entry,
            type="id",
            release=False,
            confirm="No two rows are alike, so it looks like an ID.",
        )
    if (
        seen.counts is not None
        and seen.counts.keys() <= {0, 1}
        and not {"0", "1"} & set(map(folded, entry.missing))
    ):
        return replace(
            entry,
            type="binary",
            confirm="The data hold only 0 and 1. Check that nothing else is possible.",
        )
    is_coded = (
        seen.counts is not None
        and len(seen.counts) <= 12
        and all(isinstance(v, int) for v in seen.counts)
    )
    problem = _BOUNDS + _CODES * is_coded
    if labels := _value_labels(metadata, entry.missing):
        listed = ", ".join(f"{code}={label}" for code, label in list(labels.items())[:6])
        problem += (
            f" Some codes have labels: {listed}. List under missing any that means missing. Under "
            "recode, write 88=0 for one that stands for a number, as 88 may for none."
        )
    return replace(entry, type="number", confirm=plain_text(problem))
