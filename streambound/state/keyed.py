"""Keys with their samples of events or of subscribers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Sample
from streambound.errors import require
from streambound.query import Key
from streambound.sampling.base import Rows, Sampler
from streambound.sampling.events import EventSampler
from streambound.sampling.subscribers import SubscriberSampler
from streambound.state.counts import ResultCache
from streambound.state.keys import KeyIndex, key_from_json
from streambound.state.packed import PackedRows, Recoding
from streambound.state.subscriber_values import SubscriberValues
from streambound.support import Support
from streambound.support.growth import places
from streambound.support.observed import Matcher

SamplerT = TypeVar("SamplerT", bound=Sampler)


class KeyedSamples(Generic[SamplerT]):
    """The `KeyedCounts` behind a `Bounder`, or behind one pane of a `Monitor`."""

    def __init__(self, make_sampler: Callable[[KeyIndex], SamplerT]) -> None:
        self.index, self.cache = KeyIndex(), ResultCache()
        self.sampler = make_sampler(self.index)
        # The keys that were last checked, if all were held, and their rows.
        self._checked: tuple[Sequence[Key], Rows] | None = None

    def __len__(self) -> int:
        return len(self.index.keys)

    def check(self, keys: Sequence[Key], batch: Any) -> int:
        """Raise if the batch cannot be added; else return how many of its keys are new."""
        rows = self.index.find(keys)
        self.sampler.check(rows, batch)
        new = int((rows < 0).sum())
        self._checked = None if new else (keys, rows)
        return new

    def add(self, keys: Sequence[Key], batch: Any) -> None:
        checked, self._checked = self._checked, None
        self.sampler.add(
            checked[1] if checked and checked[0] is keys else self._rows_for(keys), batch
        )

    def check_merge(self, other: KeyedSamples[SamplerT]) -> int:
        rows = self.index.find(other.index.keys)
        self.sampler.check_merge(rows, other.sampler)
        return int((rows < 0).sum())

    def merge(self, other: KeyedSamples[SamplerT], rows: Rows | None = None) -> None:
        keys = other.index.keys if rows is None else [other.index.keys[at] for at in rows.tolist()]
        theirs = np.arange(len(keys)) if rows is None else rows
        self.sampler.merge(self._rows_for(keys), other.sampler, theirs)

    def stored_size(self) -> int:
        return self.sampler.stored_size()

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

    def dump(self, rows: Rows | None = None) -> dict[str, Any]:
        keys = self.index.keys if rows is None else [self.index.keys[at] for at in rows.tolist()]
        return {"keys": keys, **self.sampler.dump(slice(len(self)) if rows is None else rows)}

    def load(self, state: dict[str, Any], *, repeats: bool = False) -> None:
        """With `repeats`, a key may have several rows, and can be found only by those."""
        keys = list(map(key_from_json, state["keys"]))
        self.sampler.reserve(len(keys))
        self.index.extend(keys)
        require(repeats or len(self.index.rows) == len(keys), "a key is repeated")
        self.sampler.load(len(keys), state)

    def _rows_for(self, keys: Sequence[Key]) -> Rows:
        rows = self.index.find(keys)
        if len(new := np.flatnonzero(rows < 0)):
            self.sampler.reserve(len(self) + len(new))
            rows[new] = np.arange(len(self), len(self) + len(new))
            self.index.extend(list(map(keys.__getitem__, new.tolist())))
        return rows


class SampleFactory:
    """Makes the samples of one declaration: of events, or with `figures` of subscribers."""

    def __init__(
        self,
        support: Support,
        size: int | None,
        aggregate: str | None = None,
        *,
        timed: bool = False,
    ) -> None:
        self.support, self._size, self._aggregate, self._timed = support, size, aggregate, timed
        self.figures = SubscriberValues(aggregate, Matcher(support)) if aggregate else None
        self.cells_per_key = 1 if aggregate else len(support)

    def __reduce__(self) -> tuple[Any, ...]:
        """A digest holds one, and an engine may pickle a digest."""
        return partial(SampleFactory, timed=self._timed), (
            self.support,
            self._size,
            self._aggregate,
        )

    def blank(self, secret: bytes) -> KeyedSamples[Any]:
        return self._made(lambda _: secret)

    def stacked(self, secret_of: Callable[[int], bytes], dump: dict[str, Any]) -> KeyedSamples[Any]:
        """Rows from several panes, each of which draws as it would in its own."""
        (samples := self._made(secret_of)).load(dump, repeats=True)
        return samples

    def assembled(
        self, secret: bytes, dumps: Iterable[dict[str, Any]], keys: int, stored_size: int
    ) -> KeyedSamples[Any]:
        """The samples whose keys were dumped some at a time, in little more than their own room."""
        (whole := self.blank(secret)).sampler.reserve(keys, stored_size)
        for dump in dumps:
            part = self.blank(secret) if len(whole) else whole
            part.load(dump)
            if part is not whole:
                whole.merge(part)
            whole.sampler.settle(np.zeros(0, np.int64))
        return whole

    def capped(self, samples: Any) -> int:
        """How many sampled subscribers' figures were moved onto an end."""
        figures = samples.sampler.sample(np.arange(len(samples))).figures
        return int(self.figures.place(figures).capped.sum()) if self.figures else 0

    def recoding_to(self, other: SampleFactory) -> Recoding | None:
        """None if the two have the same categories."""
        if len(self.support) == len(other.support):
            return None
        ours, theirs = self.figures, other.figures
        steps = round(ours.step / theirs.step) if ours and theirs and ours.aggregate.adds else None
        return Recoding(places(self.support, other.support), steps)

    def recoded(
        self, samples: KeyedSamples[Any], old: SampleFactory, secret: bytes
    ) -> KeyedSamples[Any]:
        runs = PackedRows.of(samples.dump(), len(old.support), old.recoding_to(self))
        (fresh := self.blank(secret)).load(runs.dump(len(self.support), None))
        return fresh

    def _made(self, secret_of: Callable[[int], bytes]) -> KeyedSamples[Any]:
        categories, size = len(self.support), self._size
        if (figures := self.figures) is None:
            return KeyedSamples(
                lambda index: EventSampler(
                    categories, size, lambda row: secret_of(row) + index.name(row)
                )
            )
        sampler = SubscriberSampler(
            categories,
            size,
            figures.aggregate,
            lambda found: figures.place(found).categories,
            by_arrival=not self._timed,
        )
        return KeyedSamples(lambda _: sampler)


# Earlier releases pickled the factory under this name.
Maker = SampleFactory
