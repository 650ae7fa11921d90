"""Counts the periods that look like another thing than their author meant."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from streambound.metric import Metric
from streambound.sampling.entries import order_by_key, run_starts
from streambound.spans import Times
from streambound.subscribers.figures import Ints, Mask, count_of
from streambound.subscribers.subscriptions.open_ends import OPEN
from streambound.subscribers.subscriptions.periods import LONGEST_GAP_DAYS, Periods
from streambound.windows import DAY, EARLIEST, SECOND

# An overlap of up to so many days is taken for an early renewal.
LONGEST_OVERLAP_DAYS = 7
# The least and the most days that a payment covers.
TERMS = {"month": (27, 32), "year": (360, 370)}

_TIME_BITS = 40


class Gaps(NamedTuple):
    """Short times in which a subscriber has run out, and has yet to renew."""

    people: Ints
    stops: Times
    starts: Times


def short_gaps(periods: Periods, metric: Metric) -> Gaps:
    """Return the short gaps between each subscriber's periods, to the second."""
    people, starts, stops, is_cut = periods.people, periods.starts, periods.stops, periods.is_cut
    if metric.subscription:
        order = order_by_key(people, (starts - starts.min()).view(np.uint64))
        starts, stops, is_cut = starts[order], stops[order], is_cut[order]
    # With the subscriber in its high bits, one running maximum gives each one's latest stop so far.
    packed = (people << _TIME_BITS) + (stops - EARLIEST) // SECOND * 2 + ~is_cut
    latest = np.maximum.accumulate(packed)[:-1] & (1 << _TIME_BITS) - 1
    stops, starts = latest // 2 * SECOND + EARLIEST, starts[1:] // SECOND * SECOND
    is_short = (stops < starts) & (starts - stops <= LONGEST_GAP_DAYS * DAY)
    (at,) = np.nonzero(is_short & (people[1:] == people[:-1]) & (latest & 1 > 0))
    return Gaps(people[at], stops[at], starts[at])


def count_gaps(gaps: Gaps, which: Mask, counts: Counter[str], span: str = "") -> None:
    """Count the subscribers whom these gaps make leavers, and the gaps by their length in days."""
    counts[f"in_gap:{span}"] += len(run_starts(gaps.people[which]))
    days = -((gaps.stops - gaps.starts)[which] // DAY)
    counts.update({f"gap_days:{length}": 1 for length in np.unique(days).tolist()})


def check_periods(periods: Periods, metric: Metric, end: int, counts: Counter[str]) -> None:
    """Count what is doubtful in the periods of a table with `until`."""
    if not metric.until:
        return
    people, starts, keys, values = periods.people, periods.starts, periods.keys, periods.values
    follows = periods.subscriptions[1:] == periods.subscriptions[:-1]
    if follows.any():
        firsts = run_starts(periods.subscriptions)
        lasts = np.append(firsts[1:], len(people)) - 1
        is_open = np.logical_or.reduceat(periods.stops == OPEN, firsts)
        outlives = is_open & (periods.stops[lasts] < end) & (starts[lasts] > starts[firsts])
        counts["older_row_open"] += len(run_starts(people[lasts[outlives]]))
    if not metric.subscription and (metric.value or metric.key) and not metric.within:
        paid = np.minimum(np.minimum(periods.ends, periods.stops), end)
        overlaps = np.minimum(paid[1:], paid[:-1]) - starts[1:] > LONGEST_OVERLAP_DAYS * DAY
        differs = (keys[1:] != keys[:-1]) | (values[1:] != values[:-1])
        counts["several_rows"] += len(run_starts(people[1:][follows & overlaps & differs]))
    if metric.value:
        days = (periods.ends - starts) // DAY
        for term, (least, most) in TERMS.items():
            of_term = (days >= least) & (days <= most)
            counts[f"rows_of_a:{term}"] += count_of(of_term)
            counts[f"cents_of_a:{term}"] += round(100 * float(values[of_term].sum()))
