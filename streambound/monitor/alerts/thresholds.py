"""What the rules `below` and `above` share, whether they use a detector or intervals."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.errors import show
from streambound.metric.alert_rules import AlertRule
from streambound.monitor.alerts.recent import RecentShare
from streambound.monitor.alerts.rule_state import KEY_FIELDS, LEAST_REMEMBERED, Change, RuleState
from streambound.monitor.panes.samples import Panes
from streambound.monitor.read.source import WindowSource
from streambound.monitor.windowing.timeline import Timeline, lateness_of
from streambound.query import Query
from streambound.results.rows import key_label, key_object
from streambound.sampling.base import Rows
from streambound.text.formatting import counted
from streambound.windows import SECOND, parse_duration

# An alarm from older events is sent only once it has stood this long, as a catch-up may end it.
STALE = 60 * SECOND
# Late events that never pause are weighed after this long all the same.
LONGEST_WAIT = 10 * STALE

Mask = NDArray[np.bool_]


class Watched(NamedTuple):
    """The parts of an engine that a threshold rule reads."""

    panes: Panes
    source: WindowSource
    timeline: Timeline

    def has_paused(self, last_came: int, now: int) -> bool:
        """Return whether late events have paused. Part of an upload may be unlike the rest."""
        return not 0 <= now - last_came < min(lateness_of(self.source.metric), STALE)

    def first_pane(self) -> int:
        """Return the first pane that a new rule weighs: the open one, or in a file the oldest."""
        return self.timeline.closed if self.timeline.live else self.timeline.possible.start - 1


class ThresholdRule(RuleState):
    """Keeps one threshold's state for every key. Subclasses weigh the evidence.

    Attributes
    ----------
    cursor
        The rule is done with the panes before this one, or began after them.
    too_late
        The events that came too late to have their full effect.
    """

    # `in_doubt` marks a key that seems past the threshold, but can neither fire nor resolve.
    FIELDS: ClassVar[list[Any]] = [*KEY_FIELDS, ("estimate", "<f8"), ("in_doubt", "u1")]

    def __init__(
        self, rule: AlertRule, record: Callable[[Change], None], watched: Watched, query: Query
    ) -> None:
        super().__init__(rule, record)
        self._watched = watched
        self._panes, self._source, self._timeline = watched
        self._grid = watched.timeline.grid
        self.query = query
        self.cursor = watched.first_pane()
        self.too_late = RecentShare()

    def restart(self, pane: int) -> None:
        """Go back to a pane that is open again, after the clock was set back."""
        self.cursor = min(self.cursor, pane)
        for name in "last", "since":
            self._by_key[name] = np.minimum(self._by_key[name], self._grid.start(pane))

    def named(self, which: Mask) -> str:
        """Name the first few of these keys, for a warning."""
        rows, columns = np.flatnonzero(which), self._source.metric.key
        if not columns:
            return "the metric"
        labels = [key_label(key_object(self.index.keys[row], columns)) for row in rows[:3].tolist()]
        rest = f" and {counted(len(rows) - 3, 'other key')}" if len(rows) > 3 else ""
        return ", ".join(map(show, labels)) + rest

    def forget_quiet_keys(self, time: int) -> None:
        """Drop the keys that by this time have had no event for seven days, or four windows."""
        self._forget(
            self.by_key["last"] < time - max(LEAST_REMEMBERED, 4 * self._grid.length), time
        )

    def dump(self) -> dict[str, Any]:
        return {**super().dump(), "cursor": self.cursor}

    def load(self, stored: dict[str, Any]) -> None:
        super().load(stored)
        self.cursor = int(stored["cursor"])

    def _estimate_of(self, row: int) -> float | None:
        estimate: float = self._by_key["estimate"].item(row)
        return estimate if math.isfinite(estimate) else None

    def _is_backfill(self, ends: NDArray[np.int64]) -> Mask:
        """Return which of these panes' ends are before the rule's first batch came."""
        if not self._timeline.live or self.began is None:
            return np.full(len(ends), self._timeline.live)
        return ends <= self.began

    def _can_fire(self, rows: Rows, backfill: Mask) -> Mask:
        """An alarm from a backfill pages only once live events have raised it again."""
        by_key = self._by_key
        return np.asarray(
            (by_key["firing"][rows] == 0) | ((by_key["backfill"][rows] > 0) & ~backfill)
        )

    def _record_changes(self, rows: Rows, crossed: Mask, back: Mask, now: int) -> None:
        """Begin or end the alerts of those of these keys that have crossed, or are back."""
        lateness = lateness_of(self._source.metric)
        (changed,) = np.nonzero(crossed | back)
        ends = self._by_key["last"][rows[changed]]
        quiet = self._is_backfill(ends) | (
            back[changed] & (self._by_key["backfill"][rows[changed]] > 0)
        )
        for at, end, is_quiet in zip(changed.tolist(), ends.tolist(), quiet.tolist(), strict=True):
            row = rows.item(at)
            key, estimate = self.index.keys[row], self._estimate_of(row)
            change = Change(self.rule.name, key, not back[at], end, is_quiet, estimate=estimate)
            self._change(row, change, now + STALE if now - end - lateness > STALE else now)

    def _steps_in_horizon(self, panes: int) -> int:
        """Return the most steps of so many panes that can end within the rule's horizon."""
        return math.ceil(parse_duration(self.rule.span) / (panes * self._grid.shortest_pane))
