"""Reading and writing the panes that are kept on disk.

A pane is stored in pieces of about 4 KB, with each key in the piece that its hash picks. One key's
history can so be read without the other keys.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streambound.errors import SnapshotError, require
from streambound.query import Key
from streambound.state.counts import Dump
from streambound.state.keys import parts_of
from streambound.state.packed import PackedRows, Recoding
from streambound.state.snapshot import Family, narrowed

FAMILY = Family("piece", ("place", "keys", "arrays", "lengths", "words"))

# Gives the stored bytes of each pane and piece, or None where there are none.
ReadPieces = Callable[[Sequence[tuple[int, int]]], Iterable[bytes | None]]

_Found = TypeVar("_Found")

_PIECE_BYTES = 4096
# Panes are written and read so many pieces, and so many cells, at a time.
_PIECES_AT_ONCE, _CELLS_AT_ONCE = 256, 1 << 19


class DamageError(SnapshotError):
    """Stored panes were found damaged, and are now set aside. The same call may be made again."""


def retry_on_damage(action: Callable[[], _Found]) -> _Found:
    """Run an action, and run it again each time that it finds a pane damaged and sets it aside."""
    while True:
        with suppress(DamageError):
            return action()


class CatalogEntry(NamedTuple):
    """What is known of a stored pane without reading it.

    `stored_size` counts its 8-byte numbers, and `withheld` the keys that its release left out.
    """

    keys: int
    pieces: int
    stored_size: int
    withheld: int


def piece_of(key: Key, pieces: int) -> int:
    """Return which of a pane's pieces holds this key."""
    text = "\x1f".join(str(part or "") for part in parts_of(key))
    return zlib.crc32(text.encode()) % pieces


