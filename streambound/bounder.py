"""Per-key samples of an event stream, with an interval for each key's mean on demand."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from dataclasses import asdict
from inspect import signature
from itertools import repeat
from operator import length_hint
from typing import Any, Self, Unpack

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound.arrow_columns import as_column, item
from streambound.bounds import Rule, inversion_cache_info
from streambound.errors import EventError, InputError, require, show, whole_number
from streambound.fields import DEFAULT_MAX_KEYS, DEFAULT_SIZE
from streambound.query import (
    Bound,
    CacheInfo,
    Key,
    Options,
    Query,
    Size,
    slots_of,
)
from streambound.results import estimates
from streambound.results.description import Description
from streambound.results.html import ROWS_SHOWN, html_result
from streambound.results.labels import Labels
from streambound.results.rows import Estimates, RowBlock, arrow_rows, shared_columns
from streambound.results.sampling_cost import SamplingCost, sampling_cost
from streambound.sampling.events import EventSampler, check_events, count_cells, used_keys
from streambound.sampling.randomness import SECRET_BYTES, Seed, secret_from
from streambound.state.keyed import KeyedSamples, SampleFactory
from streambound.state.keys import check_key, check_room, factorize_keys
from streambound.state.merge_checks import check_distinct, check_same_settings
from streambound.state.snapshot import Family, check_known, stored_settings
from streambound.support.declared import Support, SupportLike, dump_support, load_support
from streambound.support.observed import Matcher
from streambound.system.memory_limit import check_memory
from streambound.text.formatting import confidence
from streambound.text.normalize import delta_of

FAMILY = Family("bounder", ("support", "settings", "secret", "samples"))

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
    method
        ``"nest"``, ``"gaffke"`` (the narrowest), ``"anytime"`` (safe to watch, with exact counts)
        or another of those that `mean_bounds` lists with their sources.
    delta, confidence
        The chance that an interval misses, or that it does not.
    side
        ``"both"``, ``"upper"`` or ``"lower"``. An end not asked for is the edge of the support.
    clusters, failures
        The settings of ``"merged"`` and ``"nearly_uniform"``. These, `target`, `method`, `delta`
        and `side` are defaults, which any read may change.
    seed
        The same seed, input and calls give the same result.
    max_keys
        Further keys are refused.

    Raises
    ------
    InputError
        If the values or a setting cannot be used. Its `setting` names which.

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
        confidence: float | None = None,
        side: str = "both",
        clusters: int | None = None,
        failures: int | None = None,
        seed: Seed = None,
        max_keys: int = DEFAULT_MAX_KEYS,
    ) -> None:
        support, rule = (
            Support.of(values),
            Rule(method, delta_of(delta, confidence), side, clusters, failures),
        )
        self._slots = slots_of(size)
        self._query = Query(rule, target, support, "a reservoir" if self._slots else None)
        self._max_keys = whole_number("max_keys", max_keys, 1)
        self._matcher = Matcher(support, warns=True)
        # Single events are tallied here by key and value, which is far quicker than an array.
        # Each tally is an iterator that counts down in C, with no new int for each event.
        self._recent: dict[Key, dict[Any, Iterator[None]]] = {}
        self._categories: dict[Any, int] = {}
        self._recent_cells = 0
        self._start(secret_from(seed))

    def _start(self, secret: bytes) -> None:
        self._secret = secret
        self._samples: KeyedSamples[EventSampler] = SampleFactory(self.support, self._slots).blank(
            secret
        )

    @property
    def support(self) -> Support:
        """The possible values."""
        return self._query.support

    @property
    def size(self) -> Size:
        """Reservoir slots per key, or ``"exact"``."""
        return self._slots or "exact"

    def keys(self) -> list[Key]:
        """The keys seen.

        Returns
        -------
        Each key, in the order of the rows of `table`.

        Examples
        --------
        >>> bounder = Bounder("1..5")
        >>> bounder.update(("pro", 7), 5)
        >>> bounder.keys()
        [('pro', 7)]
        """
        return list(self._samples.index.keys)

    def __iter__(self) -> Iterator[Key]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self._samples)

    def __contains__(self, key: Key) -> bool:
        return check_key(key) in self._samples.index.rows

    def __repr__(self) -> str:
        return f"<Bounder of {len(self):,} keys, size={self.size!r}, values {self.support}>"

    def _repr_html_(self) -> str:
        keys = self._samples.index.keys[:ROWS_SHOWN]
        rows = [asdict(self.get(key)) | {"key": {"key": key}} for key in keys]
        delta = self._query.rule.delta
        is_of_stream = self._query.target == "stream"
        scope = "for the events seen" if is_of_stream else "if events are independent"
        brief = f"{confidence(delta)} intervals, guaranteed at any sample size {scope}."
        full = f"{repr(self)[1:-1]}. Each interval misses with chance at most {delta}, {scope}."
        return html_result(rows, len(self), Description(Labels(), [brief]), full)

    def update(self, key: Key, value: Any, count: int = 1) -> None:
        """Add events of one key and value.

        Parameters
        ----------
        key
            A str, an int, None or a tuple of those.
        value
            A declared label or number, or a function of no arguments that gives one. That is called
            only if the event enters the sample: past the first `size` events, about
            ``size * ln(seen / size)`` times.
        count
            How many such events.

        Raises
        ------
        InputError
            If the key, value or count cannot be used. Nothing is added.
        LimitError
            If the key would pass `max_keys`.

        Examples
        --------
        >>> bounder = Bounder("1..5")
        >>> bounder.update("pro", 5)
        >>> bounder.update("pro", lambda: 3, count=3)
        >>> bounder.get("pro").mean
        3.5
        """
        if count is _ONE:
            try:
                return next(self._recent[key][value])
            except (KeyError, TypeError):
                pass
        return self._update_checked(key, value, count)

    def update_many(self, keys: Any, categories: Any, counts: Any = None) -> None:
        """Add an event for each row: all of them, or none.

        Parameters
        ----------
        keys
            A list, or a numpy, Arrow, pandas or polars column. Keys of several parts are a list of
            tuples, or a data frame with a column for each part.
        categories
            A column of declared labels or numbers.
        counts
            A column that says how many events each row stands for.

        Raises
        ------
        EventError
            If a value is not declared. Its `position` is the row.
        InputError
            If a column cannot be used, or the keys would pass `max_keys`.

        Examples
        --------
        >>> bounder = Bounder("1..5")
        >>> bounder.update_many(["pro", "pro", "free"], [5, 3, 2], counts=[1, 3, 9])
        >>> bounder.get("pro").mean
        3.5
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
            raise EventError(reason, position, value=item(values, position))
        weights = None if counts is None else _checked_counts(counts, len(values))
        cells = count_cells(key_codes, len(distinct), found, len(self.support), weights)
        distinct, cells = used_keys(distinct, cells)
        self._flush()
        self._check_room(self._samples.check(distinct, cells))
        self._samples.add(distinct, cells)

    def get(self, key: Key, **options: Unpack[Options]) -> Bound:
        """One key's interval.

        Parameters
        ----------
        key
            As in `update`.
        **options
            `method`, `delta` or `confidence`, `side`, `target`, `clusters`, `failures` or `stat`,
            for this read alone.

        Returns
        -------
        The key's `Bound`. An unseen key gets the whole support.

        Raises
        ------
        InputError
            If the key or an option cannot be used.

        Examples
        --------
        >>> bounder = Bounder("1..5")
        >>> bounder.update_many(["pro", "pro"], [4, 5], counts=[20, 20])
        >>> round(bounder.get("pro", method="gaffke").low, 2)
        4.16
        """
        query = self._query.changed(options).only() if options else self._query
        key = check_key(key)
        self._flush_key(key)
        return estimates.bound(self._samples, query, key)

    def table(self, *, simultaneous: bool = False, **options: Unpack[Options]) -> pa.Table:
        """A row for each key.

        Parameters
        ----------
        simultaneous
            Divide `delta` among the keys, so that all rows hold together.
        **options
            As in `get`.

        Returns
        -------
        An Arrow table with the fields of a `Bound` as its columns.

        Raises
        ------
        InputError
            If an option cannot be used.

        Examples
        --------
        >>> bounder = Bounder("1..5")
        >>> bounder.update_many(["pro", "free"], [5, 2])
        >>> bounder.table(simultaneous=True)["delta"].to_pylist()
        [0.025, 0.025]
        """
        return pa.Table.from_batches(
            arrow_rows(self._samples.index.column(), found, shared_columns(query))
            for query, found in self._computed(options, simultaneous)
        )

    def counts(self, key: Key, target: str | None = None) -> NDArray[np.int64]:
        """The counts behind a key's interval.

        Parameters
        ----------
        key
            As in `update`.
        target
            ``"process"`` or ``"stream"``, in place of the default.

        Returns
        -------
        A count for each category, by ascending value.

        Raises
        ------
        InputError
            If the key or the target cannot be used.

        Examples
        --------
        >>> bounder = Bounder("1..5")
        >>> bounder.update("pro", 5, count=2)
        >>> bounder.counts("pro").tolist()
        [0, 0, 0, 0, 2]
        """
        query, key = self._query.changed({"target": target}), check_key(key)
        self._flush_key(key)
        return estimates.counts(self._samples, query, key)

    def merge(self, other: Bounder) -> None:
        """Take in a bounder that saw other events. One counted twice narrows the interval.

        Parameters
        ----------
        other
            A `Bounder` of the same values and `size`. It is left as it is.

        Raises
        ------
        MergeError
            If the two differ in those.
        LimitError
            If together they would pass `max_keys`.

        Examples
        --------
        >>> east, west = Bounder("1..5"), Bounder("1..5")
        >>> east.update("pro", 5)
        >>> west.update("pro", 3)
        >>> east.merge(west)
        >>> east.get("pro").mean
        4.0
        """
        check_distinct(self, other)
        ours, theirs = ({"values": side.support, "size": side.size} for side in (self, other))
        check_same_settings(ours, theirs, "merge")
        self._flush()
        other._flush()
        self._check_room(self._samples.check_merge(other._samples))
        self._samples.merge(other._samples)

    def cache_info(self) -> CacheInfo:
        """How often a read found its work already done.

        Returns
        -------
        The keys answered from memory (`hits`) or computed (`misses`), then the same for the
        binomial limits that the whole process shares, with their size in bytes.

        Examples
        --------
        >>> bounder = Bounder("1..5")
        >>> bounder.update("pro", 5)
        >>> bounder.get("pro") == bounder.get("pro"), bounder.cache_info()[:2]
        (True, (1, 1))
        """
        memory = self._samples.cache
        return CacheInfo(memory.hits, memory.misses, *inversion_cache_info())

    def to_bytes(self) -> bytes:
        """The whole state, random state included. Saving changes no later result.

        Returns
        -------
        A snapshot, which every later release opens.

        Examples
        --------
        >>> Bounder("1..5").to_bytes()[:7]
        b'STRMBND'
        """
        self._flush()
        settings = {"size": self.size, "target": self._query.target, "max_keys": self._max_keys}
        state = {
            "support": dump_support(self.support),
            "settings": {**settings, **asdict(self._query.rule)},
            "secret": self._secret.hex(),
            "samples": self._samples.dump(),
        }
        return FAMILY.pack(state)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Open a snapshot.

        Parameters
        ----------
        data
            What `to_bytes` gave, in this release or an earlier one.

        Returns
        -------
        The bounder.

        Raises
        ------
        SnapshotError
            If the data is damaged, of another kind, or from a newer release.

        Examples
        --------
        >>> bounder = Bounder("1..5")
        >>> bounder.update("pro", 5)
        >>> Bounder.from_bytes(bounder.to_bytes()).keys()
        ['pro']
        """
        with FAMILY.unpacked(data) as state:
            check_known(state["settings"], signature(Bounder).parameters, "the snapshot")
            with stored_settings():
                bounder = cls(load_support(state["support"]), **state["settings"])
            bounder._load(state)
        return bounder

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def _load(self, state: dict[str, Any]) -> None:
        self._start(bytes.fromhex(state["secret"]))
        require(len(self._secret) == SECRET_BYTES, "the random state has the wrong length")
        check_memory(len(state["samples"]["keys"]), len(self.support))
        self._samples.load(state["samples"])

    def _computed(self, options: Options, simultaneous: bool) -> list[tuple[Query, Estimates]]:
        query = self._query.changed(options)
        query = query.shared_among(len(self)) if simultaneous else query
        self._flush()
        rows = np.arange(len(self))
        return [(each, estimates.estimates(self._samples, each, rows)) for each in query.each()]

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

    def _check_room(self, new: int) -> None:
        check_room(len(self), new, self._max_keys)
        check_memory(len(self) + new, len(self.support))

    def _check_events(self, key: Key, count: int) -> None:
        self._flush_key(key)
        row = self._samples.index.rows.get(key)
        check_events(count if row is None else count + self._samples.sampler.events(row))

    def _row_for(self, key: Key) -> int:
        row = self._samples.index.rows.get(key)
        if row is None:
            row = len(self._samples)
            self._check_room(1)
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


def text_blocks(
    bounder: Bounder, options: Options, simultaneous: bool
) -> Iterator[tuple[RowBlock, SamplingCost]]:
    """A bounder's rows with their keys as text, as a monitor's are, and what sampling costs."""
    computed, held = bounder._computed(options, simultaneous), bounder._samples  # noqa: SLF001
    keys = held.index.column()
    parts = [
        part.cast(pa.string()).to_pylist()
        for part in (keys.flatten() if keys.type.num_fields else [keys])
    ]
    names = [f"key{part + 1}" for part in range(len(parts))] if len(parts) > 1 else ["key"]
    texts = list(zip(*parts, strict=True)) if len(parts) > 1 else parts[0]
    for query, found in computed:
        cost = sampling_cost(held, query, np.arange(len(held)), found)
        yield RowBlock(names, texts, found, shared_columns(query)), cost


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
