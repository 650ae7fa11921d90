"""The rule for subscribers, private metrics and quantiles, which judges windows by intervals."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from streambound.bounds.arrays import Sample
from streambound.bounds.rule import Rule
from streambound.bounds.statistics import statistic_of
from streambound.metric import is_carried
from streambound.metric.alert_rules import AlertRule
from streambound.monitor.alerts.recent import FEW, KEPT
from streambound.monitor.alerts.rule_state import WHOLE, Change
from streambound.monitor.alerts.thresholds import LONGEST_WAIT, Mask, ThresholdRule, Watched
from streambound.monitor.digest import Part
from streambound.query import Query
from streambound.sampling.base import Rows

_KEYS_AT_ONCE = 128
_OFTEN = 0.25
# So many windows running must leave a key in doubt. One whose interval rules out nothing on the
# side that matters counts as half of them.
_WINDOWS_IN_DOUBT = 10


class IntervalRule(ThresholdRule):
    """Judges each key once in each window, so it needs no independence between windows.

    That is when the window closes, or for a key that had no events by then, once its late events
    pause. Its `cursor` is the first window that has not closed.

    Attributes
    ----------
    missed
        The late events of keys that had been judged already.
    """

    FIELDS: ClassVar[list[Any]] = [
        *ThresholdRule.FIELDS,
        ("recently_missed", "<f4"),
        ("recently_judged", "<f4"),
    ]

    def __init__(
        self, rule: AlertRule, record: Callable[[Change], None], watched: Watched, query: Query
    ) -> None:
        super().__init__(rule, record, watched, query)
        self.cursor -= self._grid.span - 1
        self._first = self.cursor
        self.missed = 0
        # For each closed window with events of keys that are yet to be judged: when the first and
        # the last of those came, and how many they are.
        self._amended: dict[int, list[int]] = {}
        # The windows that are due, newest first, and how far the oldest has been judged.
        self._due: list[int] = []
        self._row = 0

    @property
    def late_events(self) -> int:
        return sum(events for *_, events in self._amended.values())

    @property
    def often_missed(self) -> Mask:
        """Which keys have lately had a large share of their events missed."""
        missed, judged = self.by_key["recently_missed"], self.by_key["recently_judged"]
        return np.asarray((missed >= FEW) & (missed > _OFTEN * (missed + judged)))

    @property
    def undecided(self) -> Mask:
        """Which keys have long seemed past the threshold, in windows too small to tell."""
        return np.asarray(self.by_key["in_doubt"] >= _WINDOWS_IN_DOUBT)

    def observe(self, part: Part, now: int) -> None:
        """Take note of counted events, which may have come after their windows were judged."""
        self.too_late.add(part.events, 0)
        windows = [w for w in self._grid.windows_over(part.pane) if self._first <= w < self.cursor]
        if not windows:
            return
        end = self._grid.start(self._grid.windows_over(part.pane)[-1] + self._grid.span)
        rows = self.index.find(part.keys if self._source.metric.key else [WHOLE])
        is_judged = np.zeros(len(rows), np.bool_)
        is_judged[rows >= 0] = self._by_key["last"][rows[rows >= 0]] >= end
        sizes = np.bincount(part.batch.keys) if part.by_key is None else part.by_key
        missed = round(part.events * sizes[is_judged].sum() / max(sizes.sum(), 1))
        if missed < part.events:
            for window in windows:
                first, _, events = self._amended.get(window, [now, now, 0])
                self._amended[window] = [
                    first,
                    now,
                    events + (part.events - missed) * (window == windows[-1]),
                ]
        # A subscriber's state counts in all later windows, and history is not to be judged.
        if not (is_carried(self._source.metric) or self._is_backfill(np.array([end]))[0]):
            self.missed += missed
            self.too_late.add(0, missed)
            self._by_key["recently_missed"][rows[is_judged]] += sizes[is_judged]

    def work(self, first_open: float, now: int) -> bool:
        """Judge a few keys of a window that is due, and return whether there was one."""
        if not self._due:
            self._due, self._row = self._windows_due(first_open, now), 0
            if not self._due:
                return False
        window = self._due[-1]
        end = self._grid.start(window + self._grid.span)
        if not self._source.prepare([window]) or self._judge(window, end, now):
            return True
        self._due.pop()
        self._row = 0
        self._amended.pop(window, None)
        if window >= self.cursor:
            self.cursor = window + 1
            self.too_late.fade()
        self.forget_quiet_keys(end)
        return True

    def restart(self, pane: int) -> None:
        super().restart(pane)
        self.cursor = min(self.cursor, pane - self._grid.span + 1)
        self._first, self._due = min(self._first, self.cursor), []

    def dump(self) -> dict[str, Any]:
        amended = [[window, *times] for window, times in self._amended.items()]
        return {**super().dump(), "first": self._first, "missed": self.missed, "amended": amended}

    def load(self, stored: dict[str, Any]) -> None:
        super().load(stored)
        self._first, self.missed = int(stored["first"]), int(stored["missed"])
        self._amended = {int(window): list(map(int, rest)) for window, *rest in stored["amended"]}

    def _windows_due(self, first_open: float, now: int) -> list[int]:
        source, span, live = self._source, self._grid.span, self._timeline.live
        first, end = self.cursor, first_open
        # Without a roster, only the time between the first and the last event can be known.
        if not (source.has_roster and not self.query.noisy) and not (
            live and is_carried(source.metric)
        ):
            panes = self._panes.readable
            first, end = max(first, min(panes, default=0)), min(end, max(panes, default=first) + 1)
        longest = max(LONGEST_WAIT, self._grid.pane_length)
        amended = {
            window
            for window, (first_came, last_came, _) in self._amended.items()
            if self._watched.has_paused(last_came, now) or now - first_came >= longest
        }
        due = [w for w in source.index.all() if (first <= w and w + span <= end) or w in amended]
        due = [window for window in due if not source.is_partial(window)]
        for window in amended.difference(due):
            del self._amended[window]
        # A private window is released some time after it closes, so none may be passed over.
        if not due and live and not self.query.noisy:
            self.cursor = max(self.cursor, int(first_open) - span + 1)
        return due[::-1]

    def _judge(self, window: int, end: int, now: int) -> bool:
        """Judge the window's next few keys, and return whether more remain."""
        by_names = self._source.metric.key
        counts = self._source.counts(window)
        own = np.arange(self._row, min(self._row + _KEYS_AT_ONCE, len(counts)))
        self._row += len(own)
        rows = self._rows_for(
            [counts.index.keys[row] if by_names else WHOLE for row in own.tolist()]
        )
        is_new = self._by_key["last"][rows] < end
        own, rows = own[is_new], rows[is_new]
        if len(rows):
            self._judge_keys(rows, counts.sample(own, self.query.target), end, now)
            if not self.query.noisy:
                by_key = self._by_key
                by_key["recently_missed"][rows] *= KEPT
                by_key["recently_judged"][rows] = KEPT * by_key["recently_judged"][
                    rows
                ] + counts.seen(own)
        return self._row < len(counts)

    def _judge_keys(self, rows: Rows, sample: Sample, end: int, now: int) -> None:
        rule, query, by_key = self.rule, self.query, self._by_key
        # Each end gets half of this, and only one of them can raise a false alarm.
        delta = min(2 * rule.delta / self._steps_in_horizon(self._grid.step), 0.5)
        level = Rule(query.rule.method, delta, "both", query.rule.clusters, query.rule.failures)
        estimates, low, high = statistic_of(rule.stat, query.support).estimate(
            sample, query.support, level
        )
        below, above = high < rule.threshold, low > rule.threshold
        crossed, back = (below, above) if rule.kind == "below" else (above, below)
        firing = by_key["firing"][rows] > 0
        crossed, back = (
            crossed & self._can_fire(rows, self._is_backfill(np.full(len(rows), end))),
            back & firing,
        )

        must_fall = firing != (rule.kind == "below")
        seems_past = np.where(must_fall, estimates < rule.threshold, estimates > rule.threshold)
        least, most = query.support.extremes
        says_nothing = np.where(must_fall, high >= most, low <= least)
        doubt = by_key["in_doubt"][rows] + np.where(says_nothing, _WINDOWS_IN_DOUBT // 2, 1)
        by_key["in_doubt"][rows] = doubt.clip(max=_WINDOWS_IN_DOUBT) * (
            seems_past & ~crossed & ~back
        )
        by_key["last"][rows], by_key["estimate"][rows] = end, estimates
        self._record_changes(rows, crossed, back, now)
