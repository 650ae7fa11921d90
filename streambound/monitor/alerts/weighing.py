"""Brings a metric's `below` and `above` rules up to date, and says how far each has come."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from streambound.bounds.statistics import statistic_of
from streambound.errors import setting, show
from streambound.metric.alert_rules import AlertRule, hidden_by_bins
from streambound.monitor.alerts.backlog import Backlog
from streambound.monitor.alerts.detector_rule import DetectorRule
from streambound.monitor.alerts.interval_rule import IntervalRule
from streambound.monitor.alerts.recent import RecentShare
from streambound.monitor.alerts.rule_state import Change
from streambound.monitor.alerts.thresholds import LONGEST_WAIT, STALE, ThresholdRule, Watched
from streambound.monitor.digest import Digest
from streambound.monitor.panes.disk import retry_on_damage
from streambound.monitor.windowing.timeline import lateness_of
from streambound.query import Query
from streambound.results.rows import Row
from streambound.windows import EARLIEST, moment_text

# A rule that misses more than this share of recent events is warned of.
_MOST_MISSED = 0.05
# So is a detector with this share of events that newer ones have long overtaken.
_MOST_OVERTAKEN = 0.2


class Weighing:
    """Shares out the work of the threshold rules, a little at a time.

    With `shows_traffic` off, nothing is kept or shown of how many events came, or when.
    """

    def __init__(self, watched: Watched, *, shows_traffic: bool) -> None:
        self._watched = watched
        self._timeline, self._grid = watched.timeline, watched.timeline.grid
        self._shows_traffic = shows_traffic
        self._detectors: list[DetectorRule] = []
        self._intervals: list[IntervalRule] = []
        self._backlog: Backlog | None = None
        # The events that came on time, for the panes that some rule has yet to weigh.
        self._on_time: Counter[int] = Counter()
        # The state of the panes when the interval rules last had nothing to do.
        self._settled: object = None
        self._busy_since: int | None = None
        self._dropped, self._faded_at = RecentShare(), self._timeline.closed
        # When events from before the rules began last came, if that was well after they did.
        self._history_came: int | None = None

    @property
    def has_backlog(self) -> bool:
        return self._busy_since is not None

    def new_rule(
        self, rule: AlertRule, record: Callable[[Change], None], query: Query
    ) -> ThresholdRule:
        """Make the state of a rule: with a detector where each pane's events are fresh evidence."""
        is_mean = statistic_of(rule.stat, query.support).as_mean is not None
        uses_detector = is_mean and not self._watched.source.metric.unit and not query.noisy
        return (DetectorRule if uses_detector else IntervalRule)(rule, record, self._watched, query)

    def declare(self, rules: list[ThresholdRule], query: Query) -> None:
        for rule in rules:
            rule.query = query
        kept = self._detectors
        self._detectors = [rule for rule in rules if isinstance(rule, DetectorRule)]
        self._intervals = [rule for rule in rules if isinstance(rule, IntervalRule)]
        self._settled = None
        if not (self._backlog and set(kept) & set(self._detectors)):
            self._backlog = Backlog(self._watched) if self._detectors else None
            return
        self._backlog.recode()
        if not self._timeline.live and set(self._detectors) - set(kept):
            # In a file, a new rule goes through all the panes. The others skip those they have had.
            for rule in kept:
                rule.cursor = self._backlog.cursor
            self._backlog.restart(self._watched.first_pane())

    def note_dropped(self, digest: Digest) -> None:
        """Count a batch's events that were dropped as late, among all of them."""
        if self._shows_traffic and not self._watched.source.metric.epsilon:
            self._dropped.add(digest.events + digest.tally["late"], digest.tally["late"])

    def observe(self, digest: Digest, now: int) -> None:
        """Take note of a batch that was counted in a live stream."""
        if not self._shows_traffic:
            return
        first = self._first_unweighed()
        began = min(rule.began or now for rule in (*self._detectors, *self._intervals))
        for part in digest.parts:
            if self._grid.start(part.pane + 1) <= began < now - STALE:
                self._history_came = now
            if part.pane >= first:
                self._on_time[part.pane] += part.events
            if self._backlog and part.pane < self._backlog.cursor:
                self._backlog.add(part, now, is_backfill=self._grid.start(part.pane + 1) <= began)
            for rule in self._intervals:
                rule.observe(part, now)

    def follow_setback(self, first_open: int) -> None:
        """Go back to the open pane, if the clock was set back and opened some again."""
        if self._backlog and self._backlog.cursor > first_open:
            self._backlog.restart(first_open)
            for detector in self._detectors:
                detector.restart(first_open)
        for rule in self._intervals:
            if rule.cursor + self._grid.span - 1 > first_open:
                rule.restart(first_open)

    def work(self, first_open: float, now: int, deadline: float) -> None:
        """Weigh what is due, until the monotonic clock passes `deadline`."""
        self._dropped.fade(max(self._timeline.closed - self._faded_at, 0))
        self._faded_at = self._timeline.closed
        position = self._watched.panes.generation, first_open
        is_settled = self._settled == position
        jobs = [
            partial(r.work, first_open, now)
            for r in self._intervals
            if r.late_events or not is_settled
        ]
        if self._backlog:
            jobs.append(partial(self._backlog.work, self._detectors, first_open, now))
        try:
            while jobs := list(filter(retry_on_damage, jobs)):
                if time.monotonic() > deadline:
                    break
        finally:
            if self._backlog:
                self._backlog.pause()
        self._settled = None if jobs else position
        self._busy_since = min(self._busy_since or now, now) if jobs else None
        first = self._first_unweighed()
        for pane in [pane for pane in self._on_time if pane < first]:
            del self._on_time[pane]

    def progress(self, rule: ThresholdRule, now: int) -> Row:
        """Return how far a rule has weighed, and how many counted events it has not."""
        pane = self._weighed_until(rule)
        is_known = pane in self._timeline.possible and self._grid.start(pane) > EARLIEST
        found: Row = {"weighed_until": moment_text(self._grid.start(pane)) if is_known else None}
        unweighed = missed = 0
        if isinstance(rule, IntervalRule):
            unweighed, missed = rule.late_events, rule.missed
        elif self._backlog:
            unweighed, pane = self._backlog.events, self._backlog.cursor
        unweighed += missed + sum(events for own, events in self._on_time.items() if own >= pane)
        counts = {"unweighed": unweighed, "missed": missed}
        found |= counts if self._shows_traffic else dict.fromkeys(counts)
        return found | {"behind": bool(self._why_behind(rule, now))}

    def warnings(self, now: int) -> list[str]:
        """Say which rules are behind, miss events, or cannot decide."""
        found = []
        for rule in *self._detectors, *self._intervals:
            name = f"The rule {show(rule.rule.name)}"
            if why := self._why_behind(rule, now):
                found.append(f"{name} is behind: {why}.")
            if why := hidden_by_bins(rule.rule, rule.query) or _why_undecided(rule):
                found.append(f"{name} {why}.")
            in_history = rule.by_key["backfill"] > 0
            if self._history_came and 0 <= now - self._history_came < STALE and in_history.any():
                found.append(
                    f"{name} fires for {rule.named(in_history)} on events from before it began, "
                    "which pages nobody. Such events are still coming, so a sender may be lagging."
                )
        return found

    def dump(self) -> dict[str, Any]:
        return {
            "backlog": self._backlog and self._backlog.dump(),
            "on_time": sorted(self._on_time.items()),
        }

    def load(self, stored: dict[str, Any] | None) -> None:
        """Restore a dump. With none, the rules are from before late events were weighed."""
        if stored is None:
            if self._backlog:
                self._backlog.cursor = min(rule.cursor for rule in self._detectors)
            return
        self._on_time = Counter({int(pane): int(events) for pane, events in stored["on_time"]})
        if self._backlog:
            self._backlog.load(stored["backlog"])

    def _weighed_until(self, rule: ThresholdRule) -> int:
        if isinstance(rule, DetectorRule) and self._backlog:
            return self._backlog.weighed_until
        return rule.cursor + self._grid.span - 1

    def _first_unweighed(self) -> int:
        cursors = [rule.cursor + self._grid.span - 1 for rule in self._intervals]
        return min([*cursors, *([self._backlog.cursor] if self._backlog else [])])

    def _why_behind(self, rule: ThresholdRule, now: int) -> str | None:
        if not self._timeline.live:
            return None
        if self._busy_since is not None and now - self._busy_since > STALE:
            return "events come faster than it can weigh them; use fewer keys, or a longer window"
        if self._dropped.share > _MOST_MISSED:
            return (
                f"{self._dropped.share:.0%} of recent events were dropped as late, and never reach "
                f"it; set {setting('on_late')} to count, or lengthen {setting('lateness')}"
            )
        if why := _why_too_late(rule):
            remedy = f"give a {setting('lateness')} that covers their delay"
            return f"{why}; {remedy}, and set {setting('on_late')} to count"
        grace = lateness_of(self._watched.source.metric) + max(self._grid.pane_length, LONGEST_WAIT)
        ends = (self._grid.start(pane + 1) for pane in self._on_time)
        if overdue := [end for end in ends if (rule.began or now) < end < now - grace]:
            return (
                f"the window that ended at {moment_text(min(overdue))} has yet to close, because "
                "the senders, or a topic's backlog, are that far behind the clock"
            )
        return None


