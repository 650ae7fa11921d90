"""Which partitions have a producer behind the clock, so that a fast one must wait for them."""

from __future__ import annotations

import math
from collections.abc import Iterable

from streambound.windows import DAY, SECOND

PATIENCE_SECONDS = 30


class Pace:
    """A producer whose events are on time needs no wait: the stream's time never passes the clock.

    Times are epoch seconds, but for those of events.
    """

    def __init__(self, lateness: int, slow: Iterable[str], now: float) -> None:
        self._lateness, self._slow_at = lateness, dict.fromkeys(slow, now)

    def observe(self, name: str, times: list[int], now: float) -> None:
        """Note a partition's stretch by the times of its last events, in microseconds."""
        if times := [time for time in times if time <= now * SECOND + DAY]:
            behind = min(times) < now * SECOND - self._lateness
            self._slow_at[name] = now if behind else -math.inf

    def slow(self, now: float) -> set[str]:
        return {name for name, at in self._slow_at.items() if now - at <= PATIENCE_SECONDS}
