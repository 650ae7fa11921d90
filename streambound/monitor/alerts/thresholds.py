"""The rules `below` and `above`. Each closed pane, or window, is evaluated once and in order."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Floats, Sample, chunks
from streambound.bounds.change_detector import BETS, Detector
from streambound.bounds.rule import Rule
from streambound.bounds.statistics import statistic_of
from streambound.metric.alert_rules import AlertRule
from streambound.monitor.alerts.rule_state import (
    KEY_FIELDS,
    LEAST_REMEMBERED,
    NEVER,
    WHOLE,
    Change,
    RuleState,
)
from streambound.monitor.panes.samples import Panes
from streambound.monitor.read.source import WindowSource
from streambound.monitor.windowing.timeline import Timeline, lateness_of
from streambound.query import Query
from streambound.sampling.base import Rows
from streambound.state.counts import KeyedCounts
from streambound.windows import SECOND, parse_duration

# An alarm from older events is sent only once it has stood this long, as a catch-up may end it.
STALE = 60 * SECOND

Mask = NDArray[np.bool_]


class Watched(NamedTuple):
    """The parts of an engine that a threshold rule reads."""

    panes: Panes
    source: WindowSource
    timeline: Timeline


class Judgement(NamedTuple):
    """For some keys: which have crossed the threshold, which are back, and their estimates."""

    crossed: Mask
    back: Mask
    estimates: Floats


class ThresholdRule(RuleState, ABC):
    """Evaluates one threshold for every key, one step at a time. A step is a pane or a window.

    Attributes
    ----------
    cursor
        The first step that is still to be evaluated. It passes a gap only when there are events
        beyond it, so an upload still counts though the clock has closed its panes.
    span
        The number of panes in a step.
    """

    def __init__(
        self, rule: AlertRule, record: Callable[[Change], None], watched: Watched, query: Query
    ) -> None:
        super().__init__(rule, record)
        self._panes, self._source, self._timeline = watched
        self._grid = watched.timeline.grid
        self.query = query
        self.cursor = watched.timeline.closed if watched.timeline.live else NEVER
        self.span = 1

    @abstractmethod
    def steps(self, until: float) -> list[int]:
        """Return the steps from the cursor on that end by this pane."""

    def restart(self, pane: int) -> None:
        """Go back to a pane that is open again, so that its events do not count twice."""
        self.cursor = pane

    def evaluate(self, step: int, now: int) -> None:
        """Judge every key on one step, and record the alerts that begin or end."""
        metric = self._source.metric
        counts = self._counts(step)
        end = self._grid.start(step + self.span)
        backfill = self._timeline.live and (self.began is None or end <= self.began)
        due = now + STALE if now - end - lateness_of(metric) > STALE else now
        for part in chunks(len(counts), self.query.support.read_size + BETS):
            own = np.arange(len(counts))[part]
            keys = [counts.index.keys[row] for row in own.tolist()] if metric.key else [WHOLE]
            rows = self._rows_for(keys)
            before = self._by_key[rows]
            firing = before["firing"] > 0
            # An alarm from a backfill pages only once live events have raised it again.
            armed = ~firing | ((before["backfill"] > 0) & (not backfill))
            crossed, back, estimates = self._judge(rows, self._sample(counts, own), armed, firing)
            self._by_key["last"][rows] = end
            for at in np.flatnonzero(crossed | back).tolist():
                quiet = backfill or bool(back[at] and before["backfill"][at])
                change = Change(
                    self.rule.name, keys[at], not back[at], end, quiet, estimate=estimates.item(at)
                )
                self._change(rows.item(at), change, due)
        self.cursor = step + 1
        longest = np.where(self.by_key["firing"], 0, parse_duration(self.rule.span))
        kept_for = longest.clip(max(LEAST_REMEMBERED, 4 * self._grid.length))
        self._forget(self.by_key["last"] < end - kept_for, end)

    def dump(self) -> dict[str, Any]:
        return {**super().dump(), "cursor": self.cursor}

    def load(self, stored: dict[str, Any]) -> None:
        super().load(stored)
        self.cursor = int(stored["cursor"])

    def _steps_in_horizon(self, panes: int) -> int:
        """Return the most steps of so many panes that can end within the rule's horizon."""
        return math.ceil(parse_duration(self.rule.span) / (panes * self._grid.shortest_pane))

    @abstractmethod
    def _counts(self, step: int) -> KeyedCounts: ...

    @abstractmethod
    def _sample(self, counts: KeyedCounts, rows: Rows) -> Sample: ...

    @abstractmethod
    def _judge(self, rows: Rows, sample: Sample, armed: Mask, firing: Mask) -> Judgement:
        """Find which `armed` keys have crossed the threshold, and which `firing` ones are back."""