def _why_too_late(rule: ThresholdRule) -> str | None:
    share = rule.too_late.share
    if not isinstance(rule, IntervalRule):
        why = "come long after newer ones of their key, which can put off an alarm for as long"
        return f"{share:.0%} of recent events {why}" if share > _MOST_OVERTAKEN else None
    if share > _MOST_MISSED:
        return f"{share:.0%} of recent events came after their window was judged"
    if rule.often_missed.any():
        return f"many events of {rule.named(rule.often_missed)} came after their window was judged"
    return None


def _why_undecided(rule: ThresholdRule) -> str | None:
    """Say which keys seem past the threshold, and yet can neither fire nor resolve."""
    which = rule.undecided if isinstance(rule, IntervalRule) else rule.by_key["in_doubt"] > 0
    if not which.any():
        return None
    text = f"can neither fire nor resolve for {rule.named(which)}"
    if not isinstance(rule, IntervalRule):
        remedy = f"declare {setting('range')} in place of bins"
        return f"{text}, whose mean is within a bin's width of it; {remedy}"
    text += ", whose windows hold too little to tell; lengthen the window"
    if statistic_of(rule.rule.stat, rule.query.support).as_mean is None and not rule.query.noisy:
        text += f", or watch a share such as {setting('stat')} above:{rule.rule.threshold:.15g}"
    return text
