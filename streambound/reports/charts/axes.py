"""The axis of a chart's values, and which labels fit along an axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from streambound.reports.charts.marks import Mark
from streambound.results.labels import Labels
from streambound.results.rows import Row

# In pixels, with room to spare, at the size that page.css gives to a chart's text.
LETTER_WIDTH = 7.6

_MOST_STEPS = 5
_LONGEST_TICK = 12
# An end is cut off if it lies so many times the size of the rest of the chart beyond it.
_REACH = 0.5
_REACH_OF_ONE_SIDE = 8


class Axis(NamedTuple):
    """A linear axis between round numbers. Each of `ticks` is a value with its text."""

    ticks: list[tuple[float, str]]
    has_reference: bool

    def place(self, value: float) -> float:
        """Return how far along the axis a value is, from 0 to 100. Beyond an end is at that end."""
        first, last = self.ticks[0][0], self.ticks[-1][0]
        return min(max(100 * (value - first) / (last - first), 0), 100)

    def cut_ends(self, mark: Mark) -> tuple[bool, bool]:
        """Return whether an interval goes on past the low end of the axis, and past the high."""
        return mark.low < self.ticks[0][0], mark.high > self.ticks[-1][0]

    def note_on(self, marks: Sequence[Mark]) -> str:
        """Return the sentence that explains the arrows, if any of these marks has one."""
        has_arrow = any(any(self.cut_ends(mark)) for mark in marks)
        return "An arrow shows that an interval goes on past the chart." if has_arrow else ""


def axis_for(marks: Sequence[Mark], row: Row, labels: Labels) -> Axis:
    """Return the axis for these marks. `row` is any of their rows, and gives the unit."""
    low, high = _extent(marks, is_comparison=bool(labels.compares))
    is_percent = labels.ratio or labels.unit_of(row).is_percent
    sign = "%" if labels.ratio or (is_percent and not labels.compares) else ""
    ticks = []
    for tick in round_numbers(low, high):
        plus = "+" if labels.compares and tick > 0 else ""
        shown = tick.scaleb(2 * is_percent)
        text = f"{shown:z,f}" if len(f"{shown:f}") <= _LONGEST_TICK else f"{shown.normalize():zg}"
        ticks.append((float(tick), f"{plus}{text}{sign}" if tick or not labels.compares else "0"))
    return Axis(ticks, has_reference=bool(labels.compares))


def _extent(marks: Sequence[Mark], *, is_comparison: bool) -> tuple[float, float]:
    """Return the range to draw. It has every estimate, but a few far ends may not flatten it."""
    needed = [mark.middle for mark in marks if mark.middle is not None]
    by_width = sorted(marks, key=lambda mark: mark.high - mark.low)
    usual = _finite_ends(by_width[: math.ceil(len(marks) * 3 / 4)])
    ends = _finite_ends(marks)
    if is_comparison:
        # The far end of a one-sided bound is only the most that is possible.
        nearer_ends = (min(mark.low, mark.high, key=abs) for mark in marks)
        needed += [0, *filter(math.isfinite, nearer_ends)]
        usual = _within_reach(usual, needed, _REACH_OF_ONE_SIDE)
    drawn = [*needed, *usual, *_within_reach(ends, needed + usual, _REACH)]
    low, high = min(drawn), max(drawn)
    # Leave room for an arrow to be seen going on.
    room = (high - low) / 10
    has_low_arrow = any(mark.low < low for mark in marks)
    has_high_arrow = any(mark.high > high for mark in marks)
    lowest = max(low - room * has_low_arrow, min(mark.low for mark in marks))
    highest = min(high + room * has_high_arrow, max(mark.high for mark in marks))
    return min(low, lowest), max(high, highest)


def _finite_ends(marks: Sequence[Mark]) -> list[float]:
    return [end for mark in marks for end in (mark.low, mark.high) if math.isfinite(end)]


def _within_reach(ends: list[float], values: list[float], times: float) -> list[float]:
    low, high = min(values), max(values)
    reach = (high - low) * times or math.inf
    return [end for end in ends if low - reach <= end <= high + reach]


def round_numbers(low: float, high: float) -> list[Decimal]:
    """Return a few evenly spaced round numbers, from at most `low` to at least `high`.

    >>> [str(number) for number in round_numbers(0.13, 0.49)]
    ['0.1', '0.2', '0.3', '0.4', '0.5']
    """
    if high - low <= abs(high) * 1e-12:
        low, high = min(low, 0), max(high, 0) if low else 1
    first, last = Decimal(repr(low)), Decimal(repr(high))
    power = ((last - first) / _MOST_STEPS).adjusted()
    steps = (Decimal(digit).scaleb(power + more) for more in (0, 1) for digit in (1, 2, 5))
    step = next(s for s in steps if math.ceil(last / s) - math.floor(first / s) <= _MOST_STEPS)
    return [step * count for count in range(math.floor(first / step), math.ceil(last / step) + 1)]


def fitting(
    labels: Sequence[tuple[float, str]], width: int, *, centred: bool = False
) -> list[tuple[int, str]]:
    """Return the index and the anchor of each label that fits along `width` pixels.

    `labels` are places from 0 to 100, in order, with their texts. Without `centred`, a label
    at an end is kept inside the axis.
    """
    if not labels:
        return []
    half = max(len(text) for _, text in labels) * LETTER_WIDTH / width * 50
    length = labels[-1][0] - labels[0][0] or 100
    stride = max(1, math.ceil((len(labels) - 1) * (2 * half + 1) / length))
    taken: list[tuple[float, float]] = []
    chosen = []
    last = len(labels) - 1
    # Even steps read best, but where only a few labels fit, both ends matter more.
    order = [*range(0, last, stride), last]
    if stride > 1 and last < 4 * stride:
        order = [0, last, last // 2]
    for at in dict.fromkeys(order):
        place = labels[at][0]
        anchor = "middle"
        if not centred and not half - 5 <= place <= 105 - half:
            anchor = "start" if place < 50 else "end"
        left = place - {"start": 0, "middle": half, "end": 2 * half}[anchor]
        if all(left > end + 1 or left + 2 * half < start - 1 for start, end in taken):
            taken.append((left, left + 2 * half))
            chosen.append((at, anchor))
    return sorted(chosen)


def percent(place: float) -> str:
    """Write a place as an SVG length."""
    return f"{place:.2f}%"
