"""Finding the texts of events that a condition's text may be a misspelling of."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache

_SEPARATORS = re.compile(r"[\s_-]+")
# These tell members of one series apart, as in tier1 and tier2, or plan_a and plan_b.
_SERIES_MARKS = re.compile(r"[0-9]+|\b\w\b")
_SHORTEST, _LONGEST, _LONGEST_SUFFIX = 4, 100, 3


def spelled_alike(text: str | None, others: Iterable[str]) -> list[str]:
    """Return the others that differ from a text by one typing error, letter case or a suffix.

    >>> spelled_alike("cancel", ["Cancel", "cancelled", "cancle", "cancel", "uncancel", "renew"])
    ['Cancel', 'cancelled', 'cancle']
    """
    if not text:
        return []
    return [o for o in others if o != text and len(o) <= _LONGEST and _are_alike(text, o)]


@lru_cache(maxsize=4096)
def _are_alike(first: str, second: str) -> bool:
    first, second = (_SEPARATORS.sub(" ", text.casefold()) for text in (first, second))
    if first.replace(" ", "") == second.replace(" ", ""):
        return True
    short, long = sorted((first, second), key=len)
    if len(long) < _SHORTEST or _SERIES_MARKS.findall(short) != _SERIES_MARKS.findall(long):
        return False
    at = next((at for at, letter in enumerate(short) if letter != long[at]), len(short))
    short, long = short[at:], long[at:]
    if not short and at >= _SHORTEST:
        return len(long) <= _LONGEST_SUFFIX
    swapped = long[1:2] + long[:1] + long[2:]
    return short in (long[1:], swapped) or (len(short) == len(long) and short[1:] == long[1:])
