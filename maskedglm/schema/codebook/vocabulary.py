"""The words that people use in a codebook's headings, and for types and answers."""

import difflib
import re
import unicodedata


def _meanings(words: dict[str, str]) -> dict[str, str]:
    return {key(word): meaning for meaning, text in words.items() for word in text.split(",")}


def key(text: str) -> str:
    """A word without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


# Within a field, the likeliest heading comes first.
HEADINGS = _meanings(
    {
        "name": "name, names, variable name, var name, variable, variables, var, column name, column, field name, "
        "field, variable field name, variable or term",
        "label": "label, labels, variable label, var label, field label, description, variable description, title",
        "unit": "unit, units, unit of measure, unit of measurement, units of measurement, uom",
        "type": "type, kind, variable type, var type, data type, field type, class, measure, measurement level",
        "bounds": "bounds, bound, range, limits, valid range, allowed range, plausible range, value range, min max",
        "low": "min, minimum, low, lower, lower bound, lower limit, min value, minimum value, from",
        "high": "max, maximum, high, upper, upper bound, upper limit, max value, maximum value, to",
        "levels": "levels, level, categories, values, value labels, codes, coding, choices, options, allowed values, "
        "valid values, permitted values, factor levels, response options",
        "missing": "missing, missings, missing codes, missing code, missing values, missing value, "
        "missing value codes, na, na values, na codes",
        "recode": "recode, recodes, recoding, recode values",
        "release": "release, released, publish, published, include, included, share, to release, release it, "
        "in release, whether to release, whether to release it",
        "withhold": "withhold, exclude, excluded, drop, do not release",
        "confirm": "confirm, to confirm",
        "version": "format version, codebook version",
        "remark": "note, notes, comment, comments, remark, remarks, source, question, section, form, format, width, "
        "position, order, no, number, version, definition",
    }
)
TYPES = _meanings(
    {
        "number": "number, numeric, numerical, num, continuous, integer, int, float, double, real, decimal, count, "
        "scale, quantitative",
        "binary": "binary, 0/1, indicator, dummy, flag, dichotomous, yes/no",
        "boolean": "boolean, bool, logical, true/false",
        "factor": "factor, categorical, category, cat, nominal, coded, enum",
        "ordered": "ordered, ordinal, ordered factor, ordered categorical",
        "text": "text, string, str, character, char, free text",
        "term": "term, declared term, interaction, transform, transformation, formula",
        "date": "date, time, datetime, timestamp",
        "id": "id, identifier, key",
    }
)
TICKS = {"x", "✓", "✔", "☑"}
YES = {
    "yes",
    "y",
    "true",
    "t",
    "1",
    "release",
    "publish",
    "include",
    "ja",
    "oui",
    "sí",
    "si",
    "wahr",
    "vrai",
    *TICKS,
}
NO = {"no", "n", "false", "f", "0", "withhold", "exclude", "drop", "nein", "non", "falsch", "faux"}
CONFIRMED = {"", "yes", "y", "ok", "done", "confirmed", "checked", "true", *TICKS}


def heading_key(text: str) -> str:
    """As `key`, and without a hint in brackets, as in 'Release (yes/no)'."""
    return key(re.sub(r"\(.*\)|\[.*\]", "", text))


def nearest(word: str, meanings: dict[str, str]) -> str | None:
    """The meaning of a word that looks misspelt."""
    near = difflib.get_close_matches(word, meanings, n=1, cutoff=0.8)
    return meanings[near[0]] if near else None
