"""Each subscriber's key and value at some moments, from the periods that hold just before each."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.metric import Metric
from streambound.sampling.entries import run_starts
from streambound.spans import Times
from streambound.subscribers.figures import Ints
from streambound.subscribers.subscriptions.periods import Periods, numbered_runs
from streambound.subscribers.subscriptions.ranges import pieces_of


class Spells(NamedTuple):
    """Runs of moments in which a subscriber is current, with one key and one value.

    All subscribers share one line of numbers: the nth has `width` of them from n times that, one
    for each moment and some to spare. The spells are sorted, and do not overlap.
    """

    firsts: Ints
    stops: Ints
    keys: NDArray[np.int32]
    values: NDArray[Any]

    def pick(self, rows: Any) -> Spells:
        return Spells._make(column[rows] for column in self)


def spells_of(
    periods: Periods, moments: Times, width: int, metric: Metric, counts: Counter[str]
) -> Spells:
    """Return the spells at these sorted moments. What happens at a moment itself comes after it."""
    firsts = periods.subscriptions * width + moments.searchsorted(periods.starts, "right")
    stops = periods.subscriptions * width + moments.searchsorted(periods.stops, "right")
    # A row that the next one outlasts never counts again. Cutting it there keeps the pieces few.
    is_outlasted = stops[1:] >= stops[:-1]
    stops[:-1] = np.where(is_outlasted, np.minimum(stops[:-1], firsts[1:]), stops[:-1])
    (rows,) = np.nonzero(firsts < stops)
    pieces = pieces_of(firsts[rows], stops[rows])
    rows = rows[pieces.greatest()]
    if not metric.subscription:
        return Spells(pieces.firsts, pieces.stops, periods.keys[rows], periods.values[rows])

    began = periods.starts[run_starts(periods.subscriptions)][numbered_runs(periods.subscriptions)]
    keys, values = periods.keys[rows], periods.values[rows]
    to_subscriber = (periods.people[rows] - periods.subscriptions[rows]) * width
    pieces = pieces_of(pieces.firsts + to_subscriber, pieces.stops + to_subscriber)
    chosen = keys[pieces.greatest(values, began[rows], keys)]
    has_others = np.zeros(len(chosen), np.bool_)
    has_others[pieces.pieces[keys[pieces.ranges] != chosen[pieces.pieces]]] = True
    counts["several_keys"] += len(run_starts(pieces.firsts[has_others] // width))
    if metric.value and metric.until and metric.lapse:
        is_last = np.append(periods.subscriptions[1:] != periods.subscriptions[:-1], True)[rows]
        moment = moments[(pieces.stops[pieces.pieces] - 1) % width]
        has_ended = is_last[pieces.ranges] & (moment > periods.ends[rows][pieces.ranges])
        ended = np.bincount(pieces.pieces, has_ended)
        is_mixed = (ended > 0) & (ended < np.bincount(pieces.pieces))
        counts["summed_in_grace"] += len(run_starts(pieces.firsts[is_mixed] // width))
    totals = np.bincount(pieces.pieces, values[pieces.ranges], len(chosen))
    # 0.1 and 0.2 make 0.3, and no total passes a range's end by a float's error.
    rounded = totals.round(6)
    totals = np.where(abs(rounded - totals) <= 1e-12 * abs(totals) + 1e-13, rounded, totals)
    return Spells(pieces.firsts, pieces.stops, chosen, totals.astype(np.float64) + 0.0)
