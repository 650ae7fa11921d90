"""The rules `below` and `above`: each closed pane, or window, is weighed once and in order."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Floats, Sample, chunks
from streambound.bounds.change_detector import BETS, Detector
from streambound.bounds.rule import Rule
from streambound.bounds.statistics import statistic_of
from streambound.metric.alert_rules import AlertRule
from streambound.monitor.alerts.rule_state import (
    LEAST_REMEMBERED,
    NEVER,
    STATE,
    WHOLE,
    Change,
    RuleState,
)
from streambound.monitor.windowing.timeline import lateness_of
from streambound.sampling.base import Rows
from streambound.state.counts import KeyedCounts
from streambound.windows import SECOND, MonthGrid, parse_duration

if TYPE_CHECKING:
    from streambound.monitor.engine import Engine

# An alarm from older events is told only once it has stood this long: a catch-up may yet end it.
STALE = 60 * SECOND

Mask = NDArray[np.bool_]


class ThresholdRule(RuleState):
    """`cursor` is the first pane, or window, that is still to be weighed.

    It passes a gap only when there are events beyond it, so an upload still counts though the
    clock has closed its panes.
    """

    def __init__(self, rule: AlertRule, record: Callable[[Change], None], engine: Engine) -> None:
        super().__init__(rule, record)
        assert engine.timeline
        self._engine, self._grid = engine, engine.timeline.grid
        self.cursor = engine.timeline.closed if engine.live else NEVER
        self.span = 1

    def steps(self, until: float) -> list[int]:
        """Those from the cursor on that end by this pane."""
        raise NotImplementedError

    def restart(self, pane: int) -> None:
        """These panes are open again, so what they said must not count twice."""
        self.cursor = pane

    def weigh(self, step: int, now: int) -> None:
        engine, held, end = self._engine, self._held(step), self._grid.start(step + self.span)
        backfill = engine.live and (self.began is None or end <= self.began)
        due = now + STALE * (now - end - lateness_of(engine.metric) > STALE)
        for part in chunks(len(held), len(engine.query.support) + BETS):
            own = np.arange(len(held))[part]
            keys = [held.index.keys[row] for row in own.tolist()] if engine.metric.key else [WHOLE]
            rows, sample = self._rows_for(keys), self._sample(held, own)
            state = self._state[rows]
            firing = state["firing"] > 0
            # An alarm from a backfill pages only once live events have raised it again.
            armed = ~firing | ((state["backfill"] > 0) & (not backfill))
            alarm, recovery, estimates = self._judge(rows, sample, armed, firing)
            self._state["last"][rows] = end
            for at in np.flatnonzero(alarm | recovery).tolist():
                quiet = backfill or bool(recovery[at] and state["backfill"][at])
                change = Change(
                    self.rule.name,
                    keys[at],
                    not recovery[at],
                    end,
                    quiet,
                    estimate=estimates.item(at),
                )
                self._change(rows.item(at), change, due)
        self.cursor = step + 1
        longest = np.where(self.state["firing"], 0, parse_duration(self.rule.span))
        self._forget(
            self.state["last"] < end - longest.clip(max(LEAST_REMEMBERED, 4 * self._grid.length)),
            end,
        )

    def dump(self) -> dict[str, Any]:
        return {**super().dump(), "cursor": self.cursor}

    def load(self, stored: dict[str, Any]) -> None:
        super().load(stored)
        self.cursor = int(stored["cursor"])

    def _horizon(self, panes: int) -> int:
        """The most steps of so many panes that can end within the horizon."""
        shortest = self._grid.pane_length * (28 / 30 if isinstance(self._grid, MonthGrid) else 1)
        return math.ceil(parse_duration(self.rule.span) / (panes * shortest))

    def _held(self, step: int) -> KeyedCounts:
        raise NotImplementedError

    def _sample(self, held: KeyedCounts, rows: Rows) -> Sample:
        raise NotImplementedError

    def _judge(
        self, rows: Rows, sample: Sample, armed: Mask, firing: Mask
    ) -> tuple[Mask, Mask, Floats]:
        """Which armed keys have crossed, which firing ones are back, and the estimates."""
        raise NotImplementedError


class DetectorRule(ThresholdRule):
    """For a mean or a share of events, where each pane is fresh evidence."""

    FIELDS: ClassVar[list[Any]] = [*STATE, ("crossed", "<f8", BETS), ("back", "<f8", BETS)]

    def steps(self, until: float) -> list[int]:
        return sorted(pane for pane in self._engine.panes.visible if self.cursor <= pane < until)

    def restart(self, pane: int) -> None:
        super().restart(pane)
        self._state["crossed"] = self._state["back"] = -np.inf

    def _blank(self) -> NDArray[np.void]:
        blank = super()._blank()
        blank["crossed"] = blank["back"] = -np.inf
        return blank

    def _held(self, step: int) -> KeyedCounts:
        return self._engine.panes.pane(step)  # type: ignore[no-any-return]

    def _sample(self, held: KeyedCounts, rows: Rows) -> Sample:
        return held.sample(rows, "process")

    def _judge(
        self, rows: Rows, sample: Sample, armed: Mask, firing: Mask
    ) -> tuple[Mask, Mask, Floats]:
        rule, support = self.rule, self._engine.query.support
        statistic, found = statistic_of(rule.stat, support), np.zeros((2, len(rows)), np.bool_)
        assert statistic.as_mean
        for way, (name, which) in enumerate((("crossed", armed), ("back", firing))):
            falls = (rule.kind == "below") == (name == "crossed")
            # With bins, each event is taken at the edge that speaks least for a change.
            counts, values = statistic.as_mean(sample.counts[which], support, falls)
            sign, order = (1, slice(None)) if falls else (-1, slice(None, None, -1))
            detector = Detector(
                sign * values[order], sign * rule.threshold, self._horizon(1), rule.delta
            )
            evidence = detector.step(self._state[name][rows[which]], counts[:, order])
            self._state[name][rows[which]] = evidence
            found[way, np.flatnonzero(which)[detector.alarms(evidence)]] = True
        for name in ("crossed", "back"):
            self._state[name][rows[found.any(axis=0)]] = -np.inf
        return found[0], found[1], statistic.point(sample, support)


class IntervalRule(ThresholdRule):
    """For subscribers, releases and quantiles. It needs no independence between windows."""

    def __init__(self, rule: AlertRule, record: Callable[[Change], None], engine: Engine) -> None:
        super().__init__(rule, record, engine)
        self.span = self._grid.span

    def steps(self, until: float) -> list[int]:
        engine = self._engine
        assert engine.shown
        if not (visible := engine.panes.visible):
            return []
        first, end = max(self.cursor, min(visible)), min(until, max(visible) + 1)
        closed = (w for w in engine.shown.all() if first <= w and w + self.span <= end)
        return [window for window in closed if not engine.is_partial(window)]

    def _held(self, step: int) -> KeyedCounts:
        return self._engine.read().view(step).counts

    def _sample(self, held: KeyedCounts, rows: Rows) -> Sample:
        return held.sample(rows, self._engine.query.target)

    def _judge(
        self, rows: Rows, sample: Sample, armed: Mask, firing: Mask
    ) -> tuple[Mask, Mask, Floats]:
        rule, query = self.rule, self._engine.query
        # Each end gets half of this, and only one of them can raise a false alarm.
        delta = min(2 * rule.delta / self._horizon(self._grid.step), 0.5)
        level = Rule(query.rule.method, delta, "both", query.rule.clusters, query.rule.failures)
        estimates, low, high = statistic_of(rule.stat, query.support).estimate(
            sample, query.support, level
        )
        crossed, back = (high < rule.threshold, low > rule.threshold)[
            :: 1 if rule.kind == "below" else -1
        ]
        return crossed & armed, back & firing, estimates


def uses_detector(rule: AlertRule, engine: Engine) -> bool:
    is_mean = statistic_of(rule.stat, engine.query.support).as_mean
    return bool(is_mean and not engine.metric.unit and not engine.policy.noisy)
