"""The rule `silent`: for each key by the stream's time, and for the whole metric by the clock."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from streambound.metric.alert_rules import AlertRule
from streambound.monitor.alerts.rule_state import LEAST_REMEMBERED, WHOLE, Change, RuleState
from streambound.query import Key
from streambound.windows import parse_duration


class SilenceRule(RuleState):
    """Row 0 is the whole metric. Time spent stopped is no silence: events may be waiting."""

    def __init__(self, rule: AlertRule, record: Callable[[Change], None]) -> None:
        super().__init__(rule, record)
        self._silence = parse_duration(rule.span)
        self._listening_since: int | None = None
        self._rows_for([WHOLE])

    def hear(self, keys: Sequence[Key], newest: int, now: int) -> None:
        """Events of these keys came at `now`, and are dated up to `newest`."""
        rows = self._rows_for(keys)
        self._state["last"][rows] = np.maximum(self._state["last"][rows], newest)
        self._state["last"][0] = now

    def check(self, reached: int | None, now: int, *, live: bool) -> None:
        state, silence = self.state, self._silence
        if self._listening_since is None or now < self._listening_since:
            self._listening_since = now
        heard = state["last"].item(0)
        if state["firing"][0] and heard > state["since"][0]:
            self._change(0, Change(self.rule.name, WHOLE, False, min(heard, now)))
            # Each key gets its time to come back before anyone is told of it.
            state["due"] = now + silence
        elif not state["firing"][0] and (end := max(heard, self._listening_since) + silence) <= now:
            self._change(0, Change(self.rule.name, WHOLE, True, end))
        if reached is None:
            return
        changed = (state["last"] + silence <= reached) != state["firing"]
        for row in (np.flatnonzero(changed[1:]) + 1).tolist():
            firing, last = not state["firing"][row], state["last"].item(row)
            # A key that was last seen well before the first batch is history.
            old = (
                live and (self.began is None or last + silence <= self.began)
                if firing
                else state["backfill"][row]
            )
            at = last + silence if firing else min(last, reached)
            self._change(row, Change(self.rule.name, self.index.keys[row], firing, at, bool(old)))
        gone = state["last"] < reached - max(LEAST_REMEMBERED, 4 * silence)
        self._forget(gone & (np.arange(len(state)) > 0), reached)

    def _holds_back(self, key: Key, now: int) -> bool:
        """While the whole stream is falling silent, one message will do for all its keys."""
        return key != WHOLE and self._state["last"].item(0) + self._silence // 2 < now
