"""Settle a table's schema from a codebook, from the arguments of `mask`, or from both."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from maskedglm.errors import MaskedGLMError, listing, unknown_name
from maskedglm.formulas.syntax import spelling
from maskedglm.messages import Argument, FormulaCode, Phrase
from maskedglm.schema.codebook.codebook import Codebook
from maskedglm.schema.codebook.entry import Entry
from maskedglm.schema.codebook.reading import read_codebook
from maskedglm.schema.codebook.terms import expanded, parents_of
from maskedglm.schema.declarations import as_list, blank_bounds, build_schema, checked_bounds
from maskedglm.schema.schema import Schema
from maskedglm.tables.opening import as_table
from maskedglm.tables.table import OnGuess, Table


def declare(
    data: Any,
    codebook: Any,
    columns: Iterable[str] | None = None,
    bounds: Any = None,
    levels: Any = None,
    terms: Iterable[str] | None = None,
    missing: Any = None,
    bounded: bool = True,
    on_guess: OnGuess | None = None,
) -> tuple[Table, Schema, list[str]]:
    """
    The table, its schema, and the columns whose levels were read from the data: with a codebook,
    none.
    """
    columns = None if columns is None else as_list(columns)
    if codebook is None:
        table = as_table(
            as_table(data).located(_declared_names(columns, bounds, levels), on_guess), missing
        )
        return table, *build_schema(table, columns, bounds, levels, terms, bounded=bounded)
    if levels:
        raise MaskedGLMError(
            "The codebook declares the levels. Leave out ",
            Argument("levels"),
            ", and give them there.",
        )
    book, added = read_codebook(codebook), as_list(terms)
    _check_released(book, [name for text in added for name in parents_of(text)])
    if columns is not None:
        book = _narrowed(book, columns)
    table, schema = _with_terms(book, added, bounds).apply(data, missing, on_guess)
    if lacking := [column.source for column in schema.columns if column.bounds is None]:
        raise MaskedGLMError(
            f"The term {lacking[0]!r} needs bounds: ", blank_bounds([FormulaCode(lacking[0])]), "."
        )
    return table, schema, []


def _declared_names(columns: list[str] | None, bounds: Any, levels: Any) -> set[str]:
    """
    The columns that the arguments name, by which a file's header is known. Bounds may be those of a
    term.
    """
    bounded, factors = (
        [*map(str, given)] if isinstance(given, Mapping) else [] for given in (bounds, levels)
    )
    return {
        *(columns or []),
        *factors,
        *(name for name in bounded if not re.search(r"[:*(]", name)),
    }


def _check_released(book: Codebook, names: Iterable[str]) -> None:
    variables = {entry.name: entry for entry in book.entries if not entry.is_term}
    for name in names:
        if name not in variables:
            raise unknown_name(name, variables, "variable in the codebook named")
        if not variables[name].release:
            raise MaskedGLMError(
                f"The codebook says not to release {name!r}. Leave it out, or change the codebook."
            )


def _narrowed(book: Codebook, columns: list[str]) -> Codebook:
    """
    Only these variables, in this order, and the terms that use no variable which was left out.
    """
    _check_released(book, columns)
    if repeated := [name for name, count in Counter(columns).items() if count > 1]:
        raise MaskedGLMError(
            f"The columns name {listing(repeated)} more than once. Name each once."
        )
    rows = {entry.name: entry for entry in book.entries}
    hidden = [entry for entry in book.entries if not entry.release and not entry.is_term]
    available = {*columns, *(entry.name for entry in hidden)}
    terms = [
        entry for entry in book.used if entry.is_term and set(parents_of(entry.name)) <= available
    ]
    # A term of unreleased variables alone is like a variable, and it was not named.
    terms = [term for term in terms if set(parents_of(term.name)) & set(columns)]
    left_out = [
        replace(entry, release=False) for entry in book.entries if entry.name not in available
    ]
    return book.with_entries(
        [*(rows[name] for name in columns), *hidden, *terms, *_variables(left_out)]
    )


def _variables(entries: Iterable[Entry]) -> list[Entry]:
    return [entry for entry in entries if not entry.is_term]


def _with_terms(book: Codebook, terms: list[str], bounds: Any) -> Codebook:
    if bounds is not None and not isinstance(bounds, Mapping):
        raise MaskedGLMError(
            Argument("bounds"),
            " must be ",
            Phrase("a dict", r="a list"),
            " by term, such as ",
            Argument("bounds", {"log(bmi)": (2.7, 4.1)}),
            ".",
        )
    rows = {entry.name: entry for entry in _variables(book.entries)}
    added = {
        text: None
        for term in terms
        for text in expanded(Entry(term, "term"), rows)
        if text not in book.terms
    }
    spans = {}
    for name, span in (bounds or {}).items():
        if name in rows or spelling(str(name)) not in added:
            raise MaskedGLMError(
                "With a codebook, ",
                Argument("bounds"),
                " is only for the terms that ",
                Argument("terms"),
                f" adds. Give those of {name!r} in the codebook.",
            )
        spans[spelling(str(name))] = checked_bounds(name, span)
    return book.with_entries(
        [*book.entries, *(Entry(text, "term", bounds=spans.get(text)) for text in added)]
    )
