"""Finding partitions whose producer runs behind the clock, so that windows stay open for them."""

from __future__ import annotations

import math
from collections.abc import Iterable

from streambound.windows import DAY, SECOND

PATIENCE_SECONDS = 30


class SlowProducers:
    """Tracks the partitions whose latest events are older than the allowed lateness.

    Without this, a fast partition would close windows that a slow one is still filling. A partition
    stops being slow when it catches up, or after 30 seconds with no event. A producer that is on
    time needs no wait, because the stream's time never passes the clock.

    `now` is in epoch seconds. `lateness` and the times of events are in microseconds.
    """

    def __init__(self, lateness: int, slow: Iterable[str], now: float) -> None:
        self._lateness = lateness
        self._slow_at = dict.fromkeys(slow, now)

    def observe(self, name: str, times: list[int], now: float) -> None:
        """Record the times of a partition's last events, ignoring any over a day in the future."""
        times = [time for time in times if time <= now * SECOND + DAY]
        if times:
            behind = min(times) < now * SECOND - self._lateness
            self._slow_at[name] = now if behind else -math.inf

    def slow(self, now: float) -> set[str]:
        """Return the partitions for which windows must stay open."""
        return {name for name, at in self._slow_at.items() if now - at <= PATIENCE_SECONDS}
