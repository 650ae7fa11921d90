"""The samples of many keys, of events or of subscribers, and the factory that creates them."""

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
from streambound.sampling.histograms import HistogramSampler, RangeCells, cells_of
from streambound.sampling.subscribers import SubscriberSampler
from streambound.state.counts import Dump, ResultCache, histograms_of
from streambound.state.keys import KeyIndex, key_from_json
from streambound.state.packed import PackedRows, Recoding
from streambound.state.subscriber_values import subscriber_values_of
from streambound.support import Support
from streambound.support.growth import places
from streambound.support.observed import Matcher

SamplerT = TypeVar("SamplerT", bound=Sampler)


class KeyedSamples(Generic[SamplerT]):
    """Holds a sample for each key. A `Bounder` has one, and a `Monitor` has one for each pane.

    It implements `KeyedCounts`. `index` gives each key a row, and `sampler` holds the sample of
    each row.
    """

    def __init__(self, make_sampler: Callable[[KeyIndex], SamplerT]) -> None:
        self.index = KeyIndex()
        self.cache = ResultCache()
        self.sampler = make_sampler(self.index)
        # The keys of the last `check` and their rows, if none was new. It saves `add` a look-up.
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
        """Add a reduced batch, whose key codes are positions in `keys`."""
        checked = self._checked
        self._checked = None
        rows = checked[1] if checked and checked[0] is keys else self._rows_for(keys)
        self.sampler.add(rows, batch)

    def check_merge(self, other: KeyedSamples[SamplerT]) -> int:
        """Raise if `other` cannot be merged in; else return how many of its keys are new."""
        rows = self.index.find(other.index.keys)
        self.sampler.check_merge(rows, other.sampler)
        return int((rows < 0).sum())

    def merge(self, other: KeyedSamples[SamplerT], rows: Rows | None = None) -> None:
        """Merge in the samples of `other`, or only those in the given rows of it."""
        keys = other.index.keys if rows is None else [other.index.keys[at] for at in rows.tolist()]
        theirs = np.arange(len(keys)) if rows is None else rows
        self.sampler.merge(self._rows_for(keys), other.sampler, theirs)

    def stored_size(self) -> int:
        """Return about how many numbers a dump would hold."""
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

    def dump(self, rows: Rows | None = None) -> Dump:
        """Return the stored form of these rows, or of all rows."""
        keys = self.index.keys if rows is None else [self.index.keys[at] for at in rows.tolist()]
        return {"keys": keys, **self.sampler.dump(slice(len(self)) if rows is None else rows)}

    def load(self, state: Dump, *, repeats: bool = False) -> None:
        """Fill this empty object from a dump.

        With `repeats`, a key may have several rows. Such rows must then be read by number, and not
        by key.
        """
        keys = list(map(key_from_json, state["keys"]))
        self.sampler.reserve(len(keys))
        self.index.extend(keys)
        require(repeats or len(self.index.rows) == len(keys), "a key is repeated")
        self.sampler.load(len(keys), state)

    def _rows_for(self, keys: Sequence[Key]) -> Rows:
        """Return each key's row, adding rows for new keys."""
        rows = self.index.find(keys)
        new = np.flatnonzero(rows < 0)
        if len(new):
            self.sampler.reserve(len(self) + len(new))
            rows[new] = np.arange(len(self), len(self) + len(new))
            self.index.extend(list(map(keys.__getitem__, new.tolist())))
        return rows


class RangeSamples(KeyedSamples[SamplerT]):
    """The samples of a range. `cells` gives the cells of some rows of the sampler, for a target."""

    def __init__(self, sampler: SamplerT, cells: Callable[[Rows, str], RangeCells]) -> None:
        super().__init__(lambda _: sampler)
        self._cells = cells

    def sample(self, rows: Rows, target: str) -> Sample:
        cells = self._cells(rows, target)
        n = np.bincount(cells.keys, cells.counts, len(rows)).astype(np.int64)
        whole = self.sampler.complete(rows) & (target == "stream")
        return Sample(n[:, None], n, whole, histograms=histograms_of(cells, len(rows)))


