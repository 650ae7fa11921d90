"""One checkpoint of an engine that has a shelf: what changed, as pieces, and a small snapshot."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager

from streambound.monitor.engine import Engine
from streambound.monitor.panes.disk import DiskPanes


class CheckpointWriter:
    """No batch may be applied while one is in use. Reads may go on outside its `turn`s.

    Attributes
    ----------
    replaced, set_aside
        The panes whose stored pieces are to be deleted, and those whose are to be kept apart.
    """

    def __init__(self, engine: Engine, turn: AbstractContextManager[None]) -> None:
        self._engine, self._turn, panes = engine, turn, engine.panes
        self.log_is_public = not engine.policy.erases
        assert panes.shelf
        self._shelf: DiskPanes = panes.shelf
        with turn:
            # An unreleased sample stays in the snapshot, which is overwritten when it is erased.
            self._held = {pane: panes.pane(pane) for pane in _to_write(engine)}
            self._entries = {pane: self._shelf.entry_for(held) for pane, held in self._held.items()}
            self.set_aside = set(self._shelf.to_set_aside)
            self.replaced = self._shelf.removed | self._held.keys()

    def pieces(self) -> Iterator[tuple[int, int, bytes]]:
        for pane, held in self._held.items():
            yield from self._shelf.pieces(pane, held, self._entries[pane], self._turn)

    def snapshot(self) -> bytes:
        with self._turn:
            return self._engine.to_bytes(self._entries)

    def done(self) -> None:
        """All that is on disk, so the panes of closed windows can leave memory."""
        with self._turn:
            self._shelf.removed -= self.replaced
            self._shelf.to_set_aside -= self.set_aside
            self._engine.panes.shelved(self._entries, self._engine.history.first_pane_in_use())


def spare_cells(engine: Engine) -> int:
    """About how many cells of memory a checkpoint would free, or 1 if it would free only disk."""
    panes, first = engine.panes, engine.history.first_pane_in_use()
    closed = (
        panes.releases if panes.noisy else {p: s for p, s in panes.samples.items() if p < first}
    )
    # A key's name and its place in the index weigh as much as some twenty counts.
    per_key = 20 + len(panes.maker.support)
    cells = sum(500 + per_key * len(held) + held.stored_size() for held in closed.values())
    return cells or int(bool(panes.shelf and (panes.shelf.removed or panes.shelf.to_set_aside)))


def _to_write(engine: Engine) -> list[int]:
    panes = engine.panes
    return sorted(panes.changed & panes.releases.keys() if panes.noisy else panes.changed)
