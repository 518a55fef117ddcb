"""Read the values of options: numbers, lists, ranges and levels."""

import csv
import math
from argparse import ArgumentTypeError


def items(text: str) -> list[str]:
    """Comma-separated text, with double quotes around an item that has a comma."""
    try:
        cells = next(csv.reader([text], skipinitialspace=True), [])
    except csv.Error:
        raise ArgumentTypeError(
            f"{text[:60]!r} is not one line of items with commas between"
        ) from None
    if not any(map(str.strip, cells)):
        raise ArgumentTypeError("give at least one item")
    return [cell.strip() for cell in cells if cell.strip()]


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ArgumentTypeError(f"{text!r} is not a number")
    return value


def numbers(text: str) -> list[float]:
    return [number(item) for item in items(text)]


def bounds(text: str) -> list[tuple[str, tuple[float, float]]]:
    # A term such as 'maximum(x, 0)' has commas of its own, so a comma ends an item only after a
    # range.
    found, pending = [], ""
    for piece in text.split(","):
        name, _, span = (pending + piece).rpartition("=")
        if name and span.count(":") == 1:
            low, high = span.split(":")
            found.append((name.strip(), (number(low), number(high))))
            pending = ""
        else:
            pending += piece + ","
    if pending:
        raise ArgumentTypeError(f"write NAME=LOW:HIGH, such as age=18:80, not {text!r}")
    return found


def levels(text: str) -> tuple[str, list[str]]:
    name, _, listed = text.partition("=")
    if not (name and listed):
        raise ArgumentTypeError(
            f"write NAME=BASE,OTHER,..., such as smoker=No,Yes or smoker=2=No,1=Yes, not {text!r}"
        )
    return name.strip(), items(listed)


def sigma(text: str) -> list[tuple[str, float]]:
    return [(item.rpartition("=")[0], number(item.rpartition("=")[2])) for item in items(text)]
