"""An estimate with its interval, as a paper prints it, and the order of the rows of several models."""

from collections.abc import Iterable
from math import floor, isfinite, log10

from maskedglm.reporting.paper_table import fixed


def interval_text(estimate: float, lower: float, upper: float) -> str:
    """Two decimals, or as many as tell the ends apart."""
    width = upper - lower
    places = max(2, -floor(log10(width / 2))) if isfinite(width) and width > 0 else 2
    places = 0 if isfinite(width) and width > 100 and abs(estimate) > 100 else places

    def show(value: float) -> str:
        if not isfinite(value):
            return str(value)
        if (
            abs(value) >= 1e7
            or (0 < abs(value) < 0.5 * 10**-places and lower > 0)
            or (places > 6 and abs(value) < 1e-4)
        ):
            return f"{value:.3g}"
        return fixed(value, places)

    return f"{show(estimate)} ({show(lower)} to {show(upper)})"


def merged_order(lists: Iterable[Iterable[str]]) -> list[str]:
    """Every label once. One that is new goes just before the next of its own list that is already placed."""
    order: list[str] = []
    for labels in lists:
        waiting: list[str] = []
        for label in labels:
            if label in order:
                place = order.index(label)
                order[place:place], waiting = waiting, []
            else:
                waiting.append(label)
        order += waiting
    return order
