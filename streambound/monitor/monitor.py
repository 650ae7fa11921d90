"""The state of one metric, behind the command line, the service and the stream processors."""

from __future__ import annotations

import math
import os
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from streambound import snapshot
from streambound.errors import (
    EventError,
    InputError,
    LimitError,
    MergeError,
    StreamboundWarning,
    require,
    show,
)
from streambound.merging import check_distinct, check_same_settings
from streambound.metric import Metric, grid_of
from streambound.monitor import gaps
from streambound.monitor.compatibility import data_settings, declared_hash_key
from streambound.monitor.digest import Digest
from streambound.monitor.fields import read_period
from streambound.monitor.intake import Intake
from streambound.monitor.panes import Panes
from streambound.monitor.reads import TALLIES, Reads
from streambound.monitor.rows import rfc3339
from streambound.monitor.timeline import Timeline
from streambound.monitor.upgrades import upgrade_from_1
from streambound.privacy import laplace_measurement
from streambound.samples import KeyedSamples
from streambound.sampling.randomness import secret_from
from streambound.sampling.siphash import KEY_BYTES
from streambound.windows import Window, to_datetime

Clock = Callable[[], float]
Store = Callable[[bytes], object]


class Monitor(Reads):
    """Takes batches of events for a `Metric`, and bounds the mean of each key and window.

    It is not thread-safe, reads included, except that `prepare` may run beside other calls.

    Parameters
    ----------
    live
        Close windows as time passes, count later events as late, and drop old windows.
        Otherwise input may come in any order and nothing is dropped. By default a monitor is
        live if its metric sets `lateness` or `retention`, or has windows but no `time`.
    clock
        Gives the present as epoch seconds.

    Examples
    --------
    >>> monitor = Monitor(Metric(key="plan", value="stars", values="1..5", target="stream"))
    >>> monitor.add({"plan": ["pro", "pro", "free"], "stars": [5, 4, 2]})
    >>> monitor.get("pro").mean
    4.5
    """

    def __init__(
        self, metric: Metric, *, live: bool | None = None, clock: Clock = time.time
    ) -> None:
        if not isinstance(metric, Metric):
            raise InputError(f"a Monitor takes a Metric, not {show(metric)}")
        by_arrival = bool(metric.window and not metric.time)
        if by_arrival and live is False:
            raise InputError("windows over stored events need their time; set time (--time)")
        if metric.epsilon is not None:
            # Better to find OpenDP missing now than when the first window closes.
            laplace_measurement(1.0)
        self.live = (
            bool(by_arrival or metric.lateness or metric.retention) if live is None else live
        )
        self._clock = clock
        hash_key = declared_hash_key(metric) or os.urandom(KEY_BYTES)
        self._start(metric, secret_from(metric.seed), hash_key)

    def _start(self, metric: Metric, secret: bytes, hash_key: bytes) -> None:
        self._hash_key = hash_key
        self._intake = Intake(metric, hash_key, live=self.live)
        grid = grid_of(metric)
        timeline = Timeline(metric, grid, self._clock, self.live) if grid else None
        super().__init__(metric, Panes(metric, self._intake.aggregate, secret), timeline)

    def __repr__(self) -> str:
        return f"<Monitor of {self.metric.value or self.metric.unit!r} by {self.metric.key}>"

    def add(self, events: Any, *, source: str = "") -> None:
        """Add a batch: all of it, or none.

        `events` is a pandas, polars or Arrow table, a dict of columns, a list of dicts or one
        dict. `source` names the partition that it came from, for `hold`.
        """
        closed = self._timeline.closed if self._timeline else 0
        self.apply(self.admit(self.prepare(events, source=source)))
        # Memory stays bounded without `advance`, yet it can still return what this batch closed.
        if self._timeline and self.metric.epsilon is None:
            self._expire(min(closed, self._timeline.closed))

    def enrol(self, subscribers: Any, *, period: tuple[Any, Any] | None = None) -> None:
        """Count these subscribers as 0 in every open and later window where they have no event.

        That includes windows before they signed up. Only the `key` and `unit` columns are read.
        `period` is the start and end of the time that the events cover: each window in it gets
        rows. Without it, those from the first event to the last do, or to a live stream's present.
        """
        digest = self.admit(self.prepare(subscribers, enrol=True))
        if period is not None:
            self._cover(period, sum(len(part.keys) for part in digest.parts))
        self.apply(digest)

    def prepare(
        self,
        events: Any,
        *,
        source: str = "",
        enrol: bool = False,
        rejected: list[EventError] | None = None,
    ) -> Digest:
        """The first step of `add`: check a batch, and reduce it to counts or hashed ids.

        Given `rejected`, events that are not allowed are skipped, and listed there.
        """
        return self._intake.digest(events, source, enrols=enrol, rejected=rejected)

    def admit(self, digest: Digest) -> Digest:
        """The second step: set late events aside and check the limits. Log what it returns."""
        if not digest.enrols:
            digest = self._timeline.admit(digest) if self._timeline else digest
            parts = [part for part in digest.parts if part.pane not in self._panes.releases]
            late = sum(part.events for part in digest.parts if part.pane in self._panes.releases)
            digest = replace(digest, parts=parts, tally=digest.tally + Counter(late=late))
        self._panes.check(digest.parts, self._closed().stop, enrols=digest.enrols)
        return digest

    def apply(self, digest: Digest) -> dict[str, int]:
        """The last step, which cannot fail if it follows `admit`. Returns the batch's tally."""
        tally, timeline = Counter(digest.tally), self._timeline
        reopened = timeline and not digest.enrols and timeline.reopen_for(digest)
        if reopened and not self._panes.samples:
            self._panes.roster.reopen()
        for part in digest.parts:
            if digest.enrols:
                self._panes.enrol(part, self._closed())
            elif part.pane in self._panes.releases:
                tally["late"] += part.events
            else:
                self._panes.add(part)
                tally["events"] += part.events
        if self._timeline:
            self._timeline.observe(digest)
        self._tally += tally
        return self._visible(tally)

    def hold(self, sources: Iterable[str]) -> None:
        """Name the sources that have a backlog: no window closes until they have passed it."""
        if self._timeline:
            self._timeline.hold(sources)

    def advance(self, store: Store | None = None) -> list[Window]:
        """Follow the clock, and return the windows that have closed since the last call.

        Windows past their retention are dropped, but never in the call that returns them.
        A private metric's closed windows are released, and `store` is given the new snapshot
        before any read can show them. If it raises, they stay unreleased.
        """
        timeline = self._timeline
        if timeline is None or not self.live:
            return []
        open_from = timeline.open_from()
        self._release(open_from, store)
        self._expire(timeline.announced)
        closed = timeline.announce(self._firsts, open_from)
        return [timeline.grid.window(first, closed=True) for first in closed]

    def finish(self, store: Store | None = None) -> None:
        """Say that input has ended: a private metric releases all it holds, as in `advance`."""
        self._release(math.inf, store)

    def tally(self) -> dict[str, int]:
        """How many events were counted, or were missing, invalid, capped, late or future.

        For a subscriber's `count` or `sum`, ``capped`` counts sampled subscribers. A private
        metric gives only ``late`` and ``future``, and the keys ``withheld``.
        """
        tally, aggregate = self._visible(self._tally), self._intake.aggregate
        if self.metric.epsilon is not None:
            tally["withheld"] = sum(release.withheld for release in self._panes.releases.values())
        elif aggregate and aggregate.totals:
            for samples in map(self._samples_of, self._chosen(None)):
                if isinstance(samples, KeyedSamples):
                    rows = np.arange(len(samples))
                    samples.sampler.settle(rows)
                    figures = samples.sampler.sample(rows).figures
                    tally["capped"] += int(aggregate.place(figures).capped.sum())
        return tally

    def merge(self, other: Monitor) -> None:
        """Take in a monitor that saw other events of the same metric; it is left as it is.

        A window that either has dropped by its retention is dropped from both, with a warning.
        """
        for note in self._check_merge(other):
            warnings.warn(note, StreamboundWarning, stacklevel=2)
        self._merge(other)

    def _check_merge(self, other: Monitor) -> list[str]:
        check_distinct(self, other)
        check_same_settings(data_settings(self.metric), data_settings(other.metric), "merge")
        self._check_hash_key(other._hash_key)
        self._panes.check_merge(other._panes)
        if not (self._timeline and other._timeline):
            return []
        grid, dropped = self._timeline.grid, self._timeline.dropped + other._timeline.dropped
        held = [p for side in (self, other) for p in (*side._panes.samples, *side._panes.releases)]
        if not (partial := [p for p in held if any(p in gone for gone in dropped)]):
            return []
        start, end = (rfc3339(to_datetime(grid.start(p))) for p in (min(partial), max(partial) + 1))
        return [
            f"windows from {start} to {end} are dropped from the merge: one side's retention had "
            "already deleted its part of them, and the rest would pass for the whole. "
            "Merge sooner, or raise retention"
        ]

    def _merge(self, other: Monitor) -> None:
        self._panes.merge(other._panes)
        self._tally += other._tally
        if (timeline := self._timeline) and other._timeline:
            timeline.merge(other._timeline)
            self._panes.drop(lambda pane: any(pane in gone for gone in timeline.dropped))

    def to_bytes(self) -> bytes:
        """The whole state. It holds the hash key, and a private metric's unreleased samples."""
        state = {
            "metric": self.metric.model_dump(),
            "live": self.live,
            "secret": self._panes.secret.hex(),
            "hash_key": self._hash_key.hex(),
            "tally": self._visible(self._tally),
            "timeline": self._timeline and self._timeline.dump(self._panes.released_until),
            **self._panes.dump(),
        }
        return snapshot.pack("monitor", state)

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        metric: Metric | None = None,
        *,
        live: bool | None = None,
        clock: Clock = time.time,
    ) -> Self:
        """Open what `to_bytes` gave, in this release or an earlier one.

        With `metric`, go on under that declaration, or raise `MergeError` if the stored data
        cannot follow it.
        """
        with snapshot.unpacked("monitor", data) as state:
            if snapshot.version_of(data) == 1:
                upgrade_from_1(state)
            stored = Metric(**state["metric"])
            secret, hash_key = bytes.fromhex(state["secret"]), bytes.fromhex(state["hash_key"])
            require(len(hash_key) == KEY_BYTES, "the hash key has the wrong length")
            if metric is not None:
                check_same_settings(data_settings(stored), data_settings(metric), "resume")
            by_arrival = bool(stored.window and not stored.time)
            live = by_arrival or (bool(state["live"]) if live is None else live)
            monitor = cls(metric or stored, live=live, clock=clock)
            if metric is not None and declared_hash_key(metric):
                monitor._check_hash_key(hash_key)
            monitor._start(monitor.metric, secret, hash_key)
            timeline = monitor._timeline
            monitor._panes.load(state, timeline.possible if timeline else range(1))
            if timeline:
                timeline.load(state["timeline"])
            monitor._tally = +Counter({name: int(state["tally"].get(name, 0)) for name in TALLIES})
        return monitor

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def _check_hash_key(self, other: bytes) -> None:
        if self.metric.unit and other != self._hash_key:
            raise MergeError(
                "the subscriber samples were hashed under different keys; "
                "give every shard and run the same hash_key (--hash-key) or seed"
            )

    def _cover(self, period: tuple[Any, Any], new_keys: int) -> None:
        if (timeline := self._timeline) is None:
            raise InputError("period: it says which windows get rows; set window too")
        start, end = read_period(period, self.metric)
        grid = timeline.grid
        periods = gaps.joined([*timeline.periods, range(grid.pane(start), grid.pane(end - 1) + 1)])
        windows = len(periods[0]) // grid.step if len(periods) == 1 else 0
        most = gaps.allowance(max(len(self._panes.roster), new_keys))
        if windows > most:
            raise LimitError(
                f"period: it has {windows:,} windows, and at most {most:,} without events can "
                "have rows for these keys; shorten it, or lengthen the window"
            )
        timeline.periods = periods

    def _expire(self, closed: int) -> None:
        if self.live and (timeline := self._timeline) and timeline.expire(closed):
            timeline.note_dropped(self._panes.drop(lambda pane: pane < timeline.kept_from))
            self._panes.roster.drop_before(timeline.kept_from)

    def _closed(self) -> range:
        """The panes that take no more events or enrolments."""
        if self._timeline is None:
            return range(len(self._panes.releases))
        return range(self._timeline.kept_from, self._timeline.open_from())

    def _release(self, until: float, store: Store | None) -> None:
        panes, timeline = self._panes, self._timeline
        if self.metric.epsilon is None:
            return
        due = list(panes.samples)
        if timeline and len(panes.roster):
            # The gap since an earlier finite input is left alone: its events may be yet to come.
            held = sorted([*panes.samples, *panes.releases])
            empty = timeline.empty_windows(
                held, held if self.live else due, panes.roster.first_pane
            )
            most = min(gaps.allowance(len(panes.roster)), panes.room_for_rosters())
            due += timeline.fill(empty, most)
        if not (due := [pane for pane in due if pane < until]):
            return
        before = panes.samples, panes.releases
        panes.release(due)
        try:
            if store:
                store(self.to_bytes())
        except BaseException:
            panes.samples, panes.releases = before
            raise
        panes.forget_secrets()