class DetectorRule(ThresholdRule):
    """Adds up evidence from pane to pane, for a mean or a share of independent events."""

    FIELDS: ClassVar[list[Any]] = [*KEY_FIELDS, ("crossed", "<f8", BETS), ("back", "<f8", BETS)]

    def steps(self, until: float) -> list[int]:
        return sorted(pane for pane in self._panes.readable if self.cursor <= pane < until)

    def restart(self, pane: int) -> None:
        super().restart(pane)
        self._by_key["crossed"] = self._by_key["back"] = -np.inf

    def _blank(self) -> NDArray[np.void]:
        blank = super()._blank()
        blank["crossed"] = blank["back"] = -np.inf
        return blank

    def _counts(self, step: int) -> KeyedCounts:
        counts: KeyedCounts = self._panes.pane(step)
        return counts

    def _sample(self, counts: KeyedCounts, rows: Rows) -> Sample:
        return counts.sample(rows, "process")

    def _judge(self, rows: Rows, sample: Sample, armed: Mask, firing: Mask) -> Judgement:
        is_below = self.rule.kind == "below"
        crossed = self._detect("crossed", rows, sample, armed, falling=is_below)
        back = self._detect("back", rows, sample, firing, falling=not is_below)
        for name in ("crossed", "back"):
            self._by_key[name][rows[crossed | back]] = -np.inf
        support = self.query.support
        return Judgement(
            crossed, back, statistic_of(self.rule.stat, support).point(sample, support)
        )

    def _detect(self, name: str, rows: Rows, sample: Sample, which: Mask, *, falling: bool) -> Mask:
        """Add a pane to some keys' evidence of a fall or a rise, and return where it is enough."""
        rule, support = self.rule, self.query.support
        as_mean = statistic_of(rule.stat, support).as_mean
        assert as_mean
        # With bins, each event is taken at the edge that speaks least for a change.
        points = as_mean(sample.rows(which), support, falling)
        threshold = rule.threshold
        if not falling:
            # The detector looks for a fall, so a rise is mirrored.
            points, threshold = points.mirrored(), -threshold
        detector = Detector(points.values, threshold, self._steps_in_horizon(1), rule.delta)
        evidence = detector.step(self._by_key[name][rows[which]], points.counts)
        self._by_key[name][rows[which]] = evidence
        found = np.zeros(len(rows), np.bool_)
        found[np.flatnonzero(which)[detector.alarms(evidence)]] = True
        return found


class IntervalRule(ThresholdRule):
    """Judges each window by its own interval, for subscribers, private metrics and quantiles.

    It needs no independence between windows.
    """

    def __init__(
        self, rule: AlertRule, record: Callable[[Change], None], watched: Watched, query: Query
    ) -> None:
        super().__init__(rule, record, watched, query)
        self.span = self._grid.span

    def steps(self, until: float) -> list[int]:
        if not (panes := self._panes.readable):
            return []
        first, end = max(self.cursor, min(panes)), min(until, max(panes) + 1)
        closed = (w for w in self._source.index.all() if first <= w and w + self.span <= end)
        return [window for window in closed if not self._source.is_partial(window)]

    def _counts(self, step: int) -> KeyedCounts:
        return self._source.counts(step)

    def _sample(self, counts: KeyedCounts, rows: Rows) -> Sample:
        return counts.sample(rows, self.query.target)

    def _judge(self, rows: Rows, sample: Sample, armed: Mask, firing: Mask) -> Judgement:
        rule, query = self.rule, self.query
        # Each end gets half of this, and only one of them can raise a false alarm.
        delta = min(2 * rule.delta / self._steps_in_horizon(self._grid.step), 0.5)
        level = Rule(query.rule.method, delta, "both", query.rule.clusters, query.rule.failures)
        statistic = statistic_of(rule.stat, query.support)
        estimates, low, high = statistic.estimate(sample, query.support, level)
        below, above = high < rule.threshold, low > rule.threshold
        crossed, back = (below, above) if rule.kind == "below" else (above, below)
        return Judgement(crossed & armed, back & firing, estimates)


def threshold_rule(
    rule: AlertRule, record: Callable[[Change], None], watched: Watched, query: Query
) -> ThresholdRule:
    """Make the state of a rule: with a detector where each pane's events are fresh evidence."""
    is_mean = statistic_of(rule.stat, query.support).as_mean is not None
    if is_mean and not watched.source.metric.unit and not query.noisy:
        return DetectorRule(rule, record, watched, query)
    return IntervalRule(rule, record, watched, query)
