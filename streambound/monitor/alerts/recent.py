"""The share of recent events that something went wrong with."""

from __future__ import annotations

# How much of the counts is kept each time that a window closes.
KEPT = 0.9
# Fewer events than this say nothing.
FEW = 20


class RecentShare:
    """Counts events, and those of them that are marked. Older counts fade."""

    def __init__(self) -> None:
        self._marked = self._all = 0.0

    def add(self, events: int, marked: int) -> None:
        """Count so many events, which include the marked ones."""
        self._all += events
        self._marked += marked

    def fade(self, windows: int = 1) -> None:
        self._marked *= KEPT**windows
        self._all *= KEPT**windows

    @property
    def share(self) -> float:
        return self._marked / self._all if self._marked >= FEW else 0.0
