"""A batch of events reduced to counts or hashed ids: all that a state, or a log, needs of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streambound.sampling.entries import Entries
from streambound.sampling.events import Cells
from streambound.state.keys import Key, key_from_json
from streambound.state.snapshot import Family

FAMILY = Family("digest", ("parts", "tally", "recent", "source", "enrols"))


class Part(NamedTuple):
    """The events of one pane. `newest` is the latest of their times."""

    pane: int
    keys: list[Key]
    batch: Cells | Entries
    events: int
    newest: int


@dataclass(frozen=True)
class Digest:
    """What `Monitor.prepare` makes of a batch. Only `to_bytes` and `from_bytes` are public."""

    parts: list[Part]
    tally: Counter[str] = field(default_factory=Counter)
    recent: list[int] = field(default_factory=list)
    source: str = ""
    enrols: bool = False

    @property
    def events(self) -> int:
        return 0 if self.enrols else sum(part.events for part in self.parts)

    def without(self, late: Callable[[Part], bool], cause: str = "late") -> Self:
        """The digest with these parts left out, and tallied under their cause."""
        tally = self.tally + Counter({cause: sum(p.events for p in self.parts if late(p))})
        return replace(self, parts=[part for part in self.parts if not late(part)], tally=tally)

    def to_bytes(self) -> bytes:
        parts = [{**part._asdict(), "batch": _narrowed(part.batch)} for part in self.parts]
        return FAMILY.pack({**vars(self), "parts": parts})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with FAMILY.unpacked(data) as state:
            parts = []
            for part in state["parts"]:
                kind = Entries if "hashes" in part["batch"] else Cells
                keys = list(map(key_from_json, part["keys"]))
                parts.append(
                    Part(**{**part, "keys": keys, "batch": kind(**_widened(part["batch"]))})
                )
            return cls(**{**state, "parts": parts, "tally": Counter(state["tally"])})


def cut_by_keys(batch: Any, ends: list[int]) -> Iterator[tuple[slice, Any]]:
    """Runs of a batch that is sorted by key, each with its keys up to one of `ends`, renumbered."""
    rows = np.searchsorted(batch.keys, [0, *ends]).tolist()
    for keys, run in zip(pairwise([0, *ends]), pairwise(rows), strict=True):
        codes, *rest = (column[slice(*run)] for column in batch)
        yield slice(*keys), batch._make([codes - keys[0], *rest])


def _narrowed(batch: Cells | Entries) -> dict[str, NDArray[Any]]:
    """Most of a batch is small numbers, and a log pays for every byte several times."""
    columns = batch._asdict()
    for name, column in columns.items():
        if column.dtype == np.int64 and len(column) and 0 <= column.min() <= column.max() < 2**16:
            columns[name] = column.astype(np.min_scalar_type(column.max()))
    return columns


def _widened(columns: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    return {name: c.astype(np.int64) if c.itemsize < 8 else c for name, c in columns.items()}
