"""Check what the custodian declared, and complete it into a schema."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from dataclasses import replace
from itertools import islice
from typing import Any

import pandas as pd

from maskedglm.errors import MaskedGLMError, listing, unknown_name
from maskedglm.formulas.coding import check_width
from maskedglm.formulas.syntax import as_spelled, names_in, parse_terms
from maskedglm.limits import MAX_LEVELS
from maskedglm.messages import Argument, Blank, FormulaCode, Phrase
from maskedglm.schema.agreement import bounds_as_codes, check_factor_against, check_header
from maskedglm.schema.inference import checked_factor, infer_variables, is_truth
from maskedglm.schema.schema import Schema
from maskedglm.schema.variables import Bounds, Variable
from maskedglm.tables.labels import LevelIndex, plain_level
from maskedglm.tables.table import Level, Table


def checked_bounds(name: str, bounds: Any) -> Bounds:
    try:
        low, high = (float(end) for end in (() if isinstance(bounds, str) else bounds))
    except (TypeError, ValueError):
        low = high = math.nan
    if not -1e100 < low < high < 1e100:
        raise MaskedGLMError(
            f"The bounds of {name!r} must be two finite numbers, low then high, not {bounds!r}."
        )
    return low, high


def declared_factor(name: str, levels: Any) -> Variable:
    """A factor from a list of levels, or from a dict that gives the level for each code."""
    if isinstance(levels, str | set | frozenset) or not isinstance(levels, Iterable):
        raise MaskedGLMError(
            f"The levels of {name!r} must be a list, with the base level first, not {levels!r}."
        )
    if not isinstance(levels, Mapping):
        return checked_factor(Variable(name, "factor", levels=_checked_levels(name, levels)))
    labels = _checked_levels(name, levels.values())
    codes = _checked_levels(name, levels)
    by_code = LevelIndex(codes)
    if clashes := [
        label
        for position, label in enumerate(labels)
        if by_code.find(label) not in (None, position)
    ]:
        raise MaskedGLMError(
            f"In the levels of {name!r}, {clashes[0]!r} is the label of one level and the code of "
            "another, so a cell could mean either. Reword the labels, as in '1 child'."
        )
    return checked_factor(Variable(name, "factor", levels=labels, codes=codes))


def _checked_levels(name: str, levels: Iterable[Any]) -> tuple[Level, ...]:
    count = len(levels) if isinstance(levels, Sized) else None
    given = list(islice(levels, MAX_LEVELS + 1))
    if len(given) > MAX_LEVELS:
        many = f"{count:,}" if count else "too many"
        raise MaskedGLMError(
            f"{name!r} has {many} levels, and the limit is {MAX_LEVELS}. Merge some."
        )
    values = tuple(map(plain_level, given))
    if any(level is None or level is pd.NA for level in given) or any(
        value != value for value in values
    ):
        raise MaskedGLMError(
            f"The levels of {name!r} include a missing value. Recode it as text to keep its rows."
        )
    if len(set(values)) < len(values) or len(set(map(str, values))) < len(values):
        raise MaskedGLMError(f"The levels of {name!r} repeat a value. List each once.")
    return values


def _missing_bounds(
    names: Sequence[str], ids: Sequence[str] = (), terms: Collection[str] = ()
) -> MaskedGLMError:
    hint = f" {listing(ids)} looks like an ID: leave it out of the columns." if ids else ""
    return MaskedGLMError(
        f"There are no bounds for {listing(names)}. Bounds are never read from the data, because "
        "an extreme value can identify a person. Declare a plausible range: ",
        blank_bounds(FormulaCode(name) if name in terms else name for name in names[:8]),
        f". For a column of codes, declare its levels.{hint}",
    )


def blank_bounds(names: Iterable[str | FormulaCode]) -> Argument:
    """The argument that would declare bounds for these columns or terms, as a cure."""
    return Argument("bounds", dict.fromkeys(names, (Blank("low"), Blank("high"))))


def as_list(items: Iterable[object] | str | None) -> list[str]:
    return (
        [items]
        if isinstance(items, str)
        else []
        if items is None
        else [str(item) for item in items]
    )


def _by_name(declared: Any, example: Argument, key: str = "column") -> dict[str, Any]:
    """The value of the argument that `example` shows, which must be a mapping or None."""
    if declared is not None and not isinstance(declared, Mapping):
        kind = Phrase("a dict", r="a list")
        raise MaskedGLMError(
            Argument(example.name), " must be ", kind, f" by {key}, such as ", example, "."
        )
    return {str(name): value for name, value in (declared or {}).items()}


def _term_bounds(
    table: Table, terms: Iterable[str], bounds: Mapping[str, Bounds]
) -> dict[str, Bounds | None]:
    """Each term with its declared bounds, however the two were spaced."""
    declared: dict[str, Bounds | None] = dict.fromkeys(terms)
    for name in bounds.keys() - set(table.names):
        text = as_spelled(name, declared)
        if text not in declared:
            raise unknown_name(
                name, [*table.names, *declared], "column or term, to give bounds to, named"
            )
        declared[text] = bounds[name]
    return declared


def build_schema(
    table: Table,
    columns: Iterable[str] | None,
    bounds: Any,
    levels: Any,
    terms: Iterable[str] | None,
    *,
    bounded: bool,
) -> tuple[Schema, list[str]]:
    """
    The schema, and the columns whose levels or 0/1 type were read from the data. `bounded` demands
    every range.
    """
    released = table.names if columns is None else as_list(columns)
    if repeated := [
        name for name, count in Counter(released).items() if count > 1 and columns is not None
    ]:
        raise MaskedGLMError(
            f"The columns name {listing(repeated)} more than once. Name each once."
        )
    parsed = [term for text in as_list(terms) for term in parse_terms(text)]
    names = list(
        dict.fromkeys(
            [*released, *(name for term in parsed for code in term for name in names_in(code))]
        )
    )
    if not names:
        raise MaskedGLMError("There are no columns to mask. Name at least one.")
    check_width(len(released))
    ranges = _by_name(bounds, Argument("bounds", {"age": (18, 80)}))
    ranges = {
        name: checked_bounds(name, bounds_as_codes(table, name, value))
        for name, value in ranges.items()
    }
    factors = _by_name(levels, Argument("levels", {"sex": ["F", "M"]}))
    table.check([*names, *factors])
    if both := ranges.keys() & factors.keys():
        raise MaskedGLMError(
            f"{listing(both)} has both bounds and levels. A numeric variable takes bounds, and a "
            "factor takes levels."
        )
    term_bounds = _term_bounds(table, [":".join(term) for term in parsed], ranges)

    def refuse_unbounded(measurements: dict[str, bool]) -> None:
        if bounded and (lacking := [name for name in measurements if name in released]):
            raise _missing_bounds(lacking, [name for name in lacking if measurements[name]])

    variables = {name: Variable(name, "numeric", bounds=value) for name, value in ranges.items()}
    variables |= {name: declared_factor(name, value) for name, value in factors.items()}
    variables |= {
        name: replace(variables[name], ordered=True) for name in table.ordered & factors.keys()
    }
    for name in factors.keys() & set(names):
        check_factor_against(table, variables[name])
    found = infer_variables(
        table, [name for name in names if name not in variables], refuse_unbounded
    )
    check_header(table, found.values())
    variables |= found
    schema = Schema(
        [replace(variables[name], released=name in released) for name in names], term_bounds
    )
    if not schema.columns:
        raise MaskedGLMError(
            "The terms are constant, so there is nothing to mask. Name at least one column."
        )
    if bounded and (
        lacking := [column.source for column in schema.columns if column.bounds is None]
    ):
        raise _missing_bounds(list(dict.fromkeys(lacking)), terms=schema.terms)
    return schema, [name for name, variable in found.items() if _rests_on_values(table, variable)]


def _rests_on_values(table: Table, variable: Variable) -> bool:
    """Whether other values would have given an undeclared column another type or other levels."""
    if is_truth(variable):
        # In a file, true and false may be words. In a frame they can only be booleans.
        return (
            table.path is not None and table.column_metadata(variable.name).stored_type != "boolean"
        )
    return variable.kind != "numeric"
