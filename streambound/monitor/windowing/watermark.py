"""How far a live stream has come in event time, which decides when windows close."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from statistics import median_low
from typing import Any

from streambound.monitor.windowing.clock import TOLERANCE

RECENT_EVENTS = 9
_ENOUGH_EVENTS = 3


@dataclass
class _Progress:
    recent: list[int]
    front: int
    trusted: bool


class Watermark:
    """Follows the newest event time, and the clock while no events come.

    It never passes the clock, and follows a jump of more than `reach` only once most recent
    events have made it, so that one wrong timestamp closes nothing far ahead.
    """

    lateness = reach = 0

    def __init__(self, now: int) -> None:
        self._sources: dict[str, _Progress] = {}
        self._held: set[str] = set()
        self.start(None, now)

    def start(self, reached: int | None, now: int) -> None:
        """Go with the clock from this time though no event has come, or with None wait for one."""
        self.reached = reached
        self.wait_from(now)

    @property
    def begun(self) -> bool:
        return self.reached is not None or bool(self._sources)

    @property
    def waits(self) -> bool:
        return bool(self._held)

    def observe(self, source: str, recent: list[int], newest: list[int], now: int) -> None:
        """Note a batch by its last few times and the newest time of each of its panes."""
        if not recent:
            return
        known = self._sources.get(source, _Progress([], 0, trusted=False))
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
        self._sources[source] = _Progress(recent, front, trusted or known.trusted)
        self.wait_from(now)

    def hold(self, sources: Iterable[str], now: int) -> None:
        if self._held:
            self.wait_from(now)
        self._held = set(sources)

    def move(self, now: int) -> None:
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
            self.raise_to(min(max(fronts.values()) + idle, now))
        elif self._reached_then is not None:
            self.raise_to(min(self._reached_then + idle, now))

    def borne_out(self, now: int) -> int:
        """How far the events, and the clock as it now stands, say that the stream has come."""
        fronts = [source.front for source in self._sources.values() if source.trusted]
        front = max(fronts, default=now)
        return max(front, min(front + max(now - self._last_arrival, 0), now))

    def raise_to(self, time: int) -> None:
        self.reached = time if self.reached is None else max(self.reached, time)

    def dump(self) -> dict[str, Any]:
        sources = [{"name": name, **asdict(source)} for name, source in self._sources.items()]
        return {"reached": self.reached, "sources": sources}

    def dump_after(self, time: int, closed: int | None) -> dict[str, Any]:
        """`dump`, with no trace of the events before `time`: not their times, nor their number.

        `closed` is the time before which all panes are closed.
        """
        fronts = {name: s.front for name, s in sorted(self._sources.items()) if s.trusted}
        sources = [
            {"name": name, **asdict(_Progress([], front, trusted=True))}
            for name, front in fronts.items()
            if front >= time
        ]
        return {"reached": None if closed is None else closed + self.lateness, "sources": sources}

    def load(self, state: dict[str, Any]) -> None:
        """Time spent stopped is not idleness: its events may be waiting in a backlog."""
        self.start(None if state["reached"] is None else int(state["reached"]), self._last_arrival)
        self._sources = {
            str(source["name"]): _Progress(
                list(map(int, source["recent"])), int(source["front"]), bool(source["trusted"])
            )
            for source in state["sources"]
        }

    def wait_from(self, now: int) -> None:
        self._last_arrival: int = now
        self._reached_then = self.reached
