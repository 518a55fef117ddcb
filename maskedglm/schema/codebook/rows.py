"""Read one row of a codebook, noting every mistake in it."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from maskedglm.errors import MaskedGLMError
from maskedglm.schema.codebook.entry import FORMAT_VERSION, KINDS, Entry, Mistake
from maskedglm.schema.codebook.layout import Record
from maskedglm.schema.codebook.lists import (
    is_run,
    read_levels,
    read_missing,
    read_recodes,
    unquoted,
)
from maskedglm.schema.codebook.ranges import Numerals, number_text
from maskedglm.schema.codebook.vocabulary import CONFIRMED, NO, TYPES, YES, key, nearest
from maskedglm.schema.declarations import declared_factor
from maskedglm.schema.variables import Bounds
from maskedglm.tables.labels import MISSING_SPELLINGS, LevelIndex, trimmed
from maskedglm.tables.missing import code_number
from maskedglm.tables.table import Level

Value = TypeVar("Value")
_SPREADSHEET_ERROR = re.compile(r"#(NAME\?|VALUE!|REF!|DIV/0!|NUM!|#+)|Err:\d+")
_VERSIONS = [{version} for version in range(1, FORMAT_VERSION + 1)]
_TYPE_CHOICES = "Write number, binary, factor, ordered or term."
_NEEDS = {
    "bounds": "A numeric variable needs bounds, as in 18 to 80. Choose a plausible range without looking at the data.",
    "levels": "A factor needs levels, base first, as in No; Yes or 0=No; 1=Yes.",
}


def plain_text(text: str) -> str:
    """A label or unit on one line. A placeholder such as NA or a dash is none."""
    text = trimmed(re.sub("[\x00-\x1f\x7f\u200b\u2060\ufeff]", " ", text))
    return "" if text.casefold() in MISSING_SPELLINGS and text != "Na" else text


class RowReader:
    """
    `entry` is what could be read of the row.

    `mistakes` always count, and `flaws` only if the row is used. A codebook may describe dates and
    names too.
    """

    def __init__(self, record: Record, numerals: Numerals, blank_is_no: bool) -> None:
        self.record = record
        self.numerals = numerals
        self.name = unquoted(record["name"])
        self.mistakes: list[Mistake] = []
        self.flaws: list[Mistake] = []
        if not self.name:
            self._mistake("name", "It is empty. Name the variable, or delete the row.")
        if self._cell("version") and numerals.readings(record["version"]) not in _VERSIONS:
            self._mistake("version", f"{record['version']!r} is not a format version. Write 1.")
        confirm = plain_text(record["confirm"])
        self.entry = Entry(
            self.name,
            self._type(),
            plain_text(record["label"]),
            plain_text(record["unit"]),
            missing=self._attempt("missing", self._missing) or (),
            confirm="" if confirm.casefold() in CONFIRMED else confirm,
            row=record.row,
        )
        self._read_extent()
        self.entry = replace(self.entry, release=self._release(blank_is_no))
        self._check_missing()
        self.entry = replace(self.entry, recode=self._attempt("recode", self._recodes) or ())
        for field in ("label", "unit"):
            self._attempt(field, partial(self._sound, field))

    def _mistake(self, field: str, problem: str) -> None:
        self.mistakes.append(Mistake(self.record.row, field, self.name, problem))

    def _flaw(self, field: str, problem: str) -> None:
        self.flaws.append(Mistake(self.record.row, field, self.name, problem))

    def _attempt(self, field: str, read: Callable[[], Value]) -> Value | None:
        try:
            return read()
        except MaskedGLMError as error:
            self._flaw(field, error.message)
            return None

    def _cell(self, field: str) -> str:
        return self.record[field] if plain_text(self.record[field]) else ""

    def _sound(self, field: str) -> str:
        if _SPREADSHEET_ERROR.fullmatch(self.record[field]):
            raise MaskedGLMError(
                f"{self.record[field]} is a spreadsheet's error. Retype the cell, starting with '."
            )
        return self.record[field]

    def _type(self) -> str:
        text = plain_text(self.record["type"])
        if text and key(text) not in TYPES:
            near = nearest(key(text), TYPES)
            self._flaw(
                "type",
                f"{text!r} is not a type. "
                + (f"Did you mean {near!r}?" if near else _TYPE_CHOICES),
            )
        return TYPES.get(key(text), text)

    def _missing(self) -> tuple[Level, ...]:
        text = self._sound("missing")
        return read_missing(text, self.numerals) if text else ()

    def _recodes(self) -> tuple[tuple[float, float], ...]:
        if not self._cell("recode"):
            return ()
        entry, recodes = self.entry, read_recodes(self._sound("recode"), self.numerals)
        if entry.type not in ("number", "binary"):
            raise MaskedGLMError(
                "Only a numeric or binary variable is recoded. Give a factor's codes under levels."
            )
        low, high = entry.bounds or ((0, 1) if entry.type == "binary" else (-math.inf, math.inf))
        for code, number in recodes:
            if code in map(code_number, entry.missing):
                raise MaskedGLMError(
                    f"{number_text(code)} is a missing code too. Take it out of one of the two."
                )
            if not low <= number <= high or (entry.type == "binary" and number % 1):
                raise MaskedGLMError(
                    f"{number_text(number)} is not a value that the variable can have. Write the "
                    "code first, and then the number that it stands for, as in 88=0."
                )
        return recodes

    def _release(self, blank_is_no: bool) -> bool:
        answers = set()
        for field in sorted({"release", "withhold"} & self.record.cells.keys()):
            text = self._cell(field)
            word = re.sub(r"[.,]0+$", "", text.casefold())
            if word in YES | NO:
                is_verb = word in ("release", "publish", "include", "withhold", "exclude", "drop")
                answers.add((word in YES) == (field == "release" or is_verb))
            elif not text and field == "release" and blank_is_no:
                answers.add(False)
            elif text or (field == "release" and not self.entry.is_term):
                self._mistake(
                    field,
                    f"{f'{text!r} is not yes or no' if text else 'It is empty'}. Write yes or no.",
                )
        if len(answers) > 1:
            self._mistake("withhold", "It contradicts the release column. Keep one of the two.")
        return False not in answers

    def _bounds(self) -> Bounds | None:
        text = self._cell("bounds")
        ends = [self._cell("low"), self._cell("high")]
        whole = (
            self._attempt("bounds", lambda: self.numerals.bounds(trimmed(self._sound("bounds"))))
            if text
            else None
        )
        if not any(ends):
            return whole
        numbers = [self._attempt(field, partial(self._end, field)) for field in ("low", "high")]
        apart = (
            None if None in numbers else self._attempt("low", lambda: self.numerals.between(*ends))
        )
        if whole and apart and whole != apart:
            self._flaw(
                "bounds",
                f"{text!r} is not the range from {ends[0]} to {ends[1]} that stands beside it.",
            )
        return apart

    def _end(self, field: str) -> float:
        if not self._cell(field):
            raise MaskedGLMError("It is empty, and bounds need both ends.")
        return self.numerals.number(self._sound(field))

    def _levels(self) -> tuple[tuple[Level, ...], tuple[Level, ...]]:
        levels, codes = read_levels(self._sound("levels"))
        if len(set(codes)) < len(codes):
            raise MaskedGLMError("Two levels have the same code. Give each its own.")
        factor = declared_factor(
            self.name, dict(zip(codes, levels, strict=True)) if codes else levels
        )
        return factor.levels, factor.codes

    def _read_extent(self) -> None:
        """The bounds or the levels, and the type that they imply."""
        kind, text = self.entry.type, self._cell("levels")
        has_bounds = any(map(self._cell, ["bounds", "low", "high"]))
        if kind == "number" and text and not has_bounds:
            # One column, headed 'values' perhaps, may hold the ranges as well as the levels.
            self.entry = replace(
                self.entry, bounds=self._attempt("levels", lambda: self._range_among_levels(text))
            )
            return
        bounds = self._bounds()
        levels, codes = (self._attempt("levels", self._levels) if text else None) or ((), ())
        if not kind and is_run(text):
            self._flaw(
                "type",
                f"It is empty, so {text!r} could be bounds or levels. Write number or factor.",
            )
        self.entry = replace(self.entry, bounds=bounds, levels=levels, codes=codes)
        self.entry = self._settled(has_bounds, bool(text))

    def _range_among_levels(self, text: str) -> Bounds:
        if re.search("[;|=\n]|, ", text):
            raise MaskedGLMError(
                "A numeric variable takes bounds, not levels. Give it bounds, or the type factor."
            )
        return self.numerals.bounds(text)

    def _settled(self, has_bounds: bool, has_levels: bool) -> Entry:
        entry = self.entry
        if entry.type == "binary" and entry.levels == (0, 1) and not entry.codes:
            entry, has_levels = replace(entry, levels=()), False
        if has_levels:
            return self._as_factor(entry)
        if entry.type in ("binary", "boolean"):
            if entry.bounds not in (None, (0, 1)):
                self._flaw(
                    "bounds",
                    "A binary variable is 0 or 1. For other codes, give levels, as in 2=No; 1=Yes.",
                )
            truth = replace(entry, type="factor", bounds=None, levels=(False, True), codes=(0, 1))
            return truth if entry.type == "boolean" else replace(entry, bounds=None)
        entry = replace(entry, type=entry.type or ("number" if has_bounds else ""))
        if entry.type in ("text", "date", "id"):
            cure = (
                "Write no under release, or make it a numeric variable with bounds or a factor "
                "with levels."
            )
            self._flaw("type", f"A variable of type {entry.type} cannot be released. {cure}")
        elif entry.type in ("factor", "ordered") and not entry.confirm:
            self._flaw("levels", _NEEDS["levels"])
        elif entry.type == "number" and not has_bounds and not entry.confirm:
            self._flaw("bounds", _NEEDS["bounds"])
        elif not entry.type and not entry.confirm:
            self._flaw(
                "type",
                "The row has no type, bounds or levels. Give a numeric variable bounds, or a "
                "factor levels.",
            )
        return entry

    def _as_factor(self, entry: Entry) -> Entry:
        if entry.type in ("number", "term", "date", "id"):
            self._flaw(
                "levels",
                f"The type {entry.type} takes no levels. Clear this cell, or make it a factor.",
            )
            return entry
        if entry.type in ("binary", "boolean") and len(entry.levels) > 2:
            self._flaw(
                "levels",
                f"A binary variable has two levels, not {len(entry.levels)}. Make it a factor.",
            )
        numbers = [code for code in entry.codes or entry.levels if isinstance(code, int)]
        if (
            entry.levels
            and entry.bounds
            and entry.bounds != (min(numbers, default=0), max(numbers, default=0))
        ):
            self._flaw(
                "bounds",
                "It has both bounds and levels. A numeric variable takes bounds, and a factor "
                "takes levels.",
            )
        return replace(entry, type="ordered" if entry.type == "ordered" else "factor", bounds=None)

    def _check_missing(self) -> None:
        entry = self.entry
        if entry.is_term and any(
            str(code).casefold() not in MISSING_SPELLINGS for code in entry.missing
        ):
            self._flaw(
                "missing",
                "A term is missing where its variables are. Give the codes in their rows.",
            )
        if entry.type in KINDS:
            values = (0, 1) if entry.type == "binary" else entry.levels
            indexes = [LevelIndex(values), LevelIndex(entry.codes)]
            if both := [
                code
                for code in entry.missing
                if any(index.find(code) is not None for index in indexes)
            ]:
                self._flaw(
                    "missing",
                    f"{both[0]!r} is both a level and a missing code. Take it out of one of the "
                    "two.",
                )
