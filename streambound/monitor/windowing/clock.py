"""The time by a clock that may have been set wrongly."""

from __future__ import annotations

from streambound.windows import DAY, HOUR, SECOND

TOLERANCE = 60 * SECOND

_LONGEST_TICK = 300 * SECOND
# To believe a step ahead may delete history. To believe one back only dates arrivals earlier.
_PATIENCE_AHEAD, _PATIENCE_BACK = DAY, 600 * SECOND


class JumpTolerantClock:
    """Follows the clock while it ticks, and a step only once the clock has kept to it."""

    def __init__(self, now: int) -> None:
        self.time = self._seen = now
        self._doubted = 0

    def see(self, now: int) -> bool:
        """Move on, and say whether the clock has just been set back."""
        passed, self._seen = now - self._seen, now
        ticked = min(max(passed, 0), _LONGEST_TICK)
        self.time = min(self.time + ticked, now) if now >= self.time else self.time + ticked
        self._doubted += min(max(passed, 0), HOUR)
        if now == self.time or self._doubted >= (
            _PATIENCE_AHEAD if now > self.time else _PATIENCE_BACK
        ):
            self.time, self._doubted = now, 0
        return passed < -TOLERANCE
