"""How far a live stream has come in event time, which decides when windows close."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from statistics import median_low
from typing import Any, TypedDict

from streambound.monitor.windowing.clock import TOLERANCE

RECENT_EVENTS = 9
_ENOUGH_EVENTS = 3


class StoredWatermark(TypedDict):
    """A watermark in a snapshot."""

    reached: int | None
    sources: list[dict[str, Any]]


@dataclass
class _Source:
    """One source's last few event times, and the `front` that they have reached.

    It is `trusted` once it has sent enough events, or events that agree with the clock.
    """

    recent: list[int]
    front: int
    trusted: bool


class Watermark:
    """Tracks how far a live stream has come: by its newest events, and by the clock while idle.

    It never passes the clock. It follows a jump of more than `reach` only once most recent events
    have made it, so that one wrong timestamp closes nothing far ahead.

    Attributes
    ----------
    reached
        The watermark's time, or None before the stream has begun.
    lateness
        How long after its end a pane stays open.
    """

    lateness = reach = 0

    def __init__(self, now: int) -> None:
        self._sources: dict[str, _Source] = {}
        self._held: set[str] = set()
        self._is_resumed = False
        self.start(None, now)

    def start(self, reached: int | None, now: int) -> None:
        """Put the watermark at this time, to go on with the clock. With None, wait for an event."""
        self.reached = reached
        self.wait_from(now)

    @property
    def begun(self) -> bool:
        """Whether the watermark has a time, or any event has come."""
        return self.reached is not None or bool(self._sources)

    @property
    def waits(self) -> bool:
        """Whether some source has a backlog that the watermark must not pass."""
        return bool(self._held)

    def observe(self, source: str, recent: list[int], newest: list[int], now: int) -> None:
        """Note a batch by its last few times and the newest time of each of its panes."""
        if not recent:
            return
        self._is_resumed = False
        known = self._sources.get(source, _Source([], 0, trusted=False))
        recent = (known.recent + recent)[-RECENT_EVENTS:]
        typical = median_low(recent)
        front = min(typical, now)
        if now - self.reach <= typical <= now and known.front > now + TOLERANCE:
            # The events and the clock agree that both had been ahead.
            for each in self._sources.values():
                each.front = min(each.front, now)
        if known.trusted:
            front = max(front, known.front)
        horizon = min(max(front, self.reached or front) + self.reach, now)
        front = max([front, *(time for time in newest + recent if time <= horizon)])
        trusted = len(recent) >= _ENOUGH_EVENTS or now - self.reach <= typical <= now
        self._sources[source] = _Source(recent, front, trusted or known.trusted)
        self.wait_from(now)

    def hold(self, sources: Iterable[str], now: int) -> None:
        """Name the sources that have a backlog. Time spent waiting for one is not idle time."""
        if self._held:
            self.wait_from(now)
        self._held = set(sources)

    def move(self, now: int) -> None:
        """Move up to the slowest held source, or else to the fastest source plus the idle time."""
        idle = max(now - self._last_arrival, 0)
        fronts = {
            name: source.front
            for name, source in self._sources.items()
            if source.trusted or idle >= self.reach
        }
        if self._held:
            if self._held <= fronts.keys():
                self.raise_to(min(fronts[name] for name in self._held))
        elif fronts:
            front = max(fronts.values())
            if self._is_resumed and self._reached_then is not None:
                front = max(front, self._reached_then)  # The idle time before a restart stands.
            self.raise_to(min(front + idle, now))
        elif self._reached_then is not None:
            self.raise_to(min(self._reached_then + idle, now))

    def supported(self, now: int) -> int:
        """Return how far the stream has come by its events, and by the clock as it now stands."""
        fronts = [source.front for source in self._sources.values() if source.trusted]
        front = max(fronts, default=now)
        return max(front, min(front + max(now - self._last_arrival, 0), now))

    def raise_to(self, time: int) -> None:
        self.reached = time if self.reached is None else max(self.reached, time)

    def dump(self) -> StoredWatermark:
        sources = [{"name": name, **asdict(source)} for name, source in self._sources.items()]
        return {"reached": self.reached, "sources": sources}

    def dump_after(self, time: int, closed: int | None) -> StoredWatermark:
        """Dump the watermark with no trace of the times or the number of events before `time`.

        `closed` is the time before which all panes are closed.
        """
        fronts = {name: s.front for name, s in sorted(self._sources.items()) if s.trusted}
        sources = [
            {"name": name, **asdict(_Source([], front, trusted=True))}
            for name, front in fronts.items()
            if front >= time
        ]
        return {"reached": None if closed is None else closed + self.lateness, "sources": sources}

    def load(self, state: StoredWatermark) -> None:
        """Restore a dump. The time since then is not idle time, as its events may yet come."""
        self.start(None if state["reached"] is None else int(state["reached"]), self._last_arrival)
        self._is_resumed = True
        self._sources = {
            str(source["name"]): _Source(
                list(map(int, source["recent"])), int(source["front"]), bool(source["trusted"])
            )
            for source in state["sources"]
        }

    def wait_from(self, now: int) -> None:
        """Start counting idle time from now."""
        self._last_arrival: int = now
        self._reached_then = self.reached
