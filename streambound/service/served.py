"""A monitor as a server needs it: read a few rows at a time, and answer before applying.

This is the one place where the service reaches below the monitor's public methods.
"""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound import snapshot
from streambound.keys import Key
from streambound.monitor import Digest, Monitor
from streambound.monitor.reads import WindowChoice
from streambound.monitor.rows import key_struct
from streambound.query import Options, Query
from streambound.samples import KeyedSamples
from streambound.windows import Window

Rows = NDArray[np.int64]

# Joining even an empty pane takes about as long as this many rows.
_ROWS_PER_JOIN = 100


@dataclass(frozen=True)
class View:
    """One window's keys, by row. A row keeps its number while events arrive.

    Like the monitor, it is used only under the metric's lock.
    """

    first: int
    window: Window | None
    samples: Any  # `KeyedSamples`, or for a private metric the release that replaced them
    key_names: list[str]
    length: int

    def find(self, keys: list[Key]) -> Rows:
        rows: Rows = self.samples.index.find(keys)
        return rows[rows >= 0]

    def keys(self, rows: Rows) -> pa.Array:
        return key_struct(self.samples.index.column().take(rows), self.key_names)

    def named_keys(self, rows: Rows) -> list[dict[str, Any]]:
        """Each row's key by column, without Arrow, whose every call gives up the interpreter."""
        keys = map(self.samples.index.keys.__getitem__, rows.tolist())
        parts = (key if isinstance(key, tuple) else (key,) for key in keys)
        return [dict(zip(self.key_names, part, strict=False)) for part in parts]

    def seen(self, rows: Rows) -> Rows:
        """Each row's `seen`, without the cost of its interval."""
        if not isinstance(self.samples, KeyedSamples):
            return np.asarray(self.samples._seen[rows])
        # Subscribers wait in one buffer for all rows; events need no settling to be counted.
        self.samples.sampler.settle(rows[:0])
        return np.asarray(self.samples.sampler.seen(rows))

    def settle(self, rows: Rows) -> None:
        if isinstance(self.samples, KeyedSamples):
            self.samples.sampler.settle(rows)

    def cache_counts(self) -> Counter[str]:
        if not isinstance(self.samples, KeyedSamples):
            return Counter()
        return Counter(hits=self.samples.hits, misses=self.samples.misses)


class ServedMonitor(Monitor):
    def query(self, options: Options) -> Query:
        return self._ask(options)

    def firsts(self, window: WindowChoice) -> list[int]:
        """The first pane of each chosen window that may be shown."""
        return self._chosen(window)

    def promise(self, query: Query, firsts: list[int], together: str | None) -> str:
        return self._promise(query, firsts, together)

    def stricter(self, firsts: list[int], query: Query) -> dict[int, Query]:
        return self._stricter(firsts, query)

    def take_in(self, other: Monitor) -> list[str]:
        """`merge`, with its warnings as notes."""
        notes = self._check_merge(other)
        self._merge(other)
        return notes

    def view(self, first: int) -> View:
        window = self._timeline.grid.window(first, closed=False) if self._timeline else None
        samples = self._samples_of(first)
        return View(first, window, samples, self.metric.key, len(samples))

    def rows_to_merge(self, firsts: Iterable[int]) -> int:
        """The work of joining the panes of these windows, if they slide, in rows."""
        span = self._timeline.grid.span if self._timeline else 1
        if span == 1:
            return 0
        panes = sorted(self._panes.samples)
        before = np.cumsum([0, *(len(self._panes.samples[p]) + _ROWS_PER_JOIN for p in panes)])
        starts = np.fromiter(firsts, np.int64)
        first, last = np.searchsorted(panes, starts), np.searchsorted(panes, starts + span)
        return int((before[last] - before[first]).sum())

    def counters(self) -> dict[str, int]:
        """`tally`, less the one figure that takes a pass over every sampled subscriber."""
        aggregate = self._intake.aggregate
        if self.metric.epsilon is not None or not (aggregate and aggregate.totals):
            return self.tally()
        return {name: n for name, n in self._visible(self._tally).items() if name != "capped"}

    def preview(self, admitted: Digest) -> dict[str, int]:
        """What `apply` will return, so that it can be stored along with the batch."""
        events = 0 if admitted.enrols else sum(part.events for part in admitted.parts)
        return self._visible(admitted.tally + Counter(events=events))

    def late_before(self, digest: Digest, time: int) -> Digest:
        """Count as late the events of every pane that starts before `time`."""
        if digest.enrols or not (self._timeline and self.metric.time):
            return digest
        parts = [part for part in digest.parts if self._timeline.grid.start(part.pane) >= time]
        late = sum(part.events for part in digest.parts) - sum(part.events for part in parts)
        return replace(digest, parts=parts, tally=digest.tally + Counter(late=late))

    def secret_until(self, digest: Digest) -> int | None:
        """The time whose release makes it a secret that this batch came at all.

        How many batches a subscriber sent can be their figure. By then a retry is merely late.
        """
        if not (self._timeline and self.metric.unit and self.metric.time) or digest.enrols:
            return None
        return max((self._timeline.grid.start(p.pane + 1) for p in digest.parts), default=None)

    def outline(self, digest: Digest) -> list[Any]:
        """What a private batch does not hide: each key's events per pane.

        How many events a subscriber has is itself their figure, so there nothing is left.
        """
        if self.metric.unit:
            return []
        return [
            (part.pane, part.keys, np.bincount(part.batch.keys, part.batch.counts).tolist())  # type: ignore[union-attr]
            for part in digest.parts
        ]


def origin_marks(state: bytes) -> list[bytes]:
    """Hashes by which to know a snapshot again: of its bytes, and of the monitor that made it.

    All snapshots of one monitor share its random secret. With a seed, so do other monitors.
    """
    with snapshot.unpacked("monitor", state) as stored:
        lineage = [stored["secret"].encode()] if stored["metric"].get("seed") is None else []
    return [hashlib.sha256(b"origin" + mark).digest() for mark in [state[-32:], *lineage]]