class DiskPanes:
    """Keeps the catalogue of the panes on disk, and turns panes into pieces and back.

    Attributes
    ----------
    read
        Gives the stored bytes of pieces.
    entries
        The catalogue.
    removed, to_set_aside
        Panes whose pieces the next checkpoint deletes, and those whose pieces it keeps apart.
    damaged
        Every pane that has been found damaged.
    """

    def __init__(self, read: ReadPieces, categories: int, on_damage: Callable[[int], None]) -> None:
        self.read, self._on_damage = read, on_damage
        self.entries: dict[int, CatalogEntry] = {}
        self.removed: set[int] = set()
        self.to_set_aside: set[int] = set()
        self.damaged: set[int] = set()
        self._unchecked: list[int] = []
        # Pieces number the categories in the order of their declaring, so none is ever rewritten.
        self._coding: Recoding | None = None
        self._categories = categories

    def recode(self, change: Recoding, categories: int) -> None:
        """Take note that the metric has gained values. No stored piece is rewritten."""
        stored = self._coding or Recoding(np.arange(self._categories), change.steps and 1.0)
        known = change.categories[stored.categories]
        codes = np.append(known, np.setdiff1d(np.arange(categories), known))
        self._coding = Recoding(codes, change.steps and change.steps * (stored.steps or 1))
        self._categories = categories

    def remove(self, pane: int) -> None:
        if self.entries.pop(pane, None):
            self.removed.add(pane)

    def entry_for(self, counts: Any) -> CatalogEntry:
        """Return the entry that a pane will have once it is written."""
        size = counts.stored_size()
        pieces = min(-(-(16 * len(counts) + 4 * size) // _PIECE_BYTES), len(counts))
        return CatalogEntry(len(counts), pieces, size, getattr(counts, "withheld", 0))

    def pieces(
        self, pane: int, counts: Any, entry: CatalogEntry, lock: AbstractContextManager[None]
    ) -> Iterator[tuple[int, int, bytes]]:
        """Encode a pane, and yield each piece with its pane and its number.

        The lock is held only while a few pieces' counts are copied.
        """
        keys, count = counts.index.keys, entry.pieces
        homes = np.fromiter((piece_of(key, count) for key in keys), np.int32, entry.keys)
        rows, ends = np.argsort(homes, kind="stable"), np.bincount(homes, minlength=count).cumsum()
        for some in self._piece_groups(entry):
            start = ends[some[0] - 1] if some[0] else 0
            with lock:
                dump = counts.dump(rows[start : ends[some[-1]]])
            runs = PackedRows.of(dump, self._categories, self._coding and self._coding.inverse())
            for piece, run in zip(some, runs.cut((ends[some] - start).tolist()), strict=True):
                arrays = {"lengths": narrowed(run.lengths), "words": narrowed(run.words)}
                about = {"place": [pane, piece, count], "arrays": run.lengths.shape[1]}
                yield pane, piece, FAMILY.pack({**about, "keys": run.keys, **arrays})

    def dumps(self, pane: int, *, whole: bool = False) -> Iterator[Dump]:
        """Read a pane, a few keys at a time to save memory, or with `whole` all at once."""
        entry = self.entries[pane]
        groups = [range(entry.pieces)] if whole else self._piece_groups(entry)
        for some in groups:
            if runs := self._read_pieces([(pane, piece) for piece in some]):
                yield PackedRows.concatenated(runs).dump(self._categories, self._coding)

    def stacked(self, panes: list[int], keys: list[Key] | None) -> tuple[Dump, list[int]]:
        """Read these keys, or all, of several panes as one dump. Also return each row's pane."""
        wanted = [
            (pane, piece)
            for pane, count in ((pane, self.entries[pane].pieces) for pane in panes)
            for piece in (
                range(count) if keys is None else {piece_of(k, count) for k in keys if count}
            )
        ]
        as_stored = [list(key) if isinstance(key, tuple) else key for key in keys or ()]
        parts, owners = [], []
        for (pane, _), runs in zip(wanted, self._read_pieces(wanted), strict=True):
            rows = [runs.keys.index(key) for key in as_stored if key in runs.keys]
            picked = [runs] if keys is None else [runs.cut([row, row + 1])[1] for row in rows]
            parts += picked
            owners += [pane] * sum(len(part.keys) for part in picked)
        if not owners:
            return {}, []
        return PackedRows.concatenated(parts).dump(self._categories, self._coding), owners

    def scrub(self, wanted: Callable[[int], bool]) -> None:
        """Read a little more of what was stored before this start, to find damage early."""
        budget = _PIECES_AT_ONCE
        while self._unchecked and budget > 0:
            if wanted(pane := self._unchecked.pop()):
                budget -= (entry := self.entries[pane]).pieces
                with suppress(DamageError):
                    for some in self._piece_groups(entry):
                        self._read_pieces([(pane, piece) for piece in some])

    def dump(self, written: dict[int, CatalogEntry]) -> dict[str, Any]:
        entries = self.entries | written
        panes = sorted(entries)
        return {
            "entries": np.array([(pane, *entries[pane]) for pane in panes], np.int64),
            "damaged": sorted(self.damaged),
            "to_set_aside": sorted(self.to_set_aside),
            "coding": self._coding and [self._coding.categories.tolist(), self._coding.steps],
        }

    def load(self, state: dict[str, Any]) -> None:
        rows = state["entries"].reshape(-1, 1 + len(CatalogEntry._fields)).tolist()
        self.entries = {pane: CatalogEntry(*entry) for pane, *entry in rows}
        self.damaged, self.to_set_aside = set(state["damaged"]), set(state["to_set_aside"])
        self._unchecked = sorted(self.entries)
        if state["coding"]:
            self._coding = Recoding(np.array(state["coding"][0], np.int64), state["coding"][1])

    def _piece_groups(self, entry: CatalogEntry) -> Iterator[range]:
        """Split a pane's pieces into groups that are small enough to handle at once."""
        cells = entry.keys * self._categories + entry.stored_size
        step = min(max(_CELLS_AT_ONCE * entry.pieces // max(cells, 1), 1), _PIECES_AT_ONCE)
        return (range(at, min(at + step, entry.pieces)) for at in range(0, entry.pieces, step))

    def _read_pieces(self, wanted: list[tuple[int, int]]) -> list[PackedRows]:
        """Read these pieces. A pane with a damaged piece is set aside, and `DamageError` raised."""
        found, damaged = [], set()
        for (pane, piece), data in zip(wanted, self.read(wanted), strict=True):
            try:
                with FAMILY.unpacked(data or b"") as stored:
                    require(
                        stored["place"] == [pane, piece, self.entries[pane].pieces], "misplaced"
                    )
                    lengths = stored["lengths"].reshape(-1, stored["arrays"])
                    found.append(PackedRows(stored["keys"], lengths, stored["words"]))
            except SnapshotError:
                damaged.add(pane)
        for pane in damaged:
            del self.entries[pane]
            self.damaged.add(pane)
            self.to_set_aside.add(pane)
            self._on_damage(pane)
        if damaged:
            raise DamageError("part of the stored data is damaged; restore a backup")
        return found
