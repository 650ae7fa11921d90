"""Which partitions windows must wait for, so that a fast one makes no other's events late."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from streambound.integrations.kafka.ledger import Span
from streambound.windows import DAY, SECOND

PATIENCE_SECONDS = 30


class Pace:
    """A partition is held while we are behind the broker, or its producer is behind the clock.

    One whose events are on time needs no hold, as the stream's time never passes the clock.
    Times are epoch seconds, but for those of events.
    """

    def __init__(self, lateness: int, slow: Iterable[str], now: float) -> None:
        self._lateness, self._started = lateness, now
        self._slow_at = dict.fromkeys(slow, now)
        self._heard_at: dict[str, float] = {}
        self._at_end: set[str] = set()
        self._without_events: set[str] = set()

    def observe(self, name: str, times: list[int], *, at_end: bool, now: float) -> None:
        """Note a partition's stretch by the times of its last events, in microseconds."""
        (self._at_end.add if at_end else self._at_end.discard)(name)
        if times := [time for time in times if time <= now * SECOND + DAY]:
            self._heard_at[name] = now
            behind = min(times) < now * SECOND - self._lateness
            self._slow_at[name] = now if behind else -math.inf
        elif at_end and now - self._heard_at.get(name, self._started) > PATIENCE_SECONDS:
            # A steady flow of messages that are not events always has a small backlog.
            self._without_events.add(name)

    def held(self, spans: Iterable[Span], ends: Mapping[str, int], now: float) -> set[str]:
        """`ends` are the brokers', asked after the last fetch. A partition with none is held."""
        excused, self._without_events = self._without_events, set()
        return {
            span.name
            for span in spans
            if span.name not in self._at_end
            or span.name not in ends
            or (span.end < ends[span.name] and span.name not in excused)
            or now - self._slow_at.get(span.name, -math.inf) <= PATIENCE_SECONDS
        }
