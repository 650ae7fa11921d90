"""Writes a metric's numbers in its unit: as percentages, as money, or with a word such as stars."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from streambound.text.formatting import outward, places_for, rounded

PERCENT = "percent"


class Unit(NamedTuple):
    """A metric's `display`. Every `places` here is of the number itself, and not of a percentage.

    >>> Unit("percent").number(0.0519, 3), Unit("USD").span(3.561, 7.972, 2)
    ('5.2%', '3.56 to 7.98 USD')
    """

    name: str | None = None

    @property
    def is_percent(self) -> bool:
        return self.name == PERCENT

    @property
    def suffix(self) -> str:
        """What follows a number in a sentence, unless that is a percent sign."""
        return f" {self.name}" if self.name and not self.is_percent else ""

    def places(self, intervals: Iterable[tuple[float, float]]) -> int:
        """Return the number of decimal places that the narrowest of these intervals needs."""
        needed = (_places_for(low, high) for low, high in intervals)
        places = max((each for each in needed if each is not None), default=2)
        is_currency = re.fullmatch("[A-Z]{3}", self.name or "")
        return max(places, 2) if self.is_percent or (is_currency and places) else places

    def number(self, number: float | None, places: int) -> str:
        """Write an estimate, without the `suffix`. One that does not exist is a dash."""
        return "-" if number is None else self._written(rounded(number, places))

    def ends(self, low: float, high: float, places: int) -> tuple[str, str]:
        """Write an interval's ends, rounded outward and without the `suffix`."""
        if low == high:
            return self.number(low, places), self.number(low, places)
        first, last = map(self._written, outward(low, high, places))
        return first, last

    def span(self, low: float, high: float, places: int) -> str:
        """Write an interval for a sentence."""
        return " to ".join(self.ends(low, high, places)) + self.suffix

    def _written(self, number: Decimal) -> str:
        return f"{number.scaleb(2):z,f}%" if self.is_percent else f"{number:z,f}"


def _places_for(low: float, high: float) -> int | None:
    """Like `places_for`, but an exact figure gets no trailing zeros."""
    places = places_for(low, high)
    if low == high and places:
        return len(f"{rounded(low, places):f}".rstrip("0").partition(".")[2])
    return places
