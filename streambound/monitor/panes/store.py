"""Where panes are kept: all in memory, or on disk with only those in use in memory."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, TypeAlias

import numpy as np

from streambound.monitor.panes.disk import CatalogEntry, DiskPanes, ReadPieces
from streambound.query import Key
from streambound.state.counts import Dump
from streambound.state.packed import Recoding

# A pane's samples, or for a private metric its release.
PaneCounts: TypeAlias = Any


class PaneOwner(Protocol):
    """What a store needs from the object whose panes it keeps."""

    @property
    def categories(self) -> int:
        """The number of counts that each key has."""

    def restore(self, pane: int, entry: CatalogEntry, disk: DiskPanes) -> PaneCounts:
        """Build one pane from its dumps on disk."""

    def restore_stacked(self, dump: Dump, panes: list[int]) -> PaneCounts:
        """Build one object from rows of several panes. `panes` gives each row's pane."""

    def lose(self, pane: int) -> None:
        """Take note that a stored pane was found damaged."""


class PaneStore:
    """Keeps panes by their number, all in memory. A subclass may keep some of them elsewhere.

    Attributes
    ----------
    in_memory
        The panes that can be read or changed at once.
    """

    def __init__(self, owner: PaneOwner) -> None:
        self._owner = owner
        self.in_memory: dict[int, PaneCounts] = {}

    @property
    def pane_ids(self) -> Collection[int]:
        """The numbers of all panes, wherever they are."""
        return self.in_memory

    @property
    def catalog(self) -> dict[int, CatalogEntry]:
        """What is known of each pane that is stored outside memory, without reading it."""
        return {}

    @property
    def damaged(self) -> Collection[int]:
        """The panes that were found damaged, and are gone."""
        return ()

    def is_evicted(self, pane: int) -> bool:
        """Return whether a pane exists, but is not in memory."""
        return False

    def get(self, pane: int) -> PaneCounts:
        """Return a pane that exists. One that is evicted is read, and stays evicted."""
        return self.in_memory[pane]

    def stacked(
        self, panes: list[int], keys: list[Key] | None
    ) -> tuple[PaneCounts, dict[int, range]]:
        """Read these keys of many evicted panes as one object, and give each pane's rows in it."""
        return self._owner.restore_stacked({}, []), {}

    def put(self, pane: int, counts: PaneCounts) -> None:
        """Add or replace a pane."""
        self.in_memory[pane] = counts

    def mark_changed(self, pane: int) -> None:
        """Take note that a pane in memory is about to change."""

    def remove(self, panes: Collection[int]) -> None:
        self.in_memory = {p: counts for p, counts in self.in_memory.items() if p not in panes}

    @contextmanager
    def undoing_on_error(self) -> Iterator[None]:
        """Undo the block's calls of `put`, and of `remove` on panes in memory, if it fails."""
        before = dict(self.in_memory)
        try:
            yield
        except BaseException:
            self.in_memory = before
            raise

    def recode(self, change: Recoding, categories: int) -> None:
        """Read the evicted panes from now on under more declared values."""

    def scrub(self) -> None:
        """Check a few more of the evicted panes, to find damage before a read does."""


class DiskPaneStore(PaneStore):
    """Keeps panes on disk. One stays in memory until a checkpoint has written it and it has closed.

    Attributes
    ----------
    disk
        The stored panes.
    changed
        The panes that the disk lacks, or has in an earlier state.
    """

    def __init__(self, read: ReadPieces, owner: PaneOwner) -> None:
        super().__init__(owner)
        self.disk = DiskPanes(read, owner.categories, self._on_damage)
        self.changed: set[int] = set()
        self._pane_ids: set[int] | None = None

    @property
    def pane_ids(self) -> Collection[int]:
        if self._pane_ids is None:
            self._pane_ids = self.in_memory.keys() | self.disk.entries.keys()
        return self._pane_ids

    @property
    def catalog(self) -> dict[int, CatalogEntry]:
        return self.disk.entries

    @property
    def damaged(self) -> Collection[int]:
        return self.disk.damaged

    def is_evicted(self, pane: int) -> bool:
        return pane in self.disk.entries and pane not in self.in_memory

    def get(self, pane: int) -> PaneCounts:
        if pane in self.in_memory:
            return self.in_memory[pane]
        return self._owner.restore(pane, self.disk.entries[pane], self.disk)

    def stacked(
        self, panes: list[int], keys: list[Key] | None
    ) -> tuple[PaneCounts, dict[int, range]]:
        if not panes:
            return super().stacked(panes, keys)
        dump, pane_of_row = self.disk.stacked(panes, keys)
        starts = np.searchsorted(pane_of_row, panes, "left").tolist()
        ends = np.searchsorted(pane_of_row, panes, "right").tolist()
        rows = dict(zip(panes, map(range, starts, ends), strict=True))
        return self._owner.restore_stacked(dump, pane_of_row), rows

    def put(self, pane: int, counts: PaneCounts) -> None:
        super().put(pane, counts)
        self.changed.add(pane)
        self._pane_ids = None

    def mark_changed(self, pane: int) -> None:
        self.changed.add(pane)

    def remove(self, panes: Collection[int]) -> None:
        super().remove(panes)
        for pane in panes:
            self.disk.remove(pane)
        self.changed.difference_update(panes)
        self._pane_ids = None

    @contextmanager
    def undoing_on_error(self) -> Iterator[None]:
        changed = set(self.changed)
        try:
            with super().undoing_on_error():
                yield
        except BaseException:
            self.changed = changed
            self._pane_ids = None
            raise

    def recode(self, change: Recoding, categories: int) -> None:
        self.disk.recode(change, categories)

    def scrub(self) -> None:
        self.disk.scrub(self.is_evicted)

    def load_catalog(self, stored: dict[str, Any]) -> None:
        self.disk.load(stored)
        self._pane_ids = None

    def note_written(self, written: dict[int, CatalogEntry], keep_from: float) -> None:
        """Record a checkpoint, and evict the unchanged panes before `keep_from`."""
        self.disk.entries.update(written)
        self.changed -= written.keys()
        super().remove({p for p in self.disk.entries.keys() - self.changed if p < keep_from})
        self._pane_ids = None

    def _on_damage(self, pane: int) -> None:
        self._pane_ids = None
        self._owner.lose(pane)


# Makes the store of one metric.
OpenStore: TypeAlias = Callable[[PaneOwner], PaneStore]
