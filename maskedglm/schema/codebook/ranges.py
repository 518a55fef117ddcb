"""Numbers and ranges as people type them. One that could be read in two ways is refused."""

import re
from dataclasses import dataclass

from maskedglm.errors import MaskedGLMError
from maskedglm.schema.variables import Bounds
from maskedglm.tables.numerals import cell_number

_BETWEEN = re.compile(r"\.{2,3}|…|\b(?:to|and|through|thru)\b|[-–—−:;,|~]", re.IGNORECASE)
_MONTH = r"(jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"\d+[-/. ]+{_MONTH}([-/ ]\d+)?|{_MONTH}[-/ ]\d+|\d+([-/.])\d\d?\4\d+([ t]\d+:.*)?"
    r"|(\d+ days?,? )?\d+:\d\d:\d\d.*|\d+:\d\d [ap]m|0\d[-:/]\d+|\d+[-:/]0\d",
    re.IGNORECASE,
)
_WIDE_DIGITS = str.maketrans("０１２３４５６７８９．－", "0123456789.-")
_AS_TEXT = "Retype it with 'to', as in 1 to 5, which a spreadsheet leaves alone."


def refuse_date(text: str) -> None:
    if _DATE.fullmatch(text):
        raise MaskedGLMError(
            f"{text!r} looks like a date or a time, which a spreadsheet makes of 1-5 or 1:5. "
            f"{_AS_TEXT}"
        )


def number_text(number: float) -> str:
    return (
        str(int(number))
        if float(number).is_integer() and abs(number) < 1e15
        else repr(float(number))
    )


@dataclass(frozen=True)
class Numerals:
    """
    `decimal` is the mark that the custodian named. In a file of semicolons, commas may be decimal
    marks.
    """

    decimal: str | None = None
    semicolons: bool = False

    def readings(self, text: str) -> set[float]:
        """Every number that the text could be."""
        # A word processor turns a minus into a dash, and some keyboards type wide digits.
        text, marks = re.sub("^–", "-", text.strip()).translate(_WIDE_DIGITS), self.decimal or ".,"
        # 2.125 is a fraction where points are usual. 2.500 may have been typed by someone for whom
        # they are not.
        if not self.decimal and not self.semicolons and re.fullmatch(r"\S*\.\d\d[1-9]", text):
            marks = "."
        return {number for mark in marks if (number := cell_number(text, mark)) is not None}

    def number(self, text: str) -> float:
        found = sorted(self.readings(text))
        if len(found) > 1:
            raise MaskedGLMError(
                f"{text.strip()!r} could be {' or '.join(map(number_text, found))}. Write it with "
                "no thousands mark or, for a fraction, with a fourth decimal."
            )
        if not found or not abs(found[0]) < 1e100:
            refuse_date(text)
            raise MaskedGLMError(
                f"{text.strip()!r} is not a finite number. Write one, with no unit or sign such as "
                "<."
            )
        return found[0]

    def _splits(self, text: str) -> list[tuple[str, str]]:
        pairs = [(text[: mark.start()], text[mark.end() :]) for mark in _BETWEEN.finditer(text)]
        return [(low, high) for low, high in pairs if self.readings(low) and self.readings(high)]

    def bounds(self, text: str) -> Bounds:
        refuse_date(text)
        inner = re.sub(r"^(from|between) |^c?[\[(]|[\])]$", "", text, flags=re.IGNORECASE)
        splits = self._splits(inner) if len(inner) < 200 else []
        is_one_number = bool(self.readings(inner)) and (
            self.semicolons or "," not in inner or self.decimal == ","
        )
        if is_one_number:
            raise MaskedGLMError(
                f"{text!r} is one number, and bounds are two. A spreadsheet may have made it from "
                f"a range. {_AS_TEXT}"
            )
        if not splits:
            raise MaskedGLMError(f"{text!r} is not a range. Write two numbers, as in 18 to 80.")
        # In '-5 -1', the dash could join the two or belong to the second.
        if len({(low.strip(), high.strip()) for low, high in splits}) > 1 or re.fullmatch(
            r"[-−]\S+ [-−]\S+", inner
        ):
            raise MaskedGLMError(
                f"{text!r} can be read as more than one range. Join its two numbers with 'to'."
            )
        return self.between(*splits[0])

    def between(self, low: str, high: str) -> Bounds:
        ends = self.number(low), self.number(high)
        if ends[0] >= ends[1]:
            raise MaskedGLMError(
                f"The lower bound, {low.strip()}, must be less than the upper, {high.strip()}."
            )
        return ends
