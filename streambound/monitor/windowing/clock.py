"""The time by a wall clock that may have been set wrongly."""

from __future__ import annotations

from collections.abc import Callable

from streambound.windows import DAY, HOUR, SECOND

# Gives the present as seconds since the epoch.
Clock = Callable[[], float]

# Clocks may differ by this much before one is taken to have jumped.
TOLERANCE = 60 * SECOND

_LONGEST_TICK = 300 * SECOND
# To accept a jump ahead may delete history. To accept one back only dates arrivals earlier.
_PATIENCE_AHEAD = DAY
_PATIENCE_BACK = 600 * SECOND


class JumpTolerantClock:
    """Wall-clock time that ignores sudden jumps.

    A jump forward is accepted after a day, and a jump back after ten minutes. The service deletes
    history by this time, so a briefly wrong clock deletes nothing.

    Attributes
    ----------
    time
        The accepted time, in microseconds since the epoch.
    """

    def __init__(self, now: int) -> None:
        self.time = now
        self._last_seen = now
        self._time_in_doubt = 0

    def see(self, now: int) -> bool:
        """Take a reading of the wall clock, and return whether it has just been set back."""
        passed = now - self._last_seen
        self._last_seen = now
        ticked = min(max(passed, 0), _LONGEST_TICK)
        self.time = min(self.time + ticked, now) if now >= self.time else self.time + ticked
        self._time_in_doubt += min(max(passed, 0), HOUR)
        patience = _PATIENCE_AHEAD if now > self.time else _PATIENCE_BACK
        if now == self.time or self._time_in_doubt >= patience:
            self.time = now
            self._time_in_doubt = 0
        return passed < -TOLERANCE
