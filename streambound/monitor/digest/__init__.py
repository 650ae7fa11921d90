"""The digest: a batch of events reduced to counts or hashed ids, grouped by pane.

It is all that the engine needs to count the batch, and is what the service logs and Spark shuffles.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress, pairwise
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

from streambound.conditions import Condition
from streambound.errors import StreamboundError
from streambound.monitor.digest.extents import Extent
from streambound.monitor.digest.findings import NOTHING_FOUND, Findings
from streambound.query import Key
from streambound.sampling.entries import Entries
from streambound.sampling.events import Cells
from streambound.sampling.histograms import RangeCells
from streambound.state.keyed import SampleFactory
from streambound.state.keys import key_from_json
from streambound.state.packed import Recoding
from streambound.state.snapshot import Family, Tree, narrowed


def _from_version_1(state: Tree) -> None:
    state.update(amends=None, day_first=None)


def _from_version_2(state: Tree) -> None:
    """Add the extents, using each pane's newest time, which is all that version 2 stored."""
    parts = (part for part in state["parts"] if "hashes" in part["batch"])
    state["extents"] = [[p["pane"], p["newest"], p["newest"], p["events"]] for p in parts]


def _from_version_3(state: Tree) -> None:
    """Version 3 differs only in that it cannot hold the cells of a range."""


FAMILY = Family(
    "digest",
    ("parts", "tally", "recent", "source", "enrols", "amends", "day_first", "extents"),
    upgrades=(_from_version_1, _from_version_2, _from_version_3),
)


_BATCH_BY_FIELDS: dict[frozenset[str], Any] = {
    frozenset(kind._fields): kind for kind in (Cells, RangeCells, Entries)
}


class Part(NamedTuple):
    """The reduced events of one pane.

    Attributes
    ----------
    batch
        Counts of events, cells of a range, or entries of subscribers. Its key codes are positions
        in `keys`.
    events, newest
        The number of events, and the latest of their times.
    by_key
        The number of events of each key. It is not stored.
    """

    pane: int
    keys: list[Key]
    batch: Cells | RangeCells | Entries
    events: int
    newest: int
    by_key: NDArray[np.int64] | None = None

    def only(self, kept: NDArray[np.bool_]) -> Part:
        """Return the part with only the keys that the mask keeps."""
        columns: list[Any] = list(self.batch)
        codes, *rest = (column[kept[self.batch.keys]] for column in columns)
        batch = type(self.batch)._make([kept.cumsum()[codes] - 1, *rest])
        keys = list(compress(self.keys, kept))
        by_key = np.asarray(self.by_key)[kept]
        return Part(self.pane, keys, batch, int(by_key.sum()), self.newest, by_key)


@dataclass(frozen=True)
class Digest:
    """A checked and reduced batch of events, as `Monitor.prepare` returns it.

    Only `to_bytes` and `from_bytes` are public. The attributes from `notes` to `findings` below are
    not stored.

    Attributes
    ----------
    tally
        The number of events that were skipped or altered, by cause.
    recent
        The times of the batch's last events, for the watermark.
    source, enrols
        The name of the batch's source, and whether the batch is a roster.
    amends
        The panes before this one had already closed when the batch was counted into them.
    day_first
        The order of day and month that the batch was read in, if it had such dates.
    extents
        For subscribers in windows, the times of the events in the first and last few panes.
    notes
        Warnings for the sender of the batch.
    maker
        The factory whose categories the batch uses.
    unmet
        The conditions that none of the events met.
    findings
        What the diagnostics need to know of the batch.
    """

    parts: list[Part]
    tally: Counter[str] = field(default_factory=Counter)
    recent: list[int] = field(default_factory=list)
    source: str = ""
    enrols: bool = False
    amends: int | None = None
    day_first: bool | None = None
    notes: tuple[str, ...] = ()
    maker: SampleFactory | None = None
    unmet: dict[Condition, set[str]] | None = None
    extents: tuple[Extent, ...] = ()
    findings: Findings = NOTHING_FOUND

    @property
    def events(self) -> int:
        return 0 if self.enrols else sum(part.events for part in self.parts)

    def without(self, left_out: Callable[[Part], bool], cause: str = "late") -> Self:
        """Return the digest without the parts that `left_out` picks, tallied under `cause`."""
        parts = [part for part in self.parts if not left_out(part)]
        if len(parts) == len(self.parts):
            return self
        events = sum(part.events for part in self.parts) - sum(part.events for part in parts)
        gone = {part.pane for part in self.parts} - {part.pane for part in parts}
        extents = tuple(extent for extent in self.extents if extent.pane not in gone)
        tally = self.tally + Counter({cause: events})
        return replace(self, parts=parts, tally=tally, extents=extents)

    def noting(self, note: str) -> Self:
        """Return the digest with one more note."""
        return replace(self, notes=(*self.notes, note))

    def under(self, factory: SampleFactory) -> Self:
        """Return the digest in this factory's categories.

        They differ if the metric has gained values since the digest was prepared.
        """
        recoding = self.maker.recoding_to(factory) if self.maker else None
        if not recoding:
            return self
        if factory.support.is_range:
            if self.tally["capped"]:
                message = "the range was widened after this batch was capped; send it again"
                raise StreamboundError(message, code="replaced")
            return replace(self, maker=factory)
        batches = (
            part.batch._replace(categories=recoding.categories[part.batch.categories])
            if isinstance(part.batch, Cells)
            else _recoded_entries(cast(Entries, part.batch), recoding)
            for part in self.parts
        )
        parts = [
            part._replace(batch=batch) for part, batch in zip(self.parts, batches, strict=True)
        ]
        return replace(self, parts=parts, maker=factory)

    def to_bytes(self) -> bytes:
        parts: list[dict[str, Any]] = [
            dict(zip(Part._fields[:-1], part, strict=False)) for part in self.parts
        ]
        for part in parts:
            part["batch"] = {
                name: narrowed(array) for name, array in part["batch"]._asdict().items()
            }
        state = {name: getattr(self, name) for name in FAMILY.fields} | {"parts": parts}
        return FAMILY.pack(state, plain=self.source.isascii())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with FAMILY.unpacked(data) as state:
            parts = []
            for part in state["parts"]:
                kind = _BATCH_BY_FIELDS[frozenset(part["batch"])]
                keys = list(map(key_from_json, part["keys"]))
                parts.append(
                    Part(**{**part, "keys": keys, "batch": kind(**_widened(part["batch"]))})
                )
            extents = tuple(Extent(*stored) for stored in state["extents"])
            state |= {"parts": parts, "tally": Counter(state["tally"]), "extents": extents}
            return cls(**state)


def cut_by_keys(batch: Any, ends: list[int]) -> Iterator[tuple[slice, Any]]:
    """Split a batch that is sorted by key, at the key codes in `ends`.

    Yield each slice of the keys with its rows of the batch, whose key codes start again at 0.
    """
    rows = np.searchsorted(batch.keys, [0, *ends]).tolist()
    for keys, run in zip(pairwise([0, *ends]), pairwise(rows), strict=True):
        codes, *rest = (column[slice(*run)] for column in batch)
        yield slice(*keys), batch._make([codes - keys[0], *rest])


def _recoded_entries(entries: Entries, recoding: Recoding) -> Entries:
    return entries._replace(figures=recoding.figures(entries.figures))


def _widened(columns: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Undo `narrowed`."""
    return {name: c.astype(np.int64) if c.itemsize < 8 else c for name, c in columns.items()}
