"""Numbers as text, rounded so that the text never promises more than the number."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

_WIDE = Context(prec=500)
_LONGEST_PERCENT = 16


def rounded(number: float | Decimal, places: int, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    """The number as it prints, cut to so many decimal places."""
    return Decimal(str(number)).quantize(Decimal(1).scaleb(-places), rounding, _WIDE)


def outward(low: float | Decimal, high: float | Decimal, places: int) -> tuple[Decimal, Decimal]:
    """An interval's ends, so that the printed interval is never the narrower.

    >>> [str(end) for end in outward(0.769, 0.771, 2)]
    ['0.76', '0.78']
    """
    return rounded(low, places, ROUND_FLOOR), rounded(high, places, ROUND_CEILING)


def places_for(low: float, high: float) -> int | None:
    """Places for about three digits of an interval's width, or five of an exact mean."""
    size = high - low or abs(high) / 1000
    return min(max(0, 1 - math.floor(math.log10(size / 5))), 110) if size else None


def confidence(delta: float) -> str:
    """1 - delta, exactly.

    >>> confidence(0.05), confidence(1e-30)
    ('95%', '1 - 1e-30')
    """
    share = _WIDE.subtract(1, Decimal(repr(delta)))
    percent = f"{share.scaleb(2, _WIDE).normalize(_WIDE):f}%"
    return percent if len(percent) <= _LONGEST_PERCENT else f"1 - {delta!r}"


def in_unit(number: float, display: str | None) -> str:
    """
    >>> in_unit(0.035, "percent"), in_unit(1200, "USD"), in_unit(3.5, None)
    ('3.5%', '1,200 USD', '3.5')
    """
    exact = Decimal(repr(number + 0.0)).scaleb(2 * (display == "percent")).normalize(_WIDE)
    return f"{exact:,f}" + ("%" if display == "percent" else f" {display}" if display else "")


def counted(count: int, noun: str) -> str:
    plural = "" if count == 1 else "s"
    return f"{count:,} {noun}{plural}"


def percentages(share: float, low: float, high: float, places: int) -> tuple[str, str]:
    """Write a share and its interval as percentages. The ends are rounded outward.

    >>> percentages(0.812, 0.7579, 0.8581, 0)
    ('81%', '75 to 86')
    """
    numbers = rounded(share, places + 2), *outward(low, high, places + 2)
    middle, first, last = (f"{100 * number:z.{places}f}" for number in numbers)
    return f"{middle}%", f"{first} to {last}"
