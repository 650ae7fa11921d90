"""Turns rows into the periods for which they hold, with repeats, endings and the grace applied."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from streambound.metric import Metric
from streambound.readers.prefetch import in_order
from streambound.sampling.entries import order_by_key, ranks, run_starts
from streambound.spans import Times
from streambound.subscribers.figures import Floats, Ints, Mask, count_of
from streambound.subscribers.ids import Codes
from streambound.subscribers.subscriptions.open_ends import OPEN
from streambound.subscribers.subscriptions.store import (
    ENDS,
    ENDS_ALL,
    HOLDS,
    LEFT_OUT,
    RowStore,
    SubscriptionRows,
)
from streambound.windows import DAY, EARLIEST, parse_duration

Result = TypeVar("Result")

# Someone who is back within so many days may never have left. After a whole month, they did.
LONGEST_GAP_DAYS = 27


class Periods(NamedTuple):
    """The times for which rows hold: from `starts` until just before `stops`.

    They are sorted by subscriber and subscription. Of one subscription's periods, a later one takes
    precedence for as long as it holds.

    Attributes
    ----------
    people, subscriptions
        Numbers from 0, in rising order. Without `subscription`, a subscriber has one.
    ends
        The rows' own ends, or `OPEN`. A period stops later by the grace, or earlier by an ending.
    is_cut
        Whether an ending stops it.
    """

    ids: Codes
    people: Ints
    subscriptions: Ints
    starts: Times
    stops: Times
    ends: Times
    is_cut: Mask
    keys: NDArray[np.int32]
    values: Floats

    def pick(self, rows: Any) -> Periods:
        return Periods._make(column[rows] for column in self)


def for_each_part(
    store: RowStore,
    metric: Metric,
    end: int,
    work: Callable[[Periods, Counter[str]], Result],
    counts: Counter[str],
) -> Iterator[Result]:
    """Give `work` the periods of some subscribers at a time, and yield what it returns.

    Rows from `end` on do not count. What the rows and `work` have to report is added to `counts`.
    """
    parts = store.parts()

    def run(part: tuple[int, int]) -> tuple[Counter[str], list[Result]]:
        own = Counter[str]()
        rows = store.rows_of(part)
        left_out = rows.pick(np.flatnonzero(rows.roles == LEFT_OUT))
        if len(left_out.ids):
            rows = rows.pick(rows.roles != LEFT_OUT)
        if not (periods := _periods_of(rows, metric, end, own)):
            return own, []
        if len(left_out.ids):
            own["moved_out"] += _moved_out(periods, left_out, end, grace_of(metric))
        return own, [work(periods, own)]

    for _, (own, results) in in_order(run, iter(parts), lambda _: len(parts) > 1):
        counts.update(own)
        yield from results


def grace_of(metric: Metric) -> int:
    return parse_duration(metric.lapse) if metric.lapse else 0


def numbered_runs(*columns: NDArray[Any]) -> Ints:
    """Return for each row the number of its run of equal rows."""
    numbers = np.zeros(len(columns[0]), np.int64)
    np.cumsum(np.logical_or.reduce([each[1:] != each[:-1] for each in columns]), out=numbers[1:])
    return numbers


def _periods_of(
    rows: SubscriptionRows, metric: Metric, end: int, counts: Counter[str]
) -> Periods | None:
    """Return the periods of rows that are sorted by subscriber, or None if there are none."""
    if (is_ahead := rows.starts >= end).any():
        counts["rows_ahead"] += count_of(is_ahead & (rows.roles == HOLDS))
        counts["endings_ahead"] += count_of(is_ahead & (rows.roles != HOLDS))
        rows = rows.pick(~is_ahead)
    if not len(rows.ids):
        return None
    if (rows.roles == ENDS_ALL).any():
        counts["ends_all"] += count_of(rows.roles == ENDS_ALL)
        rows = _with_own_endings(rows)
    rows = _in_order(rows, metric)
    people = numbered_runs(rows.ids)
    subscriptions = numbered_runs(people, rows.subscriptions) if metric.subscription else people
    ends = _with_repeats_closed(rows, subscriptions, metric, counts)
    stops = np.where(ends == OPEN, OPEN, ends + grace_of(metric))
    if metric.lapse and not metric.until:
        stops = rows.starts + grace_of(metric)
    holds = rows.roles == HOLDS
    is_cut = np.zeros(len(holds), np.bool_)
    if not holds.all():
        cuts = _next_endings(rows, subscriptions, counts)
        is_cut, stops = cuts < stops, np.minimum(stops, cuts)
    for cause, which in ("no_value", np.isnan(rows.values)), ("backwards", ends < rows.starts):
        counts[cause] += count_of(holds & which)
        holds &= ~which
    counts["rows_held"] += count_of(holds)
    counts["ends_ahead"] += count_of(holds & (ends >= end) & (ends != OPEN) & ~is_cut)
    periods = Periods(
        rows.ids, people, subscriptions, rows.starts, stops, ends, is_cut,
        rows.keys, rows.values,
    )  # fmt: skip
    return (periods if holds.all() else periods.pick(holds)) if holds.any() else None


def _moved_out(periods: Periods, left_out: SubscriptionRows, end: int, grace: int) -> int:
    """Count those whose last period stops at about the time when a row that is left out begins."""
    firsts = run_starts(periods.people)
    at = periods.ids[firsts].searchsorted(left_out.ids).clip(max=len(firsts) - 1)
    stops = np.maximum.reduceat(periods.stops, firsts)[at]
    is_near = abs(left_out.starts - stops) <= LONGEST_GAP_DAYS * DAY + grace
    return len(np.unique(at[(periods.ids[firsts][at] == left_out.ids) & is_near & (stops < end)]))


def _with_own_endings(rows: SubscriptionRows) -> SubscriptionRows:
    """Repeat each ending that names no subscription, once for each of its subscriber's."""
    is_general = rows.roles == ENDS_ALL
    named, general = rows.pick(~is_general), rows.pick(is_general)
    named = named.pick(order_by_key(numbered_runs(named.ids), named.subscriptions))
    each = named.pick(run_starts(named.ids, named.subscriptions))
    first = each.ids.searchsorted(general.ids)
    lengths = each.ids.searchsorted(general.ids, "right") - first
    copies = general.pick(np.arange(len(first)).repeat(lengths))
    copies = copies._replace(
        subscriptions=each.subscriptions[first.repeat(lengths) + ranks(lengths)]
    )
    both = SubscriptionRows.joined([named, copies])
    return both.pick(both.ids.argsort(kind="stable"))


