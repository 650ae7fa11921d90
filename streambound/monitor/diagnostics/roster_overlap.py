"""Noticing a roster that matches no event, which would count everyone twice."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.typing import NDArray

from streambound.monitor.digest import Part
from streambound.monitor.panes.samples import Panes
from streambound.query import slots_of
from streambound.sampling.entries import Entries

# With fewer ids than this, they may well be people who signed up since, or only the quiet ones.
_ENOUGH = 4
# How many ids are kept of the events, and of the roster. So few of the first cost next to nothing.
_MOST_KEPT = (256, 100_000)


class RosterOverlapCheck:
    """Checks that some id is both in the roster and in the events.

    It keeps each side's smallest hashes, until one is on both sides. Its lists have the events'
    entry first, and the roster's second.
    """

    def __init__(self) -> None:
        self.met = False
        self._smallest = [np.zeros(0, np.uint64)] * 2
        self._ceilings = [np.iinfo(np.uint64).max] * 2

    def compare(self, part: Part, panes: Panes, *, enrols: bool) -> None:
        """Take in the ids of some events, or of some subscribers who are enrolled."""
        if self.met:
            return
        entries = cast(Entries, part.batch)
        if not len(hashes := entries.hashes[entries.hashes <= self._ceilings[enrols]]):
            return
        if enrols and (size := slots_of(panes.metric.size)):
            # A key that fills its sample hides the subscribers past it.
            ends = np.bincount(entries.keys).cumsum()[np.bincount(entries.keys) > size]
            self._ceilings[1] = int(entries.hashes[ends - 1].min(initial=self._ceilings[1]))
        hashes = _enough_of(hashes, _MOST_KEPT[enrols])
        self._smallest[enrols] = own = np.union1d(self._smallest[enrols], hashes)[
            : _MOST_KEPT[enrols]
        ]
        if len(own) == _MOST_KEPT[enrols]:
            self._ceilings[enrols] = min(self._ceilings[enrols], int(own[-1]))
        self.met = len(np.intersect1d(self._smallest[0], self._smallest[1], assume_unique=True)) > 0

    def notes(self) -> list[str]:
        events, roster = self._smallest
        if self.met or min(len(roster), int((events <= self._ceilings[1]).sum())) < _ENOUGH:
            return []
        return [
            "No event's id is among those enrolled. If both should name the same people, each now "
            "counts twice: check that they are written alike, in letter case too."
        ]


def _enough_of(hashes: NDArray[np.uint64], distinct: int) -> NDArray[np.uint64]:
    """Return enough of the smallest hashes to hold so many distinct ones, without a full sort."""
    if len(hashes) <= (few := 32 * distinct):
        return hashes
    smallest = np.unique(np.partition(hashes, few)[:few])
    return smallest if len(smallest) >= distinct else hashes
