"""Arithmetic on ranges of window numbers, and the limit on how many empty windows get rows.

Once subscribers are enrolled, a window with no event has rows too. Were such windows left out, the
rows shown would be those that happen to have events, and too high.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

MOST_WINDOWS = 10_000
MOST_ROWS = 500_000


def most_empty_windows(keys: int) -> int:
    """How many empty windows may have rows, so that one stray timestamp cannot make millions."""
    return min(MOST_WINDOWS, MOST_ROWS // max(keys, 1))


def union(spans: Iterable[range]) -> list[range]:
    """The same numbers, in order, as ranges that neither overlap nor touch.

    >>> union([range(5, 7), range(0, 2), range(2, 3)])
    [range(0, 3), range(5, 7)]
    """
    whole: list[range] = []
    for span in sorted(filter(None, spans), key=lambda span: span.start):
        if whole and span.start <= whole[-1].stop:
            whole[-1] = range(whole[-1].start, max(whole[-1].stop, span.stop))
        else:
            whole.append(span)
    return whole


def gaps_in(wanted: range, held: Sequence[int]) -> Iterator[range]:
    """The stretches of `wanted` that the sorted `held` lacks.

    >>> list(gaps_in(range(0, 9), [2, 3, 6, 20]))
    [range(0, 2), range(4, 6), range(7, 9)]
    """
    inside = held[bisect_left(held, wanted.start) : bisect_left(held, wanted.stop)]
    for before, after in pairwise([wanted.start - wanted.step, *inside, wanted.stop]):
        if gap := range(before + wanted.step, after, wanted.step):
            yield gap


def filled(gaps: Iterable[range], most: int, present: int | None) -> list[int]:
    """The windows of the shortest gaps, as many whole gaps as make at most `most`.

    A gap that reaches the `present` window gives its newest, since those are still to close.

    >>> filled([range(0, 90), range(95, 97)], 5, None), filled([range(0, 90)], 2, 89)
    ([95, 96], [88, 89])
    """
    windows: list[int] = []
    for gap in sorted(gaps, key=len):
        room = most - len(windows)
        if len(gap) <= room or (room and gap[-1] == present):
            windows += gap[-room:]
    return windows


def edges(windows: Sequence[int], step: int, depth: int) -> set[int]:
    """The windows within `depth` of either end of an unbroken stretch."""
    shown = set(windows)
    around = [offset * step for offset in (-depth, -1, 1, depth)]
    return {window for window in windows if any(window + offset not in shown for offset in around)}