class SampleFactory:
    """Creates the `KeyedSamples` of one metric.

    They sample subscribers if there is an `aggregate`, and events otherwise. A `size` of None
    counts everything. `timed` says that a subscriber's events are ordered by their times, and not
    by arrival.
    """

    def __init__(
        self,
        support: Support,
        size: int | None,
        aggregate: str | None = None,
        *,
        timed: bool = False,
    ) -> None:
        self.support = support
        self._size = size
        self._aggregate = aggregate
        self._timed = timed
        self.subscriber_values = (
            subscriber_values_of(aggregate, Matcher(support)) if aggregate else None
        )
        self.cells_per_key = 1 if aggregate else len(support)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the settings. A digest holds a factory, and digests may be pickled."""
        arguments = (self.support, self._size, self._aggregate)
        return partial(SampleFactory, timed=self._timed), arguments

    def blank(self, secret: bytes) -> KeyedSamples[Any]:
        """Return empty samples. `secret` seeds the random draws of a sample of events."""
        return self._create(lambda _: secret)

    def stacked(self, secret_of: Callable[[int], bytes], dump: Dump) -> KeyedSamples[Any]:
        """Load a dump whose rows come from several panes.

        `secret_of` gives the secret of a row's own pane, so that the row draws the same random
        numbers as it would there.
        """
        samples = self._create(secret_of)
        samples.load(dump, repeats=True)
        return samples

    def assembled(
        self, secret: bytes, dumps: Iterable[Dump], keys: int, stored_size: int
    ) -> KeyedSamples[Any]:
        """Load samples from several dumps, each of which has some of the keys.

        Room for the whole is reserved first, so this needs little more memory than the result.
        """
        whole = self.blank(secret)
        whole.sampler.reserve(keys, stored_size)
        for dump in dumps:
            part = self.blank(secret) if len(whole) else whole
            part.load(dump)
            if part is not whole:
                whole.merge(part)
            whole.sampler.settle(np.zeros(0, np.int64))
        return whole

    def capped(self, samples: Any, rows: Rows | None = None) -> int:
        """Count the sampled subscribers whose value was capped to the declared range."""
        values = samples.sampler.sample(np.arange(len(samples)) if rows is None else rows).figures
        return (
            int(self.subscriber_values.place(values).capped.sum()) if self.subscriber_values else 0
        )

    def recoding_to(self, other: SampleFactory) -> Recoding | None:
        """Return how these categories map to those of `other`, or None if they are the same."""
        if self.support.is_range and self.support != other.support:
            return Recoding(np.zeros(1, np.int64), steps=1.0)  # What is stored stays as it is.
        if len(self.support) == len(other.support):
            return None
        ours, theirs = self.subscriber_values, other.subscriber_values
        steps = round(ours.step / theirs.step) if ours and theirs and ours.aggregate.adds else None
        return Recoding(places(self.support, other.support), steps)

    def recoded(
        self, samples: KeyedSamples[Any], old: SampleFactory, secret: bytes
    ) -> KeyedSamples[Any]:
        """Return a copy of samples that `old` created, in this factory's categories."""
        packed = PackedRows.of(samples.dump(), len(old.support), old.recoding_to(self))
        recoded = self.blank(secret)
        recoded.load(packed.dump(len(self.support), None))
        return recoded

    def _create(self, secret_of: Callable[[int], bytes]) -> KeyedSamples[Any]:
        categories = len(self.support)
        size = self._size
        subscriber_values = self.subscriber_values
        if subscriber_values is None and self.support.is_range:
            histograms = HistogramSampler(self.support.extremes)
            return RangeSamples(histograms, lambda rows, _: histograms.cells(rows))
        if subscriber_values is None:
            return KeyedSamples(
                lambda index: EventSampler(
                    categories, size, lambda row: secret_of(row) + index.name(row)
                )
            )
        sampler = SubscriberSampler(
            categories,
            size,
            subscriber_values.aggregate,
            lambda values: subscriber_values.place(values).categories,
            by_arrival=not self._timed,
        )
        if not self.support.is_range:
            return KeyedSamples(lambda _: sampler)

        def cells(rows: Rows, target: str) -> RangeCells:
            members, weights = sampler.weighted(rows, target)
            numbers, _ = subscriber_values.numbers(members.figures)
            return cells_of(members.keys, numbers, weights.astype(np.int64))

        return RangeSamples(sampler, cells)


# Earlier releases pickled the factory under this name.
Maker = SampleFactory
