"""The state of one metric: the one interface under the library and every other front."""

from __future__ import annotations

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, Self

from streambound.errors import EventError, InputError, LimitError, MergeError, aside, require
from streambound.metric import Metric, aggregate_of, grid_of, query_of
from streambound.monitor import gaps
from streambound.monitor.digest import Digest
from streambound.monitor.ingest.fields import read_period
from streambound.monitor.ingest.intake import Intake
from streambound.monitor.panes import Panes
from streambound.monitor.policy import TALLIES, policy_of
from streambound.monitor.reading import Reading
from streambound.monitor.shown import ShownWindows, WindowChoice
from streambound.monitor.storing import FAMILY, data_settings, declared_hash_key, metric_in
from streambound.monitor.timeline import Clock, Timeline
from streambound.query import Options
from streambound.sampling.randomness import secret_from
from streambound.sampling.siphash import KEY_BYTES
from streambound.state.merging import check_same_settings
from streambound.state.release import laplace_measurement
from streambound.windows import Window, rfc3339

Save = Callable[[bytes], object]
Tally = dict[str, int]


class Engine:
    """`Monitor` documents what the two share. Only `prepare` may run beside other calls.

    A batch goes through `prepare`, `admit` and `apply`. The first two raise every error that it
    can cause and change nothing, so a front can log what `admit` returns before it counts.
    """

    def __init__(
        self,
        metric: Metric,
        *,
        live: bool | None = None,
        clock: Clock = time.time,
        seed: Any = None,
    ) -> None:
        """`seed` takes the place of the metric's own, so that shards can draw differently."""
        self._hash_key = declared_hash_key(metric) or os.urandom(KEY_BYTES)
        self._tally: Counter[str] = Counter()
        noisy, grid = policy_of(metric).noisy, grid_of(metric)
        if noisy:
            # Better to find OpenDP missing now than when the first window closes.
            laplace_measurement(1.0)
        self.panes = Panes(metric, secret_from(metric.seed if seed is None else seed), noisy=noisy)
        self.timeline = Timeline(grid, clock, final=noisy) if grid else None
        self.shown = ShownWindows(self.timeline, self.panes) if self.timeline else None
        by_arrival = bool(metric.window and not metric.time)
        if by_arrival and live is False:
            raise InputError(f"windows over stored events need their time; set time{aside('time')}")
        self._declare(metric, bool(metric.lateness or metric.retention) if live is None else live)

    def check_declaration(self, metric: Metric) -> None:
        """Raise `MergeError` or `LimitError` if the data held cannot follow this metric."""
        check_same_settings(data_settings(self.metric), data_settings(metric), "resume")
        self._check_hash_key(declared_hash_key(metric) or self._hash_key)
        self.panes.check_fits(metric)

    def redeclare(self, metric: Metric, *, live: bool | None = None) -> None:
        self.check_declaration(metric)
        self._declare(metric, self.live if live is None else live)

    def set_clock(self, clock: Clock) -> None:
        if self.timeline:
            self.timeline.set_clock(clock)

    def follow_releases(self, until: int | None) -> None:
        """Take as late the events before this time, which another state has released."""
        if self.timeline:
            self.timeline.released_until = until

    def prepare(
        self,
        events: Any,
        *,
        source: str = "",
        enrol: bool = False,
        rejected: list[EventError] | None = None,
    ) -> Digest:
        return self._intake.digest(events, source, enrols=enrol, rejected=rejected)

    def on_time(self, digest: Digest, watermark: int | None = None) -> Digest:
        """The one judge of lateness. `watermark` is an engine's own, such as Spark's."""
        if self.timeline and not digest.enrols:
            digest = self.timeline.on_time(digest, watermark)
        return self._unreleased(digest)

    def admit(self, digest: Digest) -> Digest:
        digest = self.on_time(digest)
        self.panes.check(digest.parts, self._closed().stop, enrols=digest.enrols)
        return digest

    def outcome(self, admitted: Digest) -> Tally:
        """What `apply` will return, so that it can be stored along with the batch."""
        return self._visible(admitted.tally + Counter(events=admitted.events))

    def apply(self, admitted: Digest) -> Tally:
        digest, timeline = self._unreleased(admitted), self.timeline
        if timeline and timeline.reopen_for(digest) and not self.panes.samples:
            self.panes.roster.reopen()
        for part in digest.parts:
            if digest.enrols:
                self.panes.enrol(part, self._closed())
            else:
                self.panes.add(part)
        if timeline:
            timeline.observe(digest)
        self._tally += digest.tally + Counter(events=digest.events)
        return self.outcome(digest)

    def add(self, digest: Digest) -> Tally:
        return self.apply(self.admit(digest))

    def secret_until(self, admitted: Digest) -> int | None:
        """The time whose release makes it a secret that this batch came at all.

        How many batches a subscriber sent can be their figure. By then a retry is merely late.
        """
        if not (self.timeline and self.policy.honours_releases and self.metric.unit):
            return None
        ends = (self.timeline.grid.start(part.pane + 1) for part in admitted.parts)
        return None if admitted.enrols else max(ends, default=None)

    def cover(self, period: tuple[Any, Any], keys_to_come: int = 0) -> None:
        """Give each window of this time its rows, once subscribers are enrolled."""
        if (timeline := self.timeline) is None:
            raise InputError("period: it says which windows get rows; set window too")
        grid, (start, end) = timeline.grid, read_period(period, self.metric)
        panes = range(grid.pane(start), grid.pane(end - 1) + 1)
        most = gaps.allowance(max(len(self.panes.roster), keys_to_come))
        if (windows := len(panes) // grid.step) > most:
            raise LimitError(
                f"period: it has {windows:,} windows, and at most {most:,} without events can "
                "have rows for these keys; shorten it, or lengthen the window"
            )
        timeline.periods = gaps.joined([*timeline.periods, panes])

    def hold(self, sources: Iterable[str]) -> None:
        if self.timeline:
            self.timeline.hold(sources)

    def advance(self, save: Save | None = None) -> list[Window]:
        timeline = self.timeline
        if not (timeline and self.shown and self.live):
            return []
        before, open_from, span = timeline.announced, timeline.open_from(), timeline.grid.span
        self._release(open_from, save)
        self.expire(before)
        timeline.announced = max(before, open_from)
        windows = self.shown.all() if open_from > before else []
        closed = (window for window in windows if before < window + span <= open_from)
        return [timeline.grid.window(window, closed=True) for window in closed]

    def expire(self, closed: int) -> None:
        """Drop what was past retention when this pane was the first open one."""
        if self.live and (timeline := self.timeline) and timeline.expire(closed):
            timeline.note_dropped(self.panes.drop(lambda pane: pane < timeline.kept_from))
            self.panes.roster.drop_before(timeline.kept_from)

    def finish(self, save: Save | None = None) -> None:
        self._release(math.inf, save)

    def counters(self) -> Tally:
        """`tally`, less the one figure that takes a pass over every sampled subscriber."""
        tally, aggregate = self._visible(self._tally), aggregate_of(self.metric)
        if self.policy.noisy:
            tally["withheld"] = sum(release.withheld for release in self.panes.releases.values())
        elif aggregate and aggregate.totals:
            del tally["capped"]
        return tally

    def tally(self) -> Tally:
        tally = self._visible(self._tally) | (counters := self.counters())
        if "capped" in tally.keys() - counters.keys():
            tally["capped"] += sum(self.panes.capped(view.held) for view in self.read().views())
        return tally

    def windows(self, last: int = 0) -> list[Window]:
        if not (self.timeline and self.shown):
            return []
        grid = self.timeline.grid
        open_from = self.timeline.open_from() if self.live else -math.inf
        return [
            grid.window(window, closed=self.policy.noisy or window + grid.span <= open_from)
            for window in self.shown.all()[-last:]
        ]

    def read(
        self,
        options: Options | None = None,
        window: WindowChoice = None,
        simultaneous: bool | None = None,
    ) -> Reading:
        query = self.query.changed(options) if options else self.query
        together = self.metric.simultaneous if simultaneous is None else simultaneous
        return Reading(self, query, window, together=together)

    def check_merge(self, other: Engine) -> list[str]:
        """Raise if the two cannot be joined; else return what the user should be warned of."""
        check_same_settings(data_settings(self.metric), data_settings(other.metric), "merge")
        self._check_hash_key(other._hash_key)
        self.panes.check_merge(other.panes)
        if not ((ours := self.timeline) and (theirs := other.timeline)):
            return []
        held = [*self.panes.held, *other.panes.held]
        if not (partial := [p for p in held if ours.is_dropped(p) or theirs.is_dropped(p)]):
            return []
        start, end = (ours.grid.window(pane).start for pane in (min(partial), max(partial) + 1))
        return [
            f"windows from {rfc3339(start)} to {rfc3339(end)} are dropped from the merge: one "
            "side's retention had already deleted its part of them, and the rest would pass for "
            "the whole. Merge sooner, or raise retention"
        ]

    def merge(self, other: Engine) -> None:
        """This cannot fail if it follows `check_merge`."""
        self.panes.merge(other.panes)
        self._tally += other._tally
        if self.timeline and other.timeline:
            self.timeline.merge(other.timeline)
            self.panes.drop(self.timeline.is_dropped)

    def lineage(self) -> bytes | None:
        """What all snapshots of this state share, and no other state. A seed leaves none."""
        return self.panes.secret.hex().encode() if self.metric.seed is None else None

    def to_bytes(self, metric: Metric | None = None) -> bytes:
        """With `metric`, as the state would be once redeclared."""
        state = {
            "metric": (metric or self.metric).model_dump(),
            "live": self.live,
            "secret": self.panes.secret.hex(),
            "hash_key": self._hash_key.hex(),
            "tally": self._visible(self._tally),
            "timeline": self.timeline and self.timeline.dump(self.panes.unreleased_from),
            **self.panes.dump(),
        }
        return FAMILY.pack(state)

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        metric: Metric | None = None,
        *,
        live: bool | None = None,
        clock: Clock = time.time,
    ) -> Self:
        with FAMILY.unpacked(data) as state:
            stored = metric_in(state)
            live = bool(state["live"]) if live is None else live
            engine = cls(stored, live=live or bool(stored.window and not stored.time), clock=clock)
            engine._load(state)
        if metric is not None:
            engine.redeclare(metric)
        return engine

    def _load(self, state: dict[str, Any]) -> None:
        self._hash_key = bytes.fromhex(state["hash_key"])
        require(len(self._hash_key) == KEY_BYTES, "the hash key has the wrong length")
        self._intake = Intake(self.metric, self.policy, self._hash_key, live=self.live)
        self.panes.load(state, self.timeline.possible if self.timeline else range(1))
        if self.timeline:
            self.timeline.load(state["timeline"])
        self._tally = +Counter({name: int(state["tally"].get(name, 0)) for name in TALLIES})

    def _declare(self, metric: Metric, live: bool) -> None:
        self.metric, self.policy, self.query = metric, policy_of(metric), query_of(metric)
        self.live, self.panes.metric = live or bool(metric.window and not metric.time), metric
        self._intake = Intake(metric, self.policy, self._hash_key, live=self.live)
        if self.timeline:
            self.timeline.declare(metric, live=self.live)

    def _check_hash_key(self, other: bytes) -> None:
        if self.metric.unit and other != self._hash_key:
            raise MergeError(
                "the subscriber samples were hashed under different keys; "
                f"give every shard and run the same hash_key{aside('hash_key')} or seed"
            )

    def _closed(self) -> range:
        """The panes that take no more events or enrolments."""
        if self.timeline is None:
            return range(len(self.panes.releases))
        return range(self.timeline.kept_from, self.timeline.open_from())

    def _unreleased(self, digest: Digest) -> Digest:
        if digest.enrols or not self.panes.releases:
            return digest
        return digest.without(lambda part: part.pane in self.panes.releases)

    def _visible(self, tally: Counter[str]) -> Tally:
        return {name: tally[name] for name in self.policy.tallies}

    def _release(self, until: float, save: Save | None) -> None:
        if not self.policy.noisy:
            return
        panes, due = self.panes, list(self.panes.samples)
        if self.shown and len(panes.roster):
            # The gap since an earlier finite input is left alone: its events may be yet to come.
            most = min(gaps.allowance(len(panes.roster)), panes.room_for_rosters())
            due += self.shown.fill(sorted(panes.held), panes.held if self.live else due, most)
        if due := [pane for pane in due if pane < until]:
            with panes.releasing(due):
                if save:
                    save(self.to_bytes())
