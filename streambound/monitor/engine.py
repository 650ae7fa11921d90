"""The state of one metric, under the library and every other front."""

from __future__ import annotations

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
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
from streambound.metric import Metric, aggregate_of, query_of
from streambound.metric.start_checks import check_streamable
from streambound.monitor import snapshot
from streambound.monitor.alerts import AlertManager
from streambound.monitor.assembly import assemble
from streambound.monitor.defaults import LIBRARY_DEFAULTS, Defaults
from streambound.monitor.diagnostics import Diagnostics
from streambound.monitor.diagnostics.declaration import MIXED_RULES
from streambound.monitor.diagnostics.dropped_events import dropped_event_notes
from streambound.monitor.digest import Digest
from streambound.monitor.ingest.fields import read_period
from streambound.monitor.ingest.pipeline import IngestPipeline
from streambound.monitor.ingest.placement import Placement
from streambound.monitor.panes.disk import CatalogEntry, ReadPieces, retry_on_damage
from streambound.monitor.panes.samples import StoredPanes
from streambound.monitor.panes.savepoints import Unsaved
from streambound.monitor.panes.store import DiskPaneStore, OpenStore, PaneStore
from streambound.monitor.panes.window_index import WindowChoice
from streambound.monitor.privacy.accountant import PrivacyAccountant
from streambound.monitor.privacy.policy import TALLIES, Use, policy_of
from streambound.monitor.privacy.publisher import Save
from streambound.monitor.read.reading import Reading
from streambound.monitor.windowing import ranges
from streambound.monitor.windowing.clock import Clock
from streambound.monitor.windowing.timeline import Timeline
from streambound.query import Options
from streambound.sampling.randomness import secret_from
from streambound.sampling.siphash import KEY_BYTES
from streambound.state.merge_checks import check_same_settings
from streambound.support import Support
from streambound.support.growth import common
from streambound.system.memory_limit import check_memory
from streambound.text.normalize import ID_RULE
from streambound.windows import Window

# Numbers of events, by what became of them.
Tally = dict[str, int]


