"""Panes that are kept on disk, in pieces so small that one key can be read without the rest."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streambound.errors import SnapshotError, require
from streambound.query import Key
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
    """Call again for as long as each call sets more panes aside."""
    while True:
        with suppress(DamageError):
            return action()


class CatalogEntry(NamedTuple):
    """What is known of a stored pane without reading it. `words` counts its numbers."""

    keys: int
    pieces: int
    words: int
    withheld: int


def piece_of(key: Key, pieces: int) -> int:
    text = (
        "\x1f".join(str(part or "") for part in key) if isinstance(key, tuple) else str(key or "")
    )
    return zlib.crc32(text.encode()) % pieces


class DiskPanes:
    """The catalogue of the stored panes. What is in memory too is for `Panes` to know.

    Attributes
    ----------
    removed, to_set_aside
        Panes whose pieces the next checkpoint deletes, and those whose pieces it keeps apart.
    damaged
        Every pane that has been found damaged.
    """

    def __init__(self, read: ReadPieces, categories: int, on_damage: Callable[[int], None]) -> None:
        self._read, self._on_damage = read, on_damage
        self.entries: dict[int, CatalogEntry] = {}
        self.removed: set[int] = set()
        self.to_set_aside: set[int] = set()
        self.damaged: set[int] = set()
        self._unchecked: list[int] = []
        # Pieces number the categories in the order of their declaring, so none is ever rewritten.
        self._coding: Recoding | None = None
        self._categories = categories

    def recode(self, change: Recoding, categories: int) -> None:
        stored = self._coding or Recoding(np.arange(self._categories), change.steps and 1.0)
        known = change.categories[stored.categories]
        codes = np.append(known, np.setdiff1d(np.arange(categories), known))
        self._coding = Recoding(codes, change.steps and change.steps * (stored.steps or 1))
        self._categories = categories

    def remove(self, pane: int) -> None:
        if self.entries.pop(pane, None):
            self.removed.add(pane)

    def entry_for(self, held: Any) -> CatalogEntry:
        words = held.stored_size()
        pieces = min(-(-(16 * len(held) + 4 * words) // _PIECE_BYTES), len(held))
        return CatalogEntry(len(held), pieces, words, getattr(held, "withheld", 0))

    def pieces(
        self, pane: int, held: Any, entry: CatalogEntry, turn: AbstractContextManager[None]
    ) -> Iterator[tuple[int, int, bytes]]:
        """Each piece with its pane and number. `held` is touched only briefly, in a `turn`."""
        keys, count = held.index.keys, entry.pieces
        homes = np.fromiter((piece_of(key, count) for key in keys), np.int32, entry.keys)
        rows, ends = np.argsort(homes, kind="stable"), np.bincount(homes, minlength=count).cumsum()
        for some in self._in_turns(entry):
            start = ends[some[0] - 1] if some[0] else 0
            with turn:
                dump = held.dump(rows[start : ends[some[-1]]])
            runs = PackedRows.of(dump, self._categories, self._coding and self._coding.inverse())
            for piece, run in zip(some, runs.cut((ends[some] - start).tolist()), strict=True):
                arrays = {"lengths": narrowed(run.lengths), "words": narrowed(run.words)}
                about = {"place": [pane, piece, count], "arrays": run.lengths.shape[1]}
                yield pane, piece, FAMILY.pack({**about, "keys": run.keys, **arrays})

    def dumps(self, pane: int, *, whole: bool = False) -> Iterator[dict[str, Any]]:
        """A pane as the dumps of some of its keys after others, or of them all."""
        entry = self.entries[pane]
        for some in [range(entry.pieces)] if whole else self._in_turns(entry):
            if runs := self._runs([(pane, piece) for piece in some]):
                yield PackedRows.concatenated(runs).dump(self._categories, self._coding)

    def stacked(self, panes: list[int], keys: list[Key] | None) -> tuple[dict[str, Any], list[int]]:
        """One dump of these keys, or of all, in each pane in turn; and each row's pane."""
        wanted = [
            (pane, piece)
            for pane, count in ((pane, self.entries[pane].pieces) for pane in panes)
            for piece in (
                range(count) if keys is None else {piece_of(k, count) for k in keys if count}
            )
        ]
        as_stored = [list(key) if isinstance(key, tuple) else key for key in keys or ()]
        parts, owners = [], []
        for (pane, _), runs in zip(wanted, self._runs(wanted), strict=True):
            rows = [runs.keys.index(key) for key in as_stored if key in runs.keys]
            picked = [runs] if keys is None else [runs.cut([row, row + 1])[1] for row in rows]
            parts += picked
            owners += [pane] * sum(len(part.keys) for part in picked)
        return PackedRows.concatenated(parts).dump(
            self._categories, self._coding
        ) if owners else {}, owners

    def check_some(self, wanted: Callable[[int], bool]) -> None:
        """Read a little more of what was stored before this start, to find damage early."""
        budget = _PIECES_AT_ONCE
        while self._unchecked and budget > 0:
            if wanted(pane := self._unchecked.pop()):
                budget -= (entry := self.entries[pane]).pieces
                with suppress(DamageError):
                    for some in self._in_turns(entry):
                        self._runs([(pane, piece) for piece in some])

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

    def _in_turns(self, entry: CatalogEntry) -> Iterator[range]:
        cells = entry.keys * self._categories + entry.words
        step = min(max(_CELLS_AT_ONCE * entry.pieces // max(cells, 1), 1), _PIECES_AT_ONCE)
        return (range(at, min(at + step, entry.pieces)) for at in range(0, entry.pieces, step))

    def _runs(self, wanted: list[tuple[int, int]]) -> list[PackedRows]:
        found, damaged = [], set()
        for (pane, piece), data in zip(wanted, self._read(wanted), strict=True):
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
