"""Keys with their samples of events or of subscribers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Sample
from streambound.errors import require
from streambound.sampling.base import Rows, Sampler
from streambound.sampling.events import EventSampler
from streambound.state.counts import Memory
from streambound.state.keys import Key, KeyIndex, key_from_json
from streambound.support import Support

SamplerT = TypeVar("SamplerT", bound=Sampler)


class KeyedSamples(Generic[SamplerT]):
    """The `KeyedCounts` behind a `Bounder`, or behind one pane of a `Monitor`."""

    def __init__(self, make_sampler: Callable[[KeyIndex], SamplerT]) -> None:
        self.index, self.memory = KeyIndex(), Memory()
        self.sampler = make_sampler(self.index)

    def __len__(self) -> int:
        return len(self.index.keys)

    def check(self, keys: Sequence[Key], batch: Any) -> int:
        """Raise if the batch cannot be added; else return how many of its keys are new."""
        rows = self.index.find(keys)
        self.sampler.check(rows, batch)
        return int((rows < 0).sum())

    def add(self, keys: Sequence[Key], batch: Any) -> None:
        self.sampler.add(self._rows_for(keys), batch)

    def check_merge(self, other: KeyedSamples[SamplerT]) -> int:
        rows = self.index.find(other.index.keys)
        self.sampler.check_merge(rows, other.sampler)
        return int((rows < 0).sum())

    def merge(self, other: KeyedSamples[SamplerT]) -> None:
        self.sampler.merge(self._rows_for(other.index.keys), other.sampler)

    def seen(self, rows: Rows) -> NDArray[np.int64]:
        return self.sampler.seen(rows)

    def stamps(self, rows: Rows) -> NDArray[np.int64]:
        self.sampler.settle(rows)
        return self.sampler.stamps(rows)

    def sample(self, rows: Rows, target: str) -> Sample:
        self.sampler.settle(rows)
        counts = self.sampler.counts(rows, target)
        return Sample(
            counts, counts.sum(axis=1), self.sampler.complete(rows) & (target == "stream")
        )

    def peek(self, row: int, target: str) -> tuple[int, int, bool]:
        stamp, seen, complete = self.sampler.read(row)
        return stamp, seen, not (complete and target == "stream")

    def row_counts(self, row: int, target: str) -> list[int]:
        return self.sampler.row_counts(row, target)

    def dump(self) -> dict[str, Any]:
        return {"keys": self.index.keys, **self.sampler.dump(len(self))}

    def load(self, state: dict[str, Any]) -> None:
        keys = list(map(key_from_json, state["keys"]))
        self._rows_for(keys)
        require(len(self.index.rows) == len(keys), "a key is repeated")
        self.sampler.load(len(keys), state)

    def _rows_for(self, keys: Sequence[Key]) -> Rows:
        rows = self.index.find(keys)
        if len(new := np.flatnonzero(rows < 0)):
            self.sampler.reserve(len(self) + len(new))
            rows[new] = np.arange(len(self), len(self) + len(new))
            self.index.extend(list(map(keys.__getitem__, new.tolist())))
        return rows


def event_samples(support: Support, size: int | None, secret: bytes) -> KeyedSamples[EventSampler]:
    return KeyedSamples(
        lambda index: EventSampler(len(support), size, lambda row: secret + index.name(row)),
    )
