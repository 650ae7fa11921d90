"""Per-key samples of an event stream, with an interval for each key's mean on demand."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from dataclasses import asdict
from itertools import repeat
from operator import length_hint
from typing import Any, Self, Unpack

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound import snapshot
from streambound.bounds import Rule, inversion_cache_info
from streambound.columns import as_column, item
from streambound.errors import EventError, InputError, require, show
from streambound.keys import DEFAULT_MAX_KEYS, Key, check_key, check_room, factorize_keys
from streambound.merging import check_distinct, check_same_settings
from streambound.query import (
    DEFAULT_SIZE,
    Bound,
    CacheInfo,
    Options,
    Query,
    Size,
    slots_of,
    whole_number,
)
from streambound.samples import event_samples
from streambound.sampling.events import check_events, count_cells, used_keys
from streambound.sampling.randomness import SECRET_BYTES, Seed, secret_from
from streambound.support.declared import Support, SupportLike, dump_support, load_support
from streambound.support.observed import Matcher

_ONE = 1
_COUNTDOWN = sys.maxsize
_MOST_RECENT_CELLS = 32_768


class Bounder:
    """Keeps a sample for each key, and bounds each key's mean at any sample size.

    An interval misses its mean with chance at most `delta`. A `Bounder` is not thread-safe,
    reads included: guard it with a lock, or give each thread its own and `merge` them.

    Parameters
    ----------
    values
        Every possible value: numbers, a mapping from label to number, or a `Support`.
    size
        Reservoir slots per key, or ``"exact"`` to count everything.
    target
        ``"process"`` bounds the mean of the distribution behind independent events.
        ``"stream"`` bounds the mean of the events seen, and assumes nothing.
    method, delta, side, clusters, failures
        As in `mean_bounds`. These and `target` are defaults, which any read may change.
    seed
        The same seed, input and calls give the same result.
    max_keys
        Further keys are refused.

    Examples
    --------
    >>> bounder = Bounder({"free": 0, "basic": 9.99, "pro": 24.99})
    >>> bounder.update_many(["search"] * 3, ["free", "basic", "pro"], counts=[60, 30, 9])
    >>> bounder.update("search", "pro")
    >>> bound = bounder.get("search")
    >>> bound.n, round(bound.low, 2), round(bound.high, 2)
    (100, 3.56, 7.98)
    """

    def __init__(
        self,
        values: SupportLike,
        size: Size = DEFAULT_SIZE,
        *,
        target: str = "process",
        method: str = "nest",
        delta: float = 0.05,
        side: str = "both",
        clusters: int | None = None,
        failures: int | None = None,
        seed: Seed = None,
        max_keys: int = DEFAULT_MAX_KEYS,
    ) -> None:
        support, rule = Support.of(values), Rule(method, delta, side, clusters, failures)
        self._slots = slots_of(size)
        self._query = Query(rule, target, support, "a reservoir" if self._slots else None)
        self._max_keys = whole_number("max_keys", max_keys, 1)
        self._matcher = Matcher(support)
        # Single events are tallied here by key and value, which is far quicker than an array.
        # Each tally is an iterator that counts down in C, with no new int for each event.
        self._recent: dict[Key, dict[Any, Iterator[None]]] = {}
        self._categories: dict[Any, int] = {}
        self._recent_cells = 0
        self._start(secret_from(seed))

    def _start(self, secret: bytes) -> None:
        self._secret = secret
        self._samples = event_samples(self.support, self._slots, secret)

    @property
    def support(self) -> Support:
        return self._query.support

    @property
    def size(self) -> Size:
        return self._slots or "exact"

    def keys(self) -> list[Key]:
        """The keys seen, in the order of the rows of `table`."""
        return list(self._samples.index.keys)

    def __iter__(self) -> Iterator[Key]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self._samples)

    def __contains__(self, key: Key) -> bool:
        return check_key(key) in self._samples.index.rows

    def __repr__(self) -> str:
        return f"<Bounder of {len(self):,} keys, size={self.size!r}, values {self.support}>"

    def update(self, key: Key, value: Any, count: int = 1) -> None:
        """Add `count` events of one value.

        `value` may be a function of no arguments. It is called only if the event enters the
        sample, which past the first `size` events is about ``size * ln(seen / size)`` times.
        """
        if count is _ONE:
            try:
                return next(self._recent[key][value])
            except (KeyError, TypeError):
                pass
        return self._update_checked(key, value, count)

    def update_many(self, keys: Any, categories: Any, counts: Any = None) -> None:
        """Add an event for each row, or ``counts[i]`` events: all of them, or none.

        Each argument is a list, or a numpy, Arrow, pandas or polars column. Keys of several
        parts are a list of tuples, or a data frame with a column for each part.
        """
        distinct, key_codes = factorize_keys(keys)
        values = as_column(categories, "categories")
        if len(values) != len(key_codes):
            raise InputError(
                f"got {len(key_codes):,} keys and {len(values):,} values; give one of each"
            )
        found = self._matcher.categories(values).categories
        if found.min(initial=0) < 0:
            position = int(np.argmax(found < 0))
            reason = self._matcher.explain(item(values, position), found[position])
            raise EventError(reason, position)
        weights = None if counts is None else _checked_counts(counts, len(values))
        cells = count_cells(key_codes, len(distinct), found, len(self.support), weights)
        distinct, cells = used_keys(distinct, cells)
        self._flush()
        check_room(len(self), self._samples.check(distinct, cells), self._max_keys)
        self._samples.add(distinct, cells)

    def get(self, key: Key, **options: Unpack[Options]) -> Bound:
        """One key's interval. An unseen key gets the whole support.

        The options are `method`, `delta`, `side`, `target`, `clusters` and `failures`.
        """
        query = self._query.changed(options) if options else self._query
        key = check_key(key)
        self._flush_key(key)
        return self._samples.bound(key, query)

    def table(self, *, simultaneous: bool = False, **options: Unpack[Options]) -> pa.Table:
        """A row for each key, with the fields of `get` as columns, and its options.

        With `simultaneous`, `delta` is divided among the keys so that all rows hold together.
        """
        query = self._query.changed(options)
        if simultaneous:
            query = query.shared_among(len(self))
        self._flush()
        columns = self._samples.figures(query).columns(query)
        return pa.table({"key": self._samples.index.column(), **columns})

    def counts(self, key: Key, target: str | None = None) -> NDArray[np.int64]:
        """The category counts behind a key's interval, by ascending value."""
        target = self._query.changed({"target": target}).target
        key = check_key(key)
        self._flush_key(key)
        return self._samples.counts(key, target)

    def merge(self, other: Bounder) -> None:
        """Take in the events of another `Bounder`, which is left as it is.

        The two must have seen different events: one counted twice narrows the interval.
        """
        check_distinct(self, other)
        ours, theirs = ({"values": side.support, "size": side.size} for side in (self, other))
        check_same_settings(ours, theirs, "merge")
        self._flush()
        other._flush()
        check_room(len(self), self._samples.check_merge(other._samples), self._max_keys)
        self._samples.merge(other._samples)

    def cache_info(self) -> CacheInfo:
        """How often a read found a key's interval, or an inversion, already computed."""
        return CacheInfo(self._samples.hits, self._samples.misses, *inversion_cache_info())

    def to_bytes(self) -> bytes:
        """The whole state, random state included. Saving changes no later result."""
        self._flush()
        settings = {"size": self.size, "target": self._query.target, "max_keys": self._max_keys}
        state = {
            "support": dump_support(self.support),
            "settings": {**settings, **asdict(self._query.rule)},
            "secret": self._secret.hex(),
            "samples": self._samples.dump(),
        }
        return snapshot.pack("bounder", state)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Open what `to_bytes` gave, in this release or an earlier one."""
        with snapshot.unpacked("bounder", data) as state:
            bounder = cls(load_support(state["support"]), **state["settings"])
            bounder._start(bytes.fromhex(state["secret"]))
            require(len(bounder._secret) == SECRET_BYTES, "the random state has the wrong length")
            bounder._samples.load(state["samples"])
        return bounder

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def _update_checked(self, key: Key, value: Any, count: int) -> None:
        key, count = check_key(key), count if count is _ONE else whole_number("count", count, 0)
        if callable(value):
            self._update_lazily(key, value, count)
        elif count == 1:
            self._start_tally(key, value)
        else:
            self._add(key, self._matcher.category(value), count)

    def _start_tally(self, key: Key, value: Any) -> None:
        if self._recent_cells >= _MOST_RECENT_CELLS:
            self._flush()
        try:
            category = self._categories[value]
        except (KeyError, TypeError):
            category = self._matcher.category(value)
        if (tallies := self._recent.get(key)) is None:
            self._row_for(key)
            tallies = self._recent[key] = {}
        self._categories[value] = category
        next(tallies.setdefault(value, repeat(None, _COUNTDOWN)))
        self._recent_cells += 1

    def _add(self, key: Key, category: int, count: int) -> None:
        if count:
            self._check_events(key, count)
            self._samples.sampler.add_one(self._row_for(key), category, count)

    def _update_lazily(self, key: Key, find_value: Callable[[], Any], count: int) -> None:
        row, sampler = self._samples.index.rows.get(key), self._samples.sampler
        if count == 0:
            return
        if row is None:
            self._add(key, self._matcher.category(find_value()), count)
            return
        self._check_events(key, count)
        if not sampler.pass_over(row, count):
            sampler.enter(row, self._matcher.category(find_value()), count)

    def _check_events(self, key: Key, count: int) -> None:
        self._flush_key(key)
        row = self._samples.index.rows.get(key)
        check_events(count if row is None else count + self._samples.sampler.events(row))

    def _row_for(self, key: Key) -> int:
        row = self._samples.index.rows.get(key)
        if row is None:
            row = len(self._samples)
            check_room(row, 1, self._max_keys)
            self._samples.sampler.reserve(row + 1)
            self._samples.index.append(key)
        return row

    def _flush_key(self, key: Key) -> None:
        if tallies := self._recent.pop(key, None):
            row = self._samples.index.rows[key]
            for value, tally in tallies.items():
                count = _COUNTDOWN - length_hint(tally)
                self._samples.sampler.add_one(row, self._categories[value], count)

    def _flush(self) -> None:
        rows, categories = self._samples.index.rows, self._categories
        cells = [
            (rows[key], categories[value], _COUNTDOWN - length_hint(tally))
            for key, tallies in self._recent.items()
            for value, tally in tallies.items()
        ]
        if cells:
            self._samples.sampler.add_counts(*np.array(cells, np.int64).T)
        self._recent, self._categories, self._recent_cells = {}, {}, 0


def _checked_counts(counts: Any, length: int) -> NDArray[np.int64]:
    try:
        array = np.asarray(as_column(counts, "counts"), dtype=None if length else np.int64)
    except ValueError:
        array = np.array(None)
    if array.shape != (length,) or array.dtype.kind not in "iu" or (array < 0).any():
        raise InputError(
            f"counts must be {length:,} whole numbers of at least 0, one per row, "
            f"not {show(counts)}"
        )
    check_events(array.max(initial=0))
    return array.astype(np.int64)
