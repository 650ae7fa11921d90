"""Writing a checkpoint of an engine whose panes are kept on disk."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager

from streambound.monitor.engine import Engine
from streambound.monitor.panes.savepoints import SAVEPOINT_PANE
from streambound.monitor.panes.store import DiskPaneStore

# A key's name and its place in the index weigh about as much as this many counts, and a pane's
# own objects as much as this many.
_CELLS_PER_KEY = 20
_CELLS_PER_PANE = 500


class CheckpointWriter:
    """Produces one checkpoint: the changed panes as pieces, and a snapshot of the rest.

    Apply no batch until `done` returns. Reads may continue, because it holds the lock only briefly.

    Attributes
    ----------
    replaced, set_aside
        The panes whose stored pieces are to be deleted, and the damaged ones to be kept apart.
    log_is_public
        Whether the log that the checkpoint replaces may be deleted without being overwritten.
    """

    def __init__(self, engine: Engine, lock: AbstractContextManager[None]) -> None:
        self._engine = engine
        self._lock = lock
        self._store = _disk_store(engine)
        self.log_is_public = not engine.policy.erases
        disk = self._store.disk
        with lock:
            self._panes = {pane: self._store.get(pane) for pane in sorted(self._store.changed)}
            self._entries = {pane: disk.entry_for(counts) for pane, counts in self._panes.items()}
            self.set_aside = set(disk.to_set_aside)
            self.replaced = disk.removed | self._panes.keys()
            self._savepoint = engine.savepoints.unsaved()
            if self._savepoint or not engine.savepoints.is_stored():
                self.replaced.add(SAVEPOINT_PANE)

    def pieces(self) -> Iterator[tuple[int, int, bytes]]:
        """Yield each piece to write, with its pane and its number."""
        for pane, counts in self._panes.items():
            yield from self._store.disk.pieces(pane, counts, self._entries[pane], self._lock)
        if self._savepoint:
            yield from self._savepoint.pieces()

    def snapshot(self) -> bytes:
        """Return the rest of the state. It has a private metric's unreleased samples."""
        with self._lock:
            return self._engine.to_checkpoint(self._store, self._entries, self._savepoint)

    def done(self) -> None:
        """Say that all is on disk, so that the panes of closed windows can leave memory."""
        with self._lock:
            self._store.disk.removed -= self.replaced
            self._store.disk.to_set_aside -= self.set_aside
            self._store.note_written(self._entries, _first_kept_in_memory(self._engine))
            self._engine.panes.note_removal()
            if self._savepoint:
                self._engine.savepoints.note_written(self._savepoint)


def spare_cells(engine: Engine) -> int:
    """Estimate how many cells of memory a checkpoint would free. It is 1 if only disk is freed."""
    store = _disk_store(engine)
    first = _first_kept_in_memory(engine)
    per_key = _CELLS_PER_KEY + engine.panes.categories
    cells = sum(
        _CELLS_PER_PANE + per_key * len(counts) + counts.stored_size()
        for pane, counts in store.in_memory.items()
        if pane < first
    )
    return cells or int(bool(store.disk.removed or store.disk.to_set_aside))


def _disk_store(engine: Engine) -> DiskPaneStore:
    assert isinstance(engine.panes.store, DiskPaneStore)
    return engine.panes.store


def _first_kept_in_memory(engine: Engine) -> float:
    return engine.panes.first_kept_in_memory(engine.timeline.first_pane_in_use())
