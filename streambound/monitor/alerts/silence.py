"""The rule `silent`: for each key by the stream's time, and for the whole metric by the clock."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from streambound.metric.alert_rules import AlertRule
from streambound.monitor.alerts.rule_state import (
    KEY_FIELDS,
    LEAST_REMEMBERED,
    NEVER,
    WHOLE,
    Change,
    RuleState,
)
from streambound.query import Key
from streambound.windows import SECOND, parse_duration

_MOST_FORGOTTEN = 60 * SECOND


class SilenceRule(RuleState):
    """Fires for a key, or for the whole metric in row 0, that has had no event for some time.

    Time during which the process was stopped does not count, as events may be waiting. The silence
    before that does.

    Attributes
    ----------
    quiet, stored_quiet
        For how long the whole metric has been silent, and how much of that is being stored.
    """

    # `newest` is the time of a key's newest event. If that came late, `last` is when it came.
    FIELDS: ClassVar[list[Any]] = [*KEY_FIELDS, ("newest", "<i8")]

    def __init__(self, rule: AlertRule, record: Callable[[Change], None]) -> None:
        super().__init__(rule, record)
        self._silence = parse_duration(rule.span)
        self.quiet = self.stored_quiet = 0
        self._checked: int | None = None
        self._rows_for([WHOLE])

    def hear(self, keys: Sequence[Key], newest: int, now: int, reached: int | None = None) -> None:
        """Take note that events of these keys came at `now`, dated up to `newest`.

        `reached` is the stream's time, if they are of live time. A key that moves on is then heard
        from, however far it lags. Stragglers of one that has stopped do not move it on.
        """
        rows = self._rows_for(keys)
        rows = rows[self._by_key["newest"][rows] < newest]
        self._by_key["newest"][rows] = newest
        self._by_key["last"][rows] = np.maximum(
            self._by_key["last"][rows], max(newest, reached or newest)
        )
        self._by_key["last"][0] = now
        self.quiet = self.stored_quiet = 0

    def check(self, reached: int | None, now: int, *, live: bool) -> None:
        """Start and end alerts: the metric's by the clock, and the keys' by the time `reached`."""
        by_key, silence = self.by_key, self._silence
        heard = by_key["last"].item(0)
        if self._checked is not None:
            self.quiet += max(now - max(self._checked, heard), 0)
        self._checked = now
        if by_key["firing"][0] and heard > by_key["since"][0]:
            self._change(0, Change(self.rule.name, WHOLE, False, min(heard, now)))
            # Each key gets its time to come back before anyone is told of it.
            by_key["due"] = now + silence
        elif not by_key["firing"][0] and self.quiet >= silence:
            self._change(0, Change(self.rule.name, WHOLE, True, now - self.quiet + silence))
        if reached is None:
            return
        changed = (by_key["last"] + silence <= reached) != by_key["firing"]
        for row in (np.flatnonzero(changed[1:]) + 1).tolist():
            firing, last = not by_key["firing"][row], by_key["last"].item(row)
            if firing:
                # A key that was last seen well before the first batch is history.
                old = live and (self.began is None or last + silence <= self.began)
                at = last + silence
            else:
                old = by_key["backfill"][row]
                at = min(last, reached)
            self._change(row, Change(self.rule.name, self.index.keys[row], firing, at, bool(old)))
        gone = by_key["last"] < reached - max(LEAST_REMEMBERED, 4 * silence)
        self._forget(gone & (np.arange(len(by_key)) > 0), reached)

    @property
    def needs_storing(self) -> bool:
        """Whether a crash would now forget a notable part of a silence that has yet to fire."""
        unstored = self.quiet - self.stored_quiet
        return not self._by_key["firing"][0] and unstored >= min(
            self._silence // 20, _MOST_FORGOTTEN
        )

    def dump(self) -> dict[str, Any]:
        return {**super().dump(), "quiet": self.quiet}

    def load(self, stored: dict[str, Any]) -> None:
        super().load(stored)
        self.quiet = self.stored_quiet = int(stored["quiet"])

    def _blank(self) -> NDArray[np.void]:
        blank = super()._blank()
        blank["newest"] = NEVER
        return blank

    def _holds_back(self, key: Key, now: int) -> bool:
        """Hold a key back while the whole stream is falling silent, as one message covers that."""
        return key != WHOLE and self._by_key["last"].item(0) + self._silence // 2 < now