class Engine:
    """Holds the samples, windows and alerts of one metric.

    A batch goes through `prepare`, `admit` and `apply`. The first two raise every error that it
    can cause and change nothing, so a front can log what `admit` returns before it is counted.

    An engine is not thread-safe, except that `prepare` may run during other calls. `Monitor`
    documents the methods that the two share.

    Parameters
    ----------
    seed
        Takes the place of the metric's own, so that shards can draw differently.
    defaults, open_store
        The front's settings where the metric is silent, and where its panes are kept.
    """

    def __init__(
        self,
        metric: Metric,
        *,
        live: bool | None = None,
        clock: Clock = time.time,
        seed: Any = None,
        defaults: Defaults = LIBRARY_DEFAULTS,
        open_store: OpenStore = PaneStore,
    ) -> None:
        check_streamable(metric)
        secret = secret_from(metric.seed if seed is None else seed)
        parts = assemble(metric, secret, clock, defaults, open_store)
        if _dates_on_arrival(metric) and live is False:
            raise InputError(f"windows over stored events need their time; set time{aside('time')}")
        self.panes = parts.panes
        self.timeline = parts.timeline
        self.coverage = parts.coverage
        self.source = parts.source
        self.publisher = parts.publisher
        self.savepoints = parts.savepoints
        self.alerts = AlertManager(parts.panes, parts.source)
        self.diagnostics = Diagnostics(parts.panes, parts.coverage, policy_of(metric))
        self._delete_panes = parts.delete_panes
        self._hash_key = snapshot.declared_hash_key(metric) or os.urandom(KEY_BYTES)
        self._tally: Counter[str] = Counter()
        self._deleted_before = -math.inf
        follows = bool(metric.lateness or metric.retention or metric.alerts)
        self._declare(metric, follows if live is None else live)

    # Declaring

    def check_declaration(self, metric: Metric) -> None:
        """Raise `MergeError` or `LimitError` if the data held cannot follow this metric."""
        check_streamable(metric)
        self._check_settings(metric, "resume")
        self._check_hash_key(snapshot.declared_hash_key(metric) or self._hash_key)
        self._check_values(metric.support, "resume")
        self.panes.check_fits(metric)

    def redeclare(self, metric: Metric, *, live: bool | None = None) -> None:
        """Go on under a new declaration, keeping all data."""
        self.check_declaration(metric)
        self.panes.recode(snapshot.sample_factory_of(metric))
        self._declare(metric, self.live if live is None else live)

    def declare_period(self, period: tuple[Any, Any], keys_to_come: int = 0) -> None:
        """Say what time the input covers. With a roster, each window of that time gets rows."""
        if not isinstance(timeline := self.timeline, Timeline):
            raise InputError("period: it says which windows get rows; set window too")
        grid = timeline.grid
        start, end = read_period(period, self.metric)
        panes = range(grid.pane(start), grid.pane(end - 1) + 1)
        listed = len(self.metric.public_keys or ())
        most = ranges.most_empty_windows(max(len(self.panes.roster), keys_to_come, listed))
        if (windows := len(panes) // grid.step) > most:
            raise LimitError(
                f"period: it has {windows:,} windows, and at most {most:,} without events can "
                "have rows for these keys; shorten it, or lengthen the window"
            )
        timeline.periods = ranges.union([*timeline.periods, panes])
        self.coverage.declare_period(start, end)
        self.publisher.period = start, end

    def set_clock(self, clock: Clock) -> None:
        self.timeline.set_clock(clock)

    def read_times_in(self, zone: str) -> None:
        """Take times that name no zone to be in this one. The windows stay where they are."""
        self._ingest.read_times_in(zone)

    def follow_releases(self, earlier: PrivacyAccountant | None) -> None:
        """Go on from what another state of this name released. Its events are late here."""
        if earlier:
            self.timeline.released_until = earlier.until
            self.publisher.follow(earlier)

    def save_releases_with(self, save: Save | None) -> None:
        """Name what stores this state, so that a private release is stored before it is read."""
        self.publisher.save = save

    @property
    def id_rule(self) -> int:
        """The version of the rule by which ids and keys are read: that of this state's start."""
        return self._ingest.id_rule

    @id_rule.setter
    def id_rule(self, rule: int) -> None:
        self._ingest.id_rule = rule

    # Counting a batch

    def prepare(
        self,
        events: Any,
        *,
        source: str = "",
        enrol: bool = False,
        rejected: list[EventError] | None = None,
        at_once: bool = False,
    ) -> Digest:
        """Check a batch and reduce it to a digest, without changing anything.

        A digest that is to be added `at_once`, and not logged or sent, may be less reduced.
        """
        return self._ingest.digest(events, source, enrols=enrol, rejected=rejected, at_once=at_once)

    def prepare_traced(
        self, events: Any, rejected: list[EventError]
    ) -> tuple[Digest, Callable[[Digest], list[int]]]:
        """Prepare a batch, and also return a function that tells which of its rows are left out.

        The function takes the digest as it was admitted. It does not list rows that were filtered.
        """
        placed: list[Placement] = []
        digest = self._ingest.digest(events, "", enrols=False, rejected=rejected, placed=placed)
        return digest, lambda admitted: placed[0].left_out(admitted.parts) if placed else []

    def drop_late(self, digest: Digest, watermark: int | None = None) -> Digest:
        """Leave out a digest's late events. `watermark` is another engine's, such as Spark's."""
        if not digest.enrols:
            digest = self.timeline.drop_late(digest, watermark)
        return self.publisher.without_released(digest)

    def admit(self, digest: Digest, *, skips: bool = False) -> Digest:
        """Drop late events and check the limits, without counting anything.

        Passing `max_keys` raises `LimitError`. Where that is a limit on each pane,
        ``on_invalid="skip"`` or `skips` drops the events of the extra keys instead.
        """
        digest = self._with_panes_loaded(self.drop_late(digest.under(self.panes.factory)))
        if (skips or self.metric.on_invalid == "skip") and self._can_skip_keys(digest):
            digest = self.panes.within_key_limit(digest)
        with self.policy.concealing_limits():
            self.check_room([digest])
        return digest if digest.enrols else self.timeline.annotated(digest)

    def check_room(self, digests: Sequence[Digest]) -> None:
        """Raise `LimitError` unless these digests surely fit together. All enrol, or none does."""
        parts = [part for digest in digests for part in digest.parts]
        self.panes.check(parts, self._closed_panes().stop, enrols=digests[0].enrols)

    def apply(self, admitted: Digest) -> Tally:
        """Count a digest that was admitted, and return its tally. This cannot fail."""
        digest = self._with_panes_loaded(self.publisher.without_released(admitted))
        self._ingest.learn(digest.day_first)
        if self.timeline.reopen_for(digest) and not self.panes.readable:
            self.panes.roster.reopen()
        for part in digest.parts:
            if digest.enrols:
                self.panes.enrol(part, self._closed_panes())
            else:
                self.panes.add(part)
        for observer in self.timeline, self.coverage, self.diagnostics, self.alerts, self.publisher:
            observer.observe(digest)
        self._tally += digest.tally + Counter(events=digest.events)
        return self.batch_tally(digest)

    def add(self, digest: Digest) -> Tally:
        return self.apply(self.admit(digest))

    def secret_until(self, admitted: Digest) -> int | None:
        """Return the time after which a private metric must keep no record that this batch came."""
        return self.publisher.secret_until(admitted)

    # Moving on in time

    def hold(self, sources: Iterable[str]) -> None:
        self.timeline.hold(sources)

    def advance(self) -> list[Window]:
        """Follow the clock, and return the windows that have closed or been amended."""
        if not (self.live and isinstance(timeline := self.timeline, Timeline)):
            return []
        timeline.progress.tick()
        first_open = timeline.open_from()
        self.publisher.release(first_open)
        self.alerts.advance(first_open, timeline.progress.watermark.reached)
        # A window is announced once before it can be deleted.
        self.expire(timeline.progress.announced)
        ends, amended = timeline.announce(first_open)
        windows = self.source.index.all() if ends or amended else []
        closed = (w for w in windows if w + timeline.span in ends or w in amended)
        return [timeline.grid.window(window, closed=True) for window in closed]

    def add_and_expire(self, digest: Digest) -> None:
        """Add a digest, and delete what had expired before it, for a caller that never advances.

        Memory so stays bounded, while `advance` can still return what this batch has closed.
        """
        first_open = self.timeline.closed
        self.add(digest)
        if self.live and not self.policy.noisy:
            first_open = min(first_open, self.timeline.closed)
            self.alerts.follow(first_open)
            self.expire(first_open)

    def expire(self, first_open: int) -> None:
        """Delete what was past retention when this pane was the first open one."""
        if not (self.live and isinstance(timeline := self.timeline, Timeline)):
            return
        first = timeline.expire(first_open)
        if first != self._deleted_before:
            timeline.note_deleted(self._delete(lambda pane: pane < first), first)
            self._deleted_before = first
            self.panes.roster.drop_before(first)

    def finish(self, *, hold_open: bool = False) -> None:
        """Say that the input has ended: release what is private, and judge a file's alerts."""
        self.publisher.check_finish(hold_open=hold_open)
        self.publisher.finish(hold_open=hold_open)
        if not self.live:
            self.alerts.replay()

    def scrub(self) -> None:
        """Check a few more of the panes on disk, to find damage before a read does."""
        self.panes.store.scrub()

    # Reading

    def read(
        self,
        options: Options | None = None,
        window: WindowChoice = None,
        simultaneous: bool | None = None,
    ) -> Reading:
        """Begin a read of these windows, with these changes to the metric's own query."""
        query = self.query.changed(options) if options else self.query
        if simultaneous is None:
            simultaneous = self.metric.simultaneous
        if simultaneous:
            self.policy.permit(Use.ROWS_TOGETHER)
        return Reading(
            self.source, self.publisher, self.total_tally, query, window, simultaneous=simultaneous
        )

    def windows(self, last: int = 0) -> list[Window]:
        """Return the windows that have rows, or only the `last` so many."""
        return self.timeline.windows(self.source.index.all()[-last:])

    def damaged_windows(self) -> list[Window]:
        """Return the panes, within the retention, whose stored events were found damaged."""
        return self.timeline.lost_panes(self.panes.store.damaged)

    def retention(self) -> str | None:
        """Return how long closed windows are kept, whether or not that was declared."""
        return self.metric.retention or self.timeline.retention_text()

    def most_keys(self) -> int:
        """Return the most keys in any open pane, or in the one that closed last."""
        return self.panes.most_keys(self.timeline.closed - 1)

    @property
    def counts_late(self) -> bool:
        """Whether a late event amends its window, and is not dropped."""
        return self.timeline.counts_late

    @property
    def marks_partial(self) -> bool:
        """Whether rows say if their window is partial."""
        return self.source.marks_partial

    def batch_tally(self, admitted: Digest) -> Tally:
        """Return what `apply` will, so that it can be stored along with the batch."""
        return self._shown(admitted.tally + Counter(events=admitted.events))

    def total_tally(self) -> Tally:
        """Return the sum of the tallies of all batches."""
        return self._shown(self._tally)

    def quick_tally(self) -> Tally:
        """Return `tally`, less the one figure that takes a pass over every sampled subscriber."""
        tally = self.total_tally() | self.publisher.tally()
        if (aggregate := aggregate_of(self.metric)) and aggregate.totals:
            tally.pop("capped", None)
        return tally

    def tally(self) -> Tally:
        """Return what has become of the events so far."""
        quick = self.quick_tally()
        tally = self.total_tally() | quick
        if "capped" in tally and "capped" not in quick:
            windows = map(self.source.counts, self.source.index.all())
            tally["capped"] += sum(map(self.panes.factory.capped, windows))
        return tally

    def dropped_event_notes(self, tally: Mapping[str, int]) -> list[str]:
        """Tell a batch's sender what became of the events that were not simply counted."""
        notes = dropped_event_notes(
            self.metric, tally, counts_late=self.counts_late, noisy=self.policy.noisy
        )
        return notes + self.publisher.standing_notes()

    def unmatched_warnings(self, *, finite: bool = False, batch: Digest | None = None) -> list[str]:
        """Warn of a condition or a roster that no event has matched, counting this `batch` too."""
        return self.diagnostics.unmatched(self._tally["events"] > 0, finite=finite, batch=batch)

    def unmet_so_far(self, *, only_suspicious: bool = True) -> list[str]:
        """Name the texts of `where` and `ends` that no event has met, while the input goes on.

        With `only_suspicious`, leave out those that a young or just restarted metric may well have.
        """
        return self.diagnostics.unmet_so_far(self._tally["events"], only_suspicious=only_suspicious)

    def read_warnings(self, *, finite: bool = False, only_suspicious: bool = True) -> list[str]:
        """Return what a reader of the rows should be told of the input, which may be `finite`."""
        has_events = self._tally["events"] > 0
        found = self.diagnostics.notices(live=self.live and not finite, has_events=has_events)
        if finite:
            found += self.diagnostics.of_whole_input()
        elif has_events:
            found += self.unmet_so_far(only_suspicious=only_suspicious)
        return self.unmatched_warnings(finite=finite) + found

    # Merging

    def merged_metric(self, other: Engine) -> Metric:
        """Return this metric, with any values that the other has added."""
        values = common(self.query.support, other.query.support)
        return self.metric if values == self.query.support else self.metric.replace(values=values)

    def check_merge(self, other: Engine) -> list[str]:
        """Raise if the two cannot be merged, and otherwise return what to warn the user of."""
        self._check_settings(other.metric, "merge")
        self._check_hash_key(other._hash_key)
        values = self.merged_metric(other).support
        for side in (other, self):
            Engine._check_values(side, values, "merge")
        self.publisher.check_merge(other.publisher)
        retry_on_damage(lambda: self.panes.check_merge(other.panes))
        under_newer_rule = self._tally if self.id_rule > other.id_rule else other._tally
        rules_matter = self.id_rule != other.id_rule and under_newer_rule["respelled"] > 0
        notes = [MIXED_RULES] if rules_matter else []
        pane_ids = self.panes.pane_ids, other.panes.pane_ids
        return notes + self.timeline.merge_warnings(other.timeline, *pane_ids)

    def merge(self, other: Engine) -> None:
        """Take in another engine's events. This cannot fail if it follows `check_merge`."""
        if (metric := self.merged_metric(other)) is not self.metric:
            self.redeclare(metric)
        panes = other.panes
        if panes.factory.recoding_to(self.panes.factory):
            # The other is left as it is, so its copy takes the added values.
            panes = Engine.from_bytes(other.to_bytes()).panes
            panes.recode(self.panes.factory)
        retry_on_damage(lambda: self.panes.load_for_merge(panes))
        self.panes.merge(panes)
        if not self._tally["respelled"] and not other._tally["respelled"]:
            self.id_rule = min(self.id_rule, other.id_rule)
        self._tally += other._tally
        self._ingest.learn(other._ingest.day_first)
        self.publisher.merge(other.publisher)
        self.coverage.merge(other.coverage)
        self.diagnostics.merged()
        self.timeline.merge(other.timeline)
        self._delete(self.timeline.is_dropped)
        self._deleted_before = -math.inf

    def lineage(self) -> bytes | None:
        """Return a mark that only this state's snapshots have, or None if it has a seed."""
        return self.panes.secret.hex().encode() if self.metric.seed is None else None

    # Storing

    def to_bytes(self) -> bytes:
        """Return a snapshot of the whole state, panes on disk included."""
        panes = self.panes
        on_disk = sum(map(panes.keys_in, panes.store.catalog))
        check_memory(on_disk, 4 * panes.factory.cells_per_key)
        dump = retry_on_damage(lambda: panes.dump(panes.pane_ids))
        metric = self.metric
        if isinstance(panes.store, DiskPaneStore):
            metric = snapshot.declared_for_memory(panes, self.timeline, on_disk)
        return self._pack(metric, dump, None)

    def to_checkpoint(
        self, store: DiskPaneStore, written: dict[int, CatalogEntry], savepoint: Unsaved | None
    ) -> bytes:
        """Return a snapshot of all that the disk lacks once it has these panes and savepoint."""
        dump = self.panes.dump(store.changed - written.keys())
        on_disk = {**store.disk.dump(written), "steady": self.timeline.dump_steady_time()}
        on_disk["savepoint"] = self.savepoints.dump(savepoint)
        return self._pack(self.metric, dump, on_disk)

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        metric: Metric | None = None,
        *,
        live: bool | None = None,
        clock: Clock = time.time,
        pieces: ReadPieces | None = None,
        defaults: Defaults = LIBRARY_DEFAULTS,
    ) -> Self:
        """Open a snapshot, and go on under `metric` if one is given.

        With `pieces`, which reads them back, closed panes are kept on disk.
        """
        open_store: OpenStore = partial(DiskPaneStore, pieces) if pieces else PaneStore
        with snapshot.FAMILY.unpacked(data) as state:
            stored = snapshot.metric_in(state)
            live = bool(state["live"]) if live is None else live
            live = live or _dates_on_arrival(stored)
            engine = cls(stored, live=live, clock=clock, defaults=defaults, open_store=open_store)
            engine._load(state)
        if metric is not None:
            engine.redeclare(metric)
        return engine

    def _pack(self, metric: Metric, panes: StoredPanes, on_disk: dict[str, Any] | None) -> bytes:
        state = {
            "metric": metric.model_dump(),
            "live": self.live,
            "secret": self.panes.secret.hex(),
            "hash_key": self._hash_key.hex(),
            "tally": self.total_tally(),
            "id_rule": [self.id_rule, self._tally["respelled"] > 0],
            # Even this one bit would tell that some event came in a released window.
            "day_first": self._ingest.day_first if self.policy.shows_events else None,
            "timeline": self.timeline.dump(self.panes.unreleased_from),
            **panes,
            "shelf": on_disk,
            "alerts": self.alerts.dump(),
            "ledger": self.publisher.dump(),
            "coverage": self.coverage.dump(),
        }
        return snapshot.FAMILY.pack(state)

    def _load(self, state: Any) -> None:
        self._hash_key = bytes.fromhex(state["hash_key"])
        require(len(self._hash_key) == KEY_BYTES, "the hash key has the wrong length")
        store = self.panes.store
        is_checkpoint = state["shelf"] is not None
        has_disk = isinstance(store, DiskPaneStore)
        require(has_disk or not is_checkpoint, "its panes are in a service's store")
        self.panes.load(state, bytes.fromhex(state["secret"]), self.timeline.possible)
        self.timeline.load(state["timeline"])
        self._tally = +Counter({name: int(state["tally"].get(name, 0)) for name in TALLIES})
        self._declare(self.metric, self.live)
        self.alerts.load(state["alerts"])
        rule, self._tally["respelled"] = map(int, state["id_rule"])
        if rule > ID_RULE:
            raise newer(f"the snapshot reads ids by rule {rule}")
        require(rule >= 1, "there is no such rule for ids")
        self.id_rule = rule
        self._ingest.learn(None if state["day_first"] is None else bool(state["day_first"]))
        if isinstance(store, DiskPaneStore) and is_checkpoint:
            self._load_disk(store, state["shelf"])
        self.publisher.load(state.get("ledger"))  # Early snapshots of version 4 have none.
        self.coverage.load(state["coverage"], self.panes.readable)
        self.diagnostics.resume(
            has_events=self._tally["events"] > 0, has_input=any(self._tally.values())
        )
        for samples in self.panes.samples.values():
            self._ingest.similar_keys.learn(samples.index.keys)

    def _load_disk(self, store: DiskPaneStore, stored: dict[str, Any]) -> None:
        """Read the catalogue of the panes on disk, and load those that open windows need."""
        store.load_catalog(stored)
        self.timeline.load_steady_time(stored["steady"])
        self.panes.invalidate()
        if savepoint := stored.get("savepoint"):
            self.savepoints.load(savepoint, store.disk.read)
        first = self.timeline.first_pane_in_use()
        retry_on_damage(lambda: self.panes.load_panes([p for p in store.catalog if p >= first]))

    def _declare(self, metric: Metric, live: bool) -> None:
        self.metric = self.panes.metric = metric
        self.policy = policy_of(metric)
        self.query = query_of(metric)
        self.live = live or _dates_on_arrival(metric)
        before: IngestPipeline | None = getattr(self, "_ingest", None)
        self._ingest = IngestPipeline(
            metric, self.panes.factory, self.policy, self._hash_key, live=self.live
        )
        if before:
            self._ingest.id_rule = before.id_rule
            self._ingest.similar_keys = before.similar_keys
            self._ingest.learn(None if metric.time_format else before.day_first)
        self.timeline.declare(metric, live=self.live)
        self.coverage.declare(metric)
        self.alerts.declare(self.query, self.policy)

    def _with_panes_loaded(self, digest: Digest) -> Digest:
        return self.panes.load_panes_for(digest, self.timeline.closed)

    def _can_skip_keys(self, digest: Digest) -> bool:
        # One hidden person's keys could use up the room, and so leave other people out.
        must_refuse = digest.enrols or self.policy.hides_people
        return self.panes.key_limit.can_skip_keys and not must_refuse

    def _closed_panes(self) -> range:
        return self.timeline.closed_panes(self.panes.unreleased_from)

    def _delete(self, is_gone: Callable[[int], bool]) -> list[int]:
        return self._delete_panes(set(filter(is_gone, self.panes.pane_ids)))

    def _check_settings(self, metric: Metric, action: str) -> None:
        if (metric.range is None) != (self.metric.range is None):
            # A range has its own default size, which would otherwise be named as the cause.
            self._check_values(metric.support, action)
        settings = snapshot.data_settings(self.metric), snapshot.data_settings(metric)
        check_same_settings(*settings, action)

    def _check_values(self, wanted: Support, action: str) -> None:
        released, capped = self.panes.has_releases, self._tally["capped"]
        snapshot.check_values(self.query.support, wanted, action, released=released, capped=capped)

    def _check_hash_key(self, other: bytes) -> None:
        if self.metric.unit and other != self._hash_key:
            raise MergeError(
                "the subscriber samples were hashed under different keys; "
                f"give every shard and run the same hash_key{aside('hash_key')} or seed"
            )

    def _shown(self, tally: Counter[str]) -> Tally:
        """Keep the counts that the policy allows, less those of features that are not in use."""
        amends = tally["amended"] or self.metric.on_late == "count"
        in_use = {"amended": amends, "filtered": self.metric.where}
        return {name: tally[name] for name in self.policy.tallies if in_use.get(name, True)}


def _dates_on_arrival(metric: Metric) -> bool:
    """Return whether events get their time as they come, which only a live stream can do."""
    return bool(metric.window and not metric.time)
