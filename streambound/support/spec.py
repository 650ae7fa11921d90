"""The short notation for a support: `1,2,3`, `0..20`, `0.5..5:0.5`, `free=0,pro=24.99`."""

from __future__ import annotations

import re
from collections.abc import Iterable
from fractions import Fraction

from streambound.errors import InputError, LimitError, setting, show
from streambound.support.numerals import PLAIN

MAX_CATEGORIES = 10_001

_RANGE = re.compile(rf"({PLAIN})\s*\.\.(?!\.)\s*({PLAIN})(?:\s*:\s*({PLAIN}))?")
_FORMS = "write 1,2,3 or 0..20 or 0.5..5:0.5 or free=0,pro=24.99"
_LONGEST_NUMBER = 400


def parse_spec(spec: str) -> list[float] | dict[str, float]:
    """Expand the notation to numbers, or to labels with their numbers.

    >>> parse_spec("0..0.3:0.1,10")
    [0.0, 0.1, 0.2, 0.3, 10.0]
    >>> parse_spec("free=0, pro=24.99")
    {'free': 0.0, 'pro': 24.99}
    """
    if "=" in spec:
        return _parse_labels(spec)
    numbers: list[float] = []
    for item in spec.split(","):
        numbers += _parse_item(item.strip())
        # One more than the limit, since bins have an edge more than they have categories.
        check_count(len(numbers) - 1)
    return numbers


def parse_range(spec: str) -> list[float]:
    """Read the two ends of a range.

    >>> parse_range("-5..99.5")
    [-5.0, 99.5]
    """
    found = _RANGE.fullmatch(spec.strip()) if len(spec) <= _LONGEST_NUMBER else None
    if found and found[3]:
        raise InputError(
            f"a range takes any number, so it has no step; write {found[1]}..{found[2]}"
        )
    if not found:
        raise InputError(
            f"write the least and the greatest possible value as in 0..500, not {show(spec)}"
        )
    return [float(found[1]), float(found[2])]


def with_ranges(labels: dict[str, float]) -> dict[str, float]:
    """Let a label that is a range stand for each of its numbers too.

    Ranges that overlap, or are not whole, are the names of classes, and stay only that.

    >>> with_ranges({"9..10": 100.0})
    {'9..10': 100.0, '9': 100.0, '10': 100.0}
    """
    found = dict(labels)
    for label in filter(_RANGE.fullmatch, labels):
        try:
            numbers = _parse_item(label)
        except InputError:
            return labels
        for number in numbers:
            if found.setdefault(f"{number:.15g}", labels[label]) != labels[label]:
                return labels
        if len(found) > 2 * MAX_CATEGORIES:
            return labels
    return found


def label_ranges(labels: Iterable[str]) -> list[tuple[float, float]]:
    """The first and last number of each label that is a range."""
    found = filter(None, map(_RANGE.fullmatch, labels))
    return [(float(match[1]), float(match[2])) for match in found]


def check_count(categories: int) -> None:
    if categories > MAX_CATEGORIES:
        raise LimitError(
            f"more than {MAX_CATEGORIES:,} categories were declared; "
            f"for any number between two ends, give {setting('range')}, such as 0..1000"
        )


def _parse_labels(spec: str) -> dict[str, float]:
    labels: dict[str, float] = {}
    # A label may hold commas: an item ends only at a comma that follows its number.
    items = re.split(rf"=\s*({PLAIN})\s*(?:,|$)", spec)
    if items[-1].strip():
        raise InputError(f"{show(items[-1].strip())} is not label=number; {_FORMS}")
    for written, number in zip(items[::2], items[1::2], strict=False):
        label = written.strip()
        if re.search(r"=[^,]*[^\d\s,][^,]*,|=\s*,", label):
            raise InputError(f"{show(label.split(',')[0])} is not label=number; {_FORMS}")
        if label in labels:
            raise InputError(f"the label {show(label)} is declared twice; keep one")
        labels[label] = float(number)
    return labels


def _parse_item(item: str) -> list[float]:
    if len(item) <= _LONGEST_NUMBER and re.fullmatch(PLAIN, item):
        return [float(item)]
    match = _RANGE.fullmatch(item) if len(item) <= _LONGEST_NUMBER else None
    if match is None:
        raise InputError(f"{show(item)} is not a number or a range; {_FORMS}")
    # Fractions keep 0.1 + 0.2 at the 0.3 that the user's data holds.
    first, last, step = (Fraction(part or 1) for part in match.groups())
    if step <= 0 or last < first:
        raise InputError(f"the range {show(item)} must rise, in steps above 0")
    steps = (last - first) / step
    check_count(int(steps))
    if steps.denominator != 1:
        raise InputError(
            f"the range {show(item)} does not end on a step; change its end or its step"
        )
    try:
        return [float(first + index * step) for index in range(int(steps) + 1)]
    except OverflowError:
        raise InputError(f"the range {show(item)} is too large for a float") from None
