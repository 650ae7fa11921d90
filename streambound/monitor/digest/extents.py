"""The times of the first and last event in each of an input's outermost panes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.timestamps.readings import distinct_numbers
from streambound.windows import EARLIEST, LATEST, Grid

# How many panes are remembered at each end of the input.
PANES_KEPT = 32


class Extent(NamedTuple):
    """The times of a pane's first and last event, and their number: 0 if these are not known.

    Subscribers' endings have extents of their own, as they may be dated ahead.
    """

    pane: int
    oldest: int
    newest: int
    events: int
    of_endings: bool = False

    def plus(self, other: Extent) -> Extent:
        times = min(self.oldest, other.oldest), max(self.newest, other.newest)
        return Extent(self.pane, *times, self.events + other.events, self.of_endings)


def extents_of(
    times: NDArray[np.int64], grid: Grid, weights: NDArray[np.int64] | None = None
) -> tuple[Extent, ...]:
    """The extents of the first and last few panes that these times fall in."""
    if not len(times):
        return ()
    oldest, newest = int(times.min()), int(times.max())
    if (pane := grid.pane(oldest)) == grid.pane(newest):
        events = len(times) if weights is None else int(weights.sum())
        return (Extent(pane, oldest, newest, events),)
    panes, codes = distinct_numbers(grid.panes(times))
    firsts, lasts = np.full(len(panes), LATEST), np.full(len(panes), EARLIEST)
    np.minimum.at(firsts, codes, times)
    np.maximum.at(lasts, codes, times)
    rows = np.column_stack([panes, firsts, lasts, np.bincount(codes, weights).astype(np.int64)])
    if len(rows) > 2 * PANES_KEPT:
        rows = np.vstack([rows[:PANES_KEPT], rows[-PANES_KEPT:]])
    return tuple(Extent(*row) for row in rows.tolist())


def combined(extents: Iterable[Extent]) -> list[Extent]:
    """One extent for each of the first and last few panes, in order of time. Endings come last."""
    of_kind: tuple[list[Extent], list[Extent]] = [], []
    for extent in extents:
        of_kind[extent.of_endings].append(extent)
    return [extent for own in of_kind for extent in _by_pane(own)]


def _by_pane(extents: Iterable[Extent]) -> list[Extent]:
    by_pane: dict[int, Extent] = {}
    for extent in extents:
        known = by_pane.get(extent.pane)
        by_pane[extent.pane] = known.plus(extent) if known else extent
    ordered = sorted(by_pane.values())
    if len(ordered) > 2 * PANES_KEPT:
        del ordered[PANES_KEPT:-PANES_KEPT]
    return ordered
