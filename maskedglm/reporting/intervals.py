"""
An estimate with its interval, as a paper prints it, and the order of the rows of several models.
"""

from collections.abc import Iterable
from math import floor, isfinite, log10

from maskedglm.reporting.paper_table import fixed


def interval_text(estimate: float, lower: float, upper: float) -> str:
    """Two decimals, or as many as give the interval's width two digits."""
    width = upper - lower
    places = max(2, 1 - floor(log10(width))) if isfinite(width) and width > 0 else 2
    places = 0 if width > 100 and min(abs(estimate), abs(lower), abs(upper)) > 10 else places

    def show(value: float) -> str:
        vanishes = 0 < value < 0.5 * 10**-places and lower > 0
        extreme = (abs(value) >= 1e6 and width > abs(value) / 10) or (
            places > 6 and abs(value) < 1e-4
        )
        return (
            f"{value:.3g}" if vanishes or extreme or not isfinite(value) else fixed(value, places)
        )

    return f"{show(estimate)} ({show(lower)} to {show(upper)})"


def merged_order(lists: Iterable[Iterable[str]]) -> list[str]:
    """
    Every label once. One that is new goes just before the next of its own list that is already
    placed.
    """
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
