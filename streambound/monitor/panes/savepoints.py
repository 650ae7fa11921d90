"""Savepoints: recent states of a service's `current` or `churn` metric, worked out ahead of reads.

A read starts from the nearest savepoint, so the newest windows cost the same however long the
history is. The oldest savepoint is stored with each checkpoint, so that this holds after a restart.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple, TypedDict

from streambound.errors import SnapshotError, require
from streambound.monitor.panes.disk import ReadPieces
from streambound.monitor.panes.latest_states import LatestStates, State
from streambound.monitor.panes.roster import ALWAYS
from streambound.monitor.windowing.timeline import Timeline
from streambound.query import Key
from streambound.sampling.entries import Entries, concatenate, no_entries
from streambound.state.keys import key_from_json
from streambound.state.latest import LatestBySubscriber
from streambound.state.snapshot import Family, narrowed

FAMILY = Family("latest", ("place", "names", *Entries._fields))

# The stored savepoint's pieces are kept under this number, which no pane has.
SAVEPOINT_PANE = ALWAYS

# Savepoints lie at least so many windows back: for the latest window, for events that are a few
# windows late, and for a chart of the last 48. Each moves on once in `_STRIDE` windows.
_WINDOWS_BACK = (50, 8, 0)
_STRIDE = 8
_ENTRIES_PER_PIECE = 1 << 15


class StoredSavepoint(TypedDict):
    """What a checkpoint records of the savepoint on disk. `pending` panes have changed since."""

    end: int
    pieces: int
    pending: list[int]


class Unsaved(NamedTuple):
    """A complete savepoint that the next checkpoint is to store."""

    end: int
    latest: LatestBySubscriber

    @property
    def piece_count(self) -> int:
        return len(self.latest.entries.keys) // _ENTRIES_PER_PIECE + 1

    def pieces(self) -> Iterator[tuple[int, int, bytes]]:
        """Encode it, and yield each piece with the pane and the number that it is kept under."""
        for piece in range(self.piece_count):
            start = piece * _ENTRIES_PER_PIECE
            entries = self.latest.entries.pick(slice(start, start + _ENTRIES_PER_PIECE))
            about = {"place": [self.end, piece], "names": [] if piece else self.latest.keys}
            arrays = entries._replace(keys=narrowed(entries.keys))._asdict()
            yield SAVEPOINT_PANE, piece, FAMILY.pack({**about, **arrays})


class Savepoints:
    """The savepoints of a metric. This base class is for the metrics that need none."""

    def advance(self) -> bool:
        """Do a little work on the savepoints that are due, and return whether more remains."""
        return False

    def unsaved(self) -> Unsaved | None:
        """Return the savepoint that should replace the one on disk, if there is one."""
        return None

    def is_stored(self) -> bool:
        """Return whether the savepoint on disk is still of use."""
        return False

    def dump(self, written: Unsaved | None) -> StoredSavepoint | None:
        """Describe the savepoint that will be on disk, once this one is `written`."""
        return None

    def note_written(self, written: Unsaved) -> None:
        """Take note that a checkpoint has stored this savepoint."""

    def load(self, stored: StoredSavepoint, read: ReadPieces) -> None:
        """Read the savepoint from disk. One that is damaged is worked out again from the panes."""


class CarriedSavepoints(Savepoints):
    """The savepoints of `current` or `churn` in windows."""

    def __init__(self, states: LatestStates, timeline: Timeline) -> None:
        self._states = states
        self._timeline = timeline
        # The end of the savepoint on disk, its number of pieces, and the panes changed since.
        self._stored: tuple[int, int] | None = None
        self._pending: set[int] = set()

    def advance(self) -> bool:
        self._states.pinned = ends = self._ends()
        return not self._states.prepare(ends)

    def unsaved(self) -> Unsaved | None:
        end = min(self._states.pinned, default=None)
        if end is None or (state := self._states.cached(end)) is None or state.pending:
            return None
        if self._stored and self._stored[0] == end and len(self._pending) <= _STRIDE:
            return None
        return Unsaved(end, state.latest)

    def is_stored(self) -> bool:
        return self._stored is not None

    def dump(self, written: Unsaved | None) -> StoredSavepoint | None:
        if written:
            return {"end": written.end, "pieces": written.piece_count, "pending": []}
        if self._stored is None:
            return None
        end, pieces = self._stored
        return {"end": end, "pieces": pieces, "pending": sorted(self._pending)}

    def note_written(self, written: Unsaved) -> None:
        self._stored = written.end, written.piece_count
        self._pending = set()

    def load(self, stored: StoredSavepoint, read: ReadPieces) -> None:
        end, pieces = int(stored["end"]), int(stored["pieces"])
        with suppress(SnapshotError):
            latest = _decoded(end, read([(SAVEPOINT_PANE, piece) for piece in range(pieces)]))
            self._stored, self._pending = (end, pieces), set(map(int, stored["pending"]))
            self._states.put(end, State(latest, set(self._pending)))
            self._states.pinned = [end]

    def note_change(self, pane: int) -> None:
        """Take note that a pane is about to change. `ALWAYS` means that every pane is."""
        if pane == ALWAYS:
            self._stored = None
        elif self._stored and pane < self._stored[0]:
            self._pending.add(pane)

    def note_folded(self, gone: Collection[int], origin: int) -> None:
        """Take note that these panes are deleted, and that their events are now in the `origin`."""
        if self._stored and self._stored[0] <= max(gone):
            self._stored = None
        elif not self._pending.isdisjoint(gone):
            self._pending.add(origin)

    def _ends(self) -> list[int]:
        """Return where the savepoints should be now, oldest first."""
        panes, grid = self._states.panes(), self._timeline.grid
        if not panes:
            return []
        newest = min(self._timeline.closed, panes[-1] + 1) - grid.span
        stride = _STRIDE * grid.step
        ends = ((newest - back * grid.step) // stride * stride for back in _WINDOWS_BACK)
        # After only a few panes, a savepoint would save next to nothing.
        return [end for end in ends if bisect_left(panes, end) > _STRIDE]


def _decoded(end: int, pieces: Iterable[bytes | None]) -> LatestBySubscriber:
    """Join a savepoint's pieces. Raise `SnapshotError` if one is missing, damaged or misplaced."""
    keys: list[Key] = []
    parts = [no_entries()]  # Its types widen those that were stored narrow.
    for piece, data in enumerate(pieces):
        with FAMILY.unpacked(data or b"") as stored:
            require(stored["place"] == [end, piece], "misplaced")
            keys += map(key_from_json, stored["names"])
            parts.append(Entries._make(stored[name] for name in Entries._fields))
    return LatestBySubscriber(keys, concatenate(parts))
