"""The rows of a codebook that declare terms."""

import re
from collections.abc import Collection, Iterable, Mapping

from maskedglm.errors import MaskedGLMError, unknown_name
from maskedglm.formulas.syntax import column_name, names_in, parse_code, parse_terms
from maskedglm.schema.codebook.entry import Entry
from maskedglm.schema.schema import Schema
from maskedglm.schema.variables import Bounds


def parents_of(text: str) -> list[str]:
    return list(
        dict.fromkeys(
            name for term in parse_terms(text) for code in term for name in names_in(code)
        )
    )


def looks_like_term(text: str, names: Collection[str]) -> bool:
    """Whether a name with no type is an expression in the other rows' names."""
    try:
        parents = parents_of(text) if re.search(r"[:*(]", text) else []
    except MaskedGLMError:
        return False
    return bool(parents) and set(parents) <= set(names) - {text}


def expanded(term: Entry, variables: Mapping[str, Entry]) -> dict[str, Bounds | None]:
    """
    The terms that a row stands for, with its bounds. Of age*sex, only age:sex is not a variable
    already.
    """
    if unknown := [name for name in parents_of(term.name) if name not in variables]:
        raise unknown_name(unknown[0], variables, "row of the codebook named")
    found = {}
    for factors in parse_terms(term.name):
        name = column_name(parse_code(factors[0])) if len(factors) == 1 else None
        if name is None:
            found[":".join(factors)] = term.bounds
        elif not variables[name].release:
            raise MaskedGLMError(
                f"It would release {name!r} itself, whose row says no. Join variables with ':'."
            )
    if not found:
        raise MaskedGLMError(
            "It is not an interaction or a transform. Write one such as age:sex or log(bmi)."
        )
    if len(found) > 1 and term.bounds:
        raise MaskedGLMError(
            f"It stands for {len(found)} terms, which cannot share bounds. Give each its own row."
        )
    return found


def lacks_bounds(terms: Mapping[str, Bounds | None], parents: Iterable[Entry]) -> bool:
    """Whether terms need bounds of their own. It raises if they cannot be computed at all."""
    schema = Schema([parent.variable for parent in parents], terms)
    return any(column.bounds is None for column in schema.term_columns)
