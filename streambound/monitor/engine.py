"""The state of one metric: the one interface under the library and every other front."""

from __future__ import annotations

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

from streambound.errors import (
    EventError,
    InputError,
    LimitError,
    MergeError,
    aside,
    newer,
    require,
)
from streambound.metric import Metric, aggregate_of, grid_of, is_carried, query_of
from streambound.monitor.alerts import AlertManager
from streambound.monitor.diagnostics import Diagnostics, declaration
from streambound.monitor.diagnostics.dropped_events import advice
from streambound.monitor.diagnostics.roster_overlap import RosterOverlapCheck
from streambound.monitor.digest import Digest
from streambound.monitor.ingest.fields import read_period
from streambound.monitor.ingest.filters import Unmet
from streambound.monitor.ingest.pipeline import IngestPipeline
from streambound.monitor.panes.carry_forward import CarriedIndex, CarryForward
from streambound.monitor.panes.disk import CatalogEntry, DiskPanes, ReadPieces, retry_on_damage
from streambound.monitor.panes.history import History
from streambound.monitor.panes.samples import Panes
from streambound.monitor.panes.window_index import WindowChoice, WindowIndex
from streambound.monitor.privacy.accountant import PrivacyAccountant
from streambound.monitor.privacy.policy import TALLIES, policy_of
from streambound.monitor.privacy.publisher import Save, releases_of
from streambound.monitor.read.reading import Reading
from streambound.monitor.snapshot import (
    FAMILY,
    check_values,
    data_settings,
    declared_hash_key,
    maker_of,
    metric_in,
)
from streambound.monitor.windowing import ranges
from streambound.monitor.windowing.clock import JumpTolerantClock
from streambound.monitor.windowing.coverage import Coverage, needs_whole_window
from streambound.monitor.windowing.timeline import Clock, Timeline
from streambound.query import Options
from streambound.sampling.randomness import secret_from
from streambound.sampling.siphash import KEY_BYTES
from streambound.state.merge_checks import check_same_settings
from streambound.state.noise import laplace_measurement
from streambound.support.growth import common
from streambound.system.memory_limit import check_memory
from streambound.text.normalize import ID_RULE
from streambound.windows import Window, rfc3339

Tally = dict[str, int]


