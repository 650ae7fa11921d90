"""What a batch shows the diagnostics beyond its counts. It is never stored."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.query import Key

UNKNOWN_KIND = -1


class EventLog(NamedTuple):
    """Subscribers' events, one to a row. `kinds` are places in a list of names, where known."""

    hashes: NDArray[np.uint64]
    times: NDArray[np.int64]
    ended: NDArray[np.bool_]
    kinds: NDArray[np.int64]

    def pick(self, rows: NDArray[np.bool_] | NDArray[np.int64]) -> EventLog:
        return EventLog._make(column[rows] for column in self)


class Findings(NamedTuple):
    """What one batch showed.

    Attributes
    ----------
    currencies
        The number of values with each key and currency symbol.
    log, kinds
        Where subscribers can end: the events, and the names of their kinds.
    roster_rows_filtered
        The number of a roster's rows that `where` left out.
    """

    currencies: Mapping[tuple[Key, str], int] = {}
    log: EventLog | None = None
    kinds: tuple[str | None, ...] = ()
    roster_rows_filtered: int = 0


NOTHING_FOUND = Findings()