def _in_order(rows: SubscriptionRows, metric: Metric) -> SubscriptionRows:
    """Sort each subscription's rows by time. Of a tie, an ending is first and the highest last."""
    groups = numbered_runs(rows.ids)
    if metric.subscription:
        rows = rows.pick(order_by_key(groups, rows.subscriptions))
        groups = numbered_runs(groups, rows.subscriptions)
    if not len(groups) or groups[-1] + 1 == len(groups):
        return rows
    times = (rows.starts - rows.starts.min()) * 2 + (rows.roles == HOLDS)
    order = order_by_key(groups, times.view(np.uint64))
    moments = numbered_runs(groups, times[order])
    (tied,) = np.nonzero(np.bincount(moments)[moments] > 1)
    at = order[tied]
    order[tied] = at[np.lexsort((rows.keys[at], rows.values[at], moments[tied]))]
    return rows.pick(order)


def _with_repeats_closed(
    rows: SubscriptionRows, subscriptions: Ints, metric: Metric, counts: Counter[str]
) -> Times:
    """Return the rows' ends. One with no end takes that of a later export's copy of it.

    A copy has the same subscription and start. Without a subscription's id it must also have the
    same key and value, as it could be an add-on. So must one that holds for no time, as it could be
    the plan before a change.
    """
    if not metric.until or not (subscriptions[1:] == subscriptions[:-1]).any():
        return rows.ends
    moments = numbered_runs(subscriptions, rows.starts, rows.roles)
    (tied,) = np.nonzero((np.bincount(moments)[moments] > 1) & (rows.roles == HOLDS))
    if not len(tied):
        return rows.ends
    same, moments = rows.pick(tied), numbered_runs(moments[tied])
    is_filled = same.ends != OPEN

    def latest_end(groups: Ints, among: Mask) -> Times:
        ends = np.where(among, same.ends, EARLIEST)
        return np.maximum.reduceat(ends, run_starts(groups))[groups]

    alike = latest_end(numbered_runs(moments, same.values, same.keys), is_filled)
    may_differ = np.isnan(same.values) | bool(metric.subscription)
    others = latest_end(moments, is_filled & may_differ & (same.ends > same.starts))
    given = np.where(alike > EARLIEST, alike, others)
    is_closed = ~is_filled & (given > EARLIEST)
    counts["closed_by_repeat"] += count_of(is_closed)
    counts["two_ends"] += count_of(is_filled & (same.ends < given))
    if metric.subscription:
        holding = np.flatnonzero(~np.isnan(same.values) & (same.ends > same.starts))
        versions = run_starts(moments[holding], same.values[holding], same.keys[holding])
        counts["two_versions"] += len(versions) - len(run_starts(moments[holding]))
    ends = rows.ends.copy()
    ends[tied[is_closed]] = given[is_closed]
    return ends


def _next_endings(rows: SubscriptionRows, subscriptions: Ints, counts: Counter[str]) -> Times:
    """Return for each row the time of its subscription's next ending, or `OPEN`."""
    length, is_ending = len(rows.ids), rows.roles != HOLDS
    at = np.minimum.accumulate(np.where(is_ending, np.arange(length), length - 1)[::-1])[::-1]
    begins = np.minimum.reduceat(np.where(is_ending, OPEN, rows.starts), run_starts(subscriptions))
    ends_nothing = (rows.roles == ENDS) & (rows.starts < begins[subscriptions])
    runs_on = (rows.roles == ENDS) & (rows.ends > rows.starts) & (rows.ends != OPEN)
    counts["ending_first"] += len(run_starts(subscriptions[ends_nothing]))
    counts["endings_with_end"] += count_of(runs_on)
    counts["lone_endings_with_end"] += count_of(runs_on & ends_nothing)
    return np.where(is_ending[at] & (subscriptions[at] == subscriptions), rows.starts[at], OPEN)