class _NoPublisher:
    accountant = PrivacyAccountant()

    def check_finish(self, *, hold_open: bool) -> None: ...

    def before_finish(self, *, hold_open: bool) -> list[str]:
        return []

    def standing_notes(self, *, hold_open: bool = False) -> list[str]:
        return []

    def summary(self) -> None: ...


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
        secret = secret_from(metric.seed if seed is None else seed)
        self.panes = Panes(metric, maker_of(metric), secret, noisy=noisy)
        self._deleted_before = -math.inf
        self.timeline = Timeline(grid, clock, final=noisy) if grid else None
        self.coverage = None
        if self.timeline and metric.unit:
            self.coverage = Coverage(self.timeline, private=noisy)
        self.carrier = None
        if is_carried(metric):
            self.carrier = CarryForward(self.panes, self.timeline, self.coverage)
        windows = CarriedIndex if self.carrier else WindowIndex
        self.shown = windows(self.timeline, self.panes) if self.timeline else None
        self._unmet: Unmet | None = None
        self._strangers = RosterOverlapCheck()
        self.diagnostics = Diagnostics(self.panes, self.coverage)
        self.history = History(self.panes, self.timeline)
        by_arrival = bool(metric.window and not metric.time)
        if by_arrival and live is False:
            raise InputError(f"windows over stored events need their time; set time{aside('time')}")
        self.alerts, self.releases = AlertManager(self), releases_of(self, metric)
        follows = bool(metric.lateness or metric.retention or metric.alerts)
        self._declare(metric, follows if live is None else live)

    @property
    def publisher(self) -> Any:
        return self.releases or _NoPublisher()

    def damaged_windows(self) -> list[Window]:
        return self.history.damaged()

    def most_keys(self) -> int:
        return self.history.most_keys()

    def retention(self) -> str | None:
        return self.history.retention()

    def scrub(self) -> None:
        self.history.check_some_stored()

    def check_declaration(self, metric: Metric) -> None:
        """Raise `MergeError` or `LimitError` if the data held cannot follow this metric."""
        check_same_settings(data_settings(self.metric), data_settings(metric), "resume")
        self._check_hash_key(declared_hash_key(metric) or self._hash_key)
        released = self.policy.noisy and bool(self.panes.visible)
        check_values(self.query.support, metric.support, "resume", released=released)
        self.panes.check_fits(metric)

    def redeclare(self, metric: Metric, *, live: bool | None = None) -> None:
        self.check_declaration(metric)
        self.panes.recode(maker_of(metric))
        self._declare(metric, self.live if live is None else live)

    def set_clock(self, clock: Clock) -> None:
        if self.timeline:
            self.timeline.set_clock(clock)

    def read_times_in(self, zone: str) -> None:
        """Take times that name no zone to be in this one. The windows stay where they are."""
        self._intake.read_times_in(zone)

    def follow_releases(self, earlier: PrivacyAccountant | None) -> None:
        """Go on from what another state of this name released, whose events are late here."""
        if earlier and self.timeline:
            self.timeline.released_until = earlier.until
        if earlier and self.releases and earlier.windows >= self.releases.accountant.windows:
            self.releases.accountant = earlier

    def prepare(
        self,
        events: Any,
        *,
        source: str = "",
        enrol: bool = False,
        rejected: list[EventError] | None = None,
        at_once: bool = False,
    ) -> Digest:
        """A digest that is to be added `at_once`, and not logged or sent, may be less reduced."""
        return self._intake.digest(events, source, enrols=enrol, rejected=rejected, at_once=at_once)

    def drop_late(self, digest: Digest, watermark: int | None = None) -> Digest:
        """The one judge of lateness. `watermark` is an engine's own, such as Spark's."""
        if self.timeline and not digest.enrols:
            digest = self.timeline.drop_late(digest, watermark)
        return self._unreleased(digest)

    def admit(self, digest: Digest, *, skips: bool = False) -> Digest:
        """With a shelf, keys past the limit are left out if invalid events are, or if `skips`."""
        digest = self.history.at_hand(self.drop_late(digest.under(self.panes.maker)))
        # A key that was left out would still be in its subtotals.
        skips = (skips or self.metric.on_invalid == "skip") and not self.metric.rollup
        # One hidden person's keys could use up the room, and so leave other people out.
        if self.panes.shelf and skips and not (digest.enrols or self.policy.hides_people):
            digest = self.history.within_key_limit(digest)
        with self.policy.concealing_limits():
            self.check_room([digest])
        return self.timeline.annotated(digest) if self.timeline and not digest.enrols else digest

    def check_room(self, digests: Sequence[Digest]) -> None:
        """Raise `LimitError` unless these surely fit together. All enrol, or none does."""
        parts = [part for digest in digests for part in digest.parts]
        self.panes.check(parts, self._closed().stop, enrols=digests[0].enrols)

    def dropped_event_notes(self, tally: Mapping[str, int]) -> list[str]:
        found = advice(self.metric, tally, counts_late=self.counts_late, noisy=self.policy.noisy)
        return found + (self.releases.standing_notes() if self.releases else [])

    def unmatched_warnings(self, *, finite: bool = False, batch: Digest | None = None) -> list[str]:
        """The roster or conditions that no event has met. A stream hears of them only at first."""
        counted = self._tally["events"] or (batch and batch.events)
        if not self.policy.shows_events or (counted and not finite):
            return self._strangers.notes()
        unmet = declaration.still_unmet(self._unmet, batch.unmet or {}) if batch else self._unmet
        return declaration.of_unmet(unmet or {}) + self._strangers.notes()

    def read_warnings(self, *, finite: bool = False) -> list[str]:
        """What whoever reads the rows should be told of the input. `finite` input has ended."""
        live, has_events = self.live and not finite, self._tally["events"] > 0
        return self.unmatched_warnings(finite=finite) + self.diagnostics.notices(
            live=live, has_events=has_events
        )

    @property
    def id_rule(self) -> int:
        """How ids and keys are read: as when this state began."""
        return self._intake.id_rule

    @id_rule.setter
    def id_rule(self, rule: int) -> None:
        self._intake.id_rule = rule

    @property
    def counts_late(self) -> bool:
        return bool(self.timeline and self.timeline.counts_late)

    def batch_tally(self, admitted: Digest) -> Tally:
        """What `apply` will return, so that it can be stored along with the batch."""
        return self._visible(admitted.tally + Counter(events=admitted.events))

    def apply(self, admitted: Digest) -> Tally:
        digest, timeline = self.history.at_hand(self._unreleased(admitted)), self.timeline
        self._intake.learn(digest.day_first)
        if digest.unmet is not None:
            self._unmet = declaration.still_unmet(self._unmet, digest.unmet)
        if timeline and timeline.reopen_for(digest) and not self.panes.visible:
            self.panes.roster.reopen()
        for part in digest.parts:
            if self.metric.unit and self.policy.shows_events:
                self._strangers.compare(part, self.panes, enrols=digest.enrols)
            if digest.enrols:
                self.panes.enrol(part, self._closed())
            else:
                self.panes.add(part)
        if timeline:
            timeline.observe(digest)
        if self.coverage:
            self.coverage.observe(digest)
        self.diagnostics.observe(digest)
        self.alerts.observe(digest)
        if self.releases:
            self.releases.observe(digest)
        self._tally += digest.tally + Counter(events=digest.events)
        return self.batch_tally(digest)

    def add(self, digest: Digest) -> Tally:
        return self.apply(self.admit(digest))

    def secret_until(self, admitted: Digest) -> int | None:
        """The time whose release makes it a secret that this batch came at all.

        How many batches a subscriber sent can be their figure. By then a retry is merely late.
        """
        if not (self.timeline and self.policy.honours_releases and self.metric.unit):
            return None
        ends = (self.timeline.grid.start(part.pane + 1) for part in admitted.parts)
        # Of people, even a batch that was all late is a secret.
        soonest = self.timeline.now() if self.policy.hides_people else None
        return None if admitted.enrols else max(ends, default=soonest)

    def declare_period(self, period: tuple[Any, Any], keys_to_come: int = 0) -> None:
        """Say what time the input covers. With a roster, each window of that time gets rows."""
        if (timeline := self.timeline) is None:
            raise InputError("period: it says which windows get rows; set window too")
        grid, (start, end) = timeline.grid, read_period(period, self.metric)
        panes = range(grid.pane(start), grid.pane(end - 1) + 1)
        listed = len(self.metric.public_keys or ())
        most = ranges.allowance(max(len(self.panes.roster), keys_to_come, listed))
        if (windows := len(panes) // grid.step) > most:
            raise LimitError(
                f"period: it has {windows:,} windows, and at most {most:,} without events can "
                "have rows for these keys; shorten it, or lengthen the window"
            )
        timeline.periods = ranges.union([*timeline.periods, panes])
        if self.coverage:
            self.coverage.declare_period(start, end)
        if self.releases:
            self.releases.period = start, end

    @property
    def marks_partial(self) -> bool:
        """Whether rows say if their window is partial."""
        return needs_whole_window(self.metric, enrolled=bool(len(self.panes.roster)))

    def is_partial(self, window: int) -> bool:
        """Whether the figure needs more of this window than the input covers."""
        return bool(self.coverage and self.marks_partial and self.coverage.is_partial(window))

    def hold(self, sources: Iterable[str]) -> None:
        if self.timeline:
            self.timeline.hold(sources)

    def save_releases_with(self, save: Save | None) -> None:
        """Name what stores this state, so that a private release is stored before it is read."""
        if self.releases:
            self.releases.save = save

    def advance(self) -> list[Window]:
        timeline = self.timeline
        if not (timeline and self.shown and self.live):
            return []
        timeline.tick()
        open_from, span = timeline.open_from(), timeline.grid.span
        if self.releases:
            self.releases.release(open_from)
        self.alerts.advance(open_from, timeline.reached)
        self.expire(before := timeline.announced)
        timeline.announced, amended, timeline.amended = (
            max(before, open_from),
            timeline.amended,
            set(),
        )
        windows = self.shown.all() if open_from > before or amended else []
        closed = (w for w in windows if before < w + span <= open_from or w in amended)
        return [timeline.grid.window(window, closed=True) for window in closed]

    def expire(self, closed: int) -> None:
        """Drop what was past retention when this pane was the first open one."""
        if not (self.live and (timeline := self.timeline)):
            return
        first = timeline.expire(closed)
        if first != self._deleted_before:
            timeline.note_dropped(self._drop(lambda pane: pane < first))
            self._deleted_before = first
            timeline.forget_before(first)
            self.panes.roster.drop_before(first)

    def finish(self, *, hold_open: bool = False) -> None:
        if self.releases:
            self.releases.check_finish(hold_open=hold_open)
            self.releases.finish(hold_open=hold_open)
        if not self.live:
            self.alerts.replay()

    @property
    def counts_amendments(self) -> bool:
        return self.metric.on_late == "count" or self._tally["amended"] > 0

    def total_tally(self) -> Tally:
        """The sum of the tallies of all batches."""
        return self._visible(self._tally)

    def quick_tally(self) -> Tally:
        """`tally`, less the one figure that takes a pass over every sampled subscriber."""
        tally, aggregate = self._visible(self._tally), aggregate_of(self.metric)
        if self.policy.noisy and not self.policy.hides_people:
            tally["withheld"] = self.panes.withheld()
        elif aggregate and aggregate.totals and not self.policy.noisy:
            del tally["capped"]
        return tally

    def tally(self) -> Tally:
        tally = self._visible(self._tally) | (counters := self.quick_tally())
        if "capped" in tally.keys() - counters.keys():
            views = map((reading := self.read()).view, reading.windows)
            tally["capped"] += sum(self.panes.maker.capped(view.counts) for view in views)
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
        return Reading(self, query, window, simultaneous=together)

    def merged_metric(self, other: Engine) -> Metric:
        """This metric, with any values that the other has added."""
        values = common(ours := self.query.support, other.query.support)
        return self.metric if values == ours else self.metric.replace(values=values)

    def check_merge(self, other: Engine) -> list[str]:
        """Raise if the two cannot be joined; else return what the user should be warned of."""
        check_same_settings(data_settings(self.metric), data_settings(other.metric), "merge")
        self._check_hash_key(other._hash_key)
        values = self.merged_metric(other).support
        for side in (other, self):
            released = side.policy.noisy and bool(side.panes.visible)
            check_values(side.query.support, values, "merge", released=released)
        if self.policy.hides_people and any(
            e.releases and e.releases.accountant.windows for e in (self, other)
        ):
            raise MergeError(
                "cannot merge states that hide people once either has made a release; "
                "merge shards before they release"
            )
        retry_on_damage(lambda: self.panes.check_merge(other.panes))
        later = self._tally if self.id_rule > other.id_rule else other._tally
        notes = [declaration.MIXED_RULES] * (
            self.id_rule != other.id_rule and later["respelled"] > 0
        )
        if not ((ours := self.timeline) and (theirs := other.timeline)):
            return notes
        held = [*self.panes.held, *other.panes.held]
        partial = [pane for pane in held if ours.is_dropped(pane) or theirs.is_dropped(pane)]
        causes = {
            "one side's retention had already deleted its part of them, and the rest would pass "
            "for the whole. Merge sooner, or raise retention": partial,
            "they are past this metric's retention; to keep such windows, raise it first": [
                pane
                for pane in other.panes.held - {*partial, ours.origin}
                if self.panes.shelf and pane < ours.kept_from
            ],
        }
        return notes + [
            f"windows from {rfc3339(ours.grid.window(min(panes)).start)} to "
            f"{rfc3339(ours.grid.window(max(panes) + 1).start)} are dropped from the merge: {why}"
            for why, panes in causes.items()
            if panes
        ]

    def merge(self, other: Engine) -> None:
        """This cannot fail if it follows `check_merge`."""
        if (metric := self.merged_metric(other)) is not self.metric:
            self.redeclare(metric)
        panes = other.panes
        if len(other.query.support) != len(self.query.support):
            # The other is left as it is, so its copy takes the added values.
            panes = Engine.from_bytes(other.to_bytes()).panes
            panes.recode(self.panes.maker)
        retry_on_damage(lambda: self.panes.fetch_for(panes))
        self.panes.merge(panes)
        if not self._tally["respelled"] and not other._tally["respelled"]:
            self.id_rule = min(self.id_rule, other.id_rule)
        self._tally += other._tally
        if self.releases and other.releases:
            self.releases.accountant = self.releases.accountant.plus(other.releases.accountant)
        self._intake.learn(other._intake.day_first)
        if self.coverage and other.coverage:
            self.coverage.merge(other.coverage)
        if self.timeline and other.timeline:
            self.timeline.merge(other.timeline)
            self._drop(self.timeline.is_dropped)
            self._deleted_before = -math.inf

    def lineage(self) -> bytes | None:
        """What all snapshots of this state share, and no other state. A seed leaves none."""
        return self.panes.secret.hex().encode() if self.metric.seed is None else None

    def to_bytes(self, shelved: dict[int, CatalogEntry] | None = None) -> bytes:
        """The whole state. Given the panes just `shelved`, only what the shelf then lacks."""
        panes, timeline, metric, shelf = self.panes, self.timeline, self.metric, None
        if panes.shelf and shelved is not None:
            dumped = panes.dump(panes.changed - shelved.keys())
            shelf = {**panes.shelf.dump(shelved), "steady": timeline and timeline.steady.time}
        else:
            check_memory(
                keys := sum(map(panes.keys_in, panes.stored)), 4 * panes.maker.cells_per_key
            )
            dumped = retry_on_damage(lambda: panes.dump(panes.held))
            metric = self.history.without_shelf(keys) if panes.shelf else metric
        state = {
            "metric": metric.model_dump(),
            "live": self.live,
            "secret": panes.secret.hex(),
            "hash_key": self._hash_key.hex(),
            "tally": self._visible(self._tally),
            # Even this one bit would tell that some event came in a released window.
            "id_rule": [self._intake.id_rule, self._tally["respelled"] > 0],
            "day_first": self._intake.day_first if self.policy.shows_events else None,
            "timeline": timeline and timeline.dump(panes.unreleased_from),
            **dumped,
            "shelf": shelf,
            "alerts": self.alerts.dump(),
            "ledger": self.releases and self.releases.accountant._asdict(),
            "coverage": self.coverage and self.coverage.dump(),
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
        pieces: ReadPieces | None = None,
        defaults: object = None,
    ) -> Self:
        """With `pieces` it has a shelf, and a service's defaults."""
        with FAMILY.unpacked(data) as state:
            stored = metric_in(state)
            live = bool(state["live"]) if live is None else live
            engine = cls(stored, live=live or bool(stored.window and not stored.time), clock=clock)
            engine._load(state, pieces)
        if metric is not None:
            engine.redeclare(metric)
        return engine

    def _load(self, state: dict[str, Any], pieces: ReadPieces | None) -> None:
        panes, timeline, shelf = self.panes, self.timeline, state["shelf"]
        self._hash_key = bytes.fromhex(state["hash_key"])
        require(len(self._hash_key) == KEY_BYTES, "the hash key has the wrong length")
        require(pieces or shelf is None, "its panes are in a service's store")
        panes.load(state, timeline.possible if timeline else range(1))
        if timeline:
            timeline.load(state["timeline"])
        self._tally = +Counter({name: int(state["tally"].get(name, 0)) for name in TALLIES})
        panes.shelf = pieces and DiskPanes(pieces, len(self.query.support), self.history.lose)
        self._declare(self.metric, self.live)
        self.alerts.load(state["alerts"])
        # Its events may have met the roster before it was stored.
        self._strangers.met = bool(len(panes.roster) and self._tally["events"])
        rule, self._tally["respelled"] = map(int, state["id_rule"])
        if rule > ID_RULE:
            raise newer(f"the snapshot reads ids by rule {rule}")
        require(rule >= 1, "there is no such rule for ids")
        self._intake.id_rule = rule
        self._intake.learn(None if state["day_first"] is None else bool(state["day_first"]))
        if panes.shelf and shelf:
            panes.shelf.load(shelf)
            if timeline:
                timeline.steady = JumpTolerantClock(shelf["steady"])
            panes.touch()
            first = self.history.first_pane_in_use()
            retry_on_damage(lambda: panes.fetch([pane for pane in panes.stored if pane >= first]))
        if self.releases:
            self.releases.load(state["ledger"])
        if self.coverage:
            self.coverage.load(state["coverage"], panes.visible)
        self.diagnostics.resume()
        for held in panes.samples.values():
            self._intake.twins.learn(held.index.keys)

    def _declare(self, metric: Metric, live: bool) -> None:
        self.metric, self.policy, self.query = metric, policy_of(metric), query_of(metric)
        self.live, self.panes.metric = live or bool(metric.window and not metric.time), metric
        intake = IngestPipeline(
            metric, self.panes.maker, self.policy, self._hash_key, live=self.live
        )
        if hasattr(self, "_intake") and not metric.time_format:
            intake.learn(self._intake.day_first)
        if hasattr(self, "_intake"):
            intake.id_rule, intake.twins = self._intake.id_rule, self._intake.twins
        self._intake: IngestPipeline = intake
        if self.timeline:
            self.timeline.declare(metric, live=self.live, served=bool(self.panes.shelf))
        if self.coverage:
            self.coverage.declare(metric)
        self.alerts.declare()

    def _drop(self, gone: Callable[[int], bool]) -> list[int]:
        if not ((carrier := self.carrier) and self.timeline):
            return self.panes.drop(gone)
        panes = set(filter(gone, self.panes.held)) - {self.timeline.origin}
        retry_on_damage(lambda: carrier.fold(panes))
        return self.panes.drop(panes.__contains__)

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
        if digest.enrols or not self.releases:
            return digest
        if self.policy.hides_people and (first := self.releases.first_open()) is not None:
            # A window that was released with no row has left no other trace.
            return digest.without(lambda part: part.pane < first)
        return digest.without(lambda part: part.pane in self.panes.visible)

    def _visible(self, tally: Counter[str]) -> Tally:
        amends = tally["amended"] or self.metric.on_late == "count"
        used = {"amended": amends, "filtered": self.metric.where}
        return {name: tally[name] for name in self.policy.tallies if used.get(name, True)}
