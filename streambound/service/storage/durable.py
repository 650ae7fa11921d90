"""A served metric: an engine in memory, with a write-ahead log and checkpoints on disk."""

from __future__ import annotations

import hashlib
import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, Literal, NamedTuple, TypedDict

from streambound.errors import LimitError, MergeError, StreamboundError, require, show
from streambound.metric import Metric
from streambound.monitor import (
    SERVICE_DEFAULTS,
    CheckpointWriter,
    Clock,
    Digest,
    Engine,
    PrivacyAccountant,
    Tally,
    Use,
    retry_on_damage,
    spare_cells,
)
from streambound.service.limits import Limits
from streambound.service.storage import log_entries
from streambound.service.storage.database import StoreError
from streambound.service.storage.locks import FairLock
from streambound.service.storage.store import Receipt, Store

# Replaying an entry costs about as much as this many bytes of one.
_ENTRY_BYTES = 4096
# Checkpoints for closed windows start at least this many times their own duration apart.
_CHECKPOINT_SPACING = 10
# If closed windows hold more cells than this, as in a backfill, the checkpoint is made at once.
_MOST_SPARE_CELLS = 4_000_000
# How long a source's report of its backlog stays valid.
_HOLD_SECONDS = 1.0
# Alerts keep the lock for about so long at a time.
_ALERT_SECONDS = 0.05
# Alerts and savepoints work through a backlog for so many turns a tick. Between turns, writers get
# as long as they need and at least the pause.
_TURNS, _PAUSE_SECONDS = 16, 0.002
# A slow read gives way to a write for at most so long at a time.
_WRITER_SECONDS = 0.05

log = logging.getLogger("streambound")


class Outcome(NamedTuple):
    """The result of ingesting one batch. `replayed` means that it had been counted before."""

    tally: Tally
    replayed: bool
    notes: Sequence[str] = ()


class SourceStatus(TypedDict):
    """The state of the Kafka source of a metric. `models.KafkaStatus` describes the fields."""

    topics: Sequence[str]
    state: Literal["reading", "waiting", "stopped"]
    backlog: int
    expired: int
    unreachable: list[str]


class SkippedEvent(NamedTuple):
    """When an event from a Segment SDK was skipped, and why."""

    at: float
    reason: str


class DurableMetric:
    """Wraps one metric's engine, and puts every change on disk before it is made in memory.

    A batch is checked (`admit`), appended to the metric's log (`write`), and applied to the engine
    (`count`). A checkpoint stores the state and empties the log. A restart loads the last
    checkpoint and replays the log. A background source calls ``engine.prepare``, and then `ingest`
    with its positions.

    It is thread-safe. Writers run one at a time, inside `writing`, and hold `lock` only while they
    touch `engine`. Readers take only `lock`, so they never wait for a write to disk, except while a
    private metric stores a release.

    Attributes
    ----------
    lock
        Guards `engine`.
    used
        Whether the metric has ever received data or made a release.
    cache_counts
        The ``hits`` and ``misses`` of the cache of intervals, for Prometheus.
    source_status
        Returns the state of the metric's Kafka source. The source sets it.
    last_skipped
        The latest event from a Segment SDK that was skipped, for the metric's status.
    """

    def __init__(
        self, store: Store, limits: Limits, clock: Clock, check_disk: Callable[[], None]
    ) -> None:
        self.name = store.name
        self.lock = FairLock()
        self.cache_counts: Counter[str] = Counter()
        self.source_status: Callable[[], SourceStatus | None] = lambda: None
        self.last_skipped: SkippedEvent | None = None
        self._store = store
        self._limits = limits
        self._check_disk = check_disk
        self._wall_clock = clock
        self._clock_limit = math.inf
        self._sources_behind: frozenset[str] = frozenset()
        self._write_lock = threading.RLock()
        self._retired = False
        self._closed_since_checkpoint = False
        self._next_checkpoint_at = 0.0
        self._damage_logged = 0
        self._load()

    @property
    def metric(self) -> Metric:
        return self.engine.metric

    def ingest(
        self,
        digest: Digest,
        receipt: Receipt | None = None,
        positions: Mapping[str, bytes] | None = None,
        *,
        skips: bool = False,
    ) -> Outcome:
        """Store and count a prepared batch, unless its receipt shows that it was counted before.

        `positions` maps each source to how far it has read, and is committed with the batch. With
        `skips`, the events of keys past the limit are left out, as if the metric skipped invalid
        events.
        """
        with self.writing():
            if earlier := self.earlier_outcome(receipt):
                return earlier
            (admitted,) = self.admit([digest], skips=skips)
            outcome = self.outcome(admitted)
            self.commit([admitted], {self.with_expiry(receipt, admitted): outcome.tally}, positions)
            return outcome

    def admit(self, digests: Sequence[Digest], *, skips: bool = False) -> list[Digest]:
        """Check the batches of one commit against the limits, and return what is to be counted.

        Call it inside `writing`. It counts nothing, but it makes a checkpoint first if closed
        windows take too much memory.
        """
        self._check_disk()
        with self.lock:
            too_much_in_memory = spare_cells(self.engine) > _MOST_SPARE_CELLS
        if too_much_in_memory:
            self.checkpoint()
        try:
            with self.lock:
                admitted = [self.engine.admit(digest, skips=skips) for digest in digests]
                if len(admitted) > 1:
                    self.engine.check_room(admitted)
        except LimitError as error:
            if error.setting != "max_keys":
                raise
            raise LimitError(self._limits.at_key_limit(self.metric), setting="max_keys") from None
        return admitted

    def outcome(self, admitted: Digest) -> Outcome:
        """Return the tally of an admitted batch, with notes on the events that it left out."""
        tally = self.engine.batch_tally(admitted)
        notes = list(admitted.notes)
        notes += self.engine.unmatched_warnings(batch=admitted)
        if skipped := admitted.tally["over_limit"]:
            notes.append(
                f"Left out {skipped:,} of new keys: {self._limits.at_key_limit(self.metric)}."
            )
        dropped = self.engine.dropped_event_notes(Counter(tally) - Counter(invalid=skipped))
        return Outcome(tally, replayed=False, notes=dropped + notes)

    def with_expiry(self, receipt: Receipt | None, admitted: Digest) -> Receipt | None:
        """Return the receipt, marked with the time whose release erases it, if there is one."""
        if receipt is None:
            return None
        return receipt._replace(until=self.engine.secret_until(admitted))

    def commit(
        self,
        admitted: Sequence[Digest],
        tallies: Mapping[Receipt | None, Tally],
        positions: Mapping[str, bytes] | None = None,
    ) -> None:
        """Store admitted batches and their receipts in one transaction, and then count them.

        Call it inside `writing`. `tallies` maps each receipt to the tally that a retry will get.
        """
        self.write(admitted, tallies, positions)
        self.count(admitted)

    def write(
        self,
        admitted: Sequence[Digest],
        tallies: Mapping[Receipt | None, Tally],
        positions: Mapping[str, bytes] | None = None,
    ) -> None:
        """Append batches to the log: the first half of `commit`.

        Once the transaction is on disk, the caller must call `count`.
        """
        receipts = {receipt: tally for receipt, tally in tallies.items() if receipt}
        self._log([each.to_bytes() for each in admitted], receipts, positions=positions)

    def count(self, admitted: Sequence[Digest]) -> None:
        """Apply logged batches to the engine: the second half of `commit`."""
        with self._applying():
            self.used |= any(digest.parts for digest in admitted)
            for digest in admitted:
                self.engine.apply(digest)

    def positions(self) -> dict[str, bytes]:
        """Return how far each background source had read at its last committed batch."""
        return self._store.positions()

    def hold(self, sources: Iterable[str], as_of: float = math.inf) -> None:
        """Keep windows open for the sources that have a backlog, as `Monitor.hold` does.

        `as_of` is when the backlogs were measured. For a metric with event time, the clock stops
        one second after that, until the next call. A stalled source is then not mistaken for one
        that has no events.
        """
        with self.lock:
            self._sources_behind = frozenset(sources)
            self._clock_limit = as_of + _HOLD_SECONDS if self.metric.time else math.inf
            self.engine.hold(self._sources_behind)

    def earlier_outcome(self, receipt: Receipt | None) -> Outcome | None:
        """Return the outcome of this request if it was counted before, or else None.

        It raises an error if the same Idempotency-Key came with different content.
        """
        if receipt is None:
            return None
        stored = self._store.receipt(receipt.key)
        if stored is None:
            return None
        fingerprint, tally = stored
        if fingerprint != receipt.fingerprint:
            raise StreamboundError(
                "this Idempotency-Key was used for another request; give each batch its own",
                code="idempotency",
            )
        return Outcome(tally, replayed=True, notes=self.engine.dropped_event_notes(tally))

    def has_any_receipt(self, keys: Sequence[bytes]) -> bool:
        return self._store.has_receipt(keys)

    def redeclare(self, metric: Metric) -> None:
        """Change the declaration and keep the data, or raise `MergeError` if they conflict."""
        with self.writing():
            try:
                with self.lock:
                    self.engine.check_declaration(metric)
            except (MergeError, LimitError) as error:
                raise MergeError(
                    f"metric {show(self.name)} holds data that cannot follow this declaration "
                    f"({error.template}). To keep both, declare it under another name",
                    setting=error.setting,
                ) from None
            self._log([log_entries.declaration_entry(metric)], {})
            with self._applying():
                self.engine.redeclare(metric)

    def export(self) -> bytes:
        """Return a snapshot of the whole metric.

        The snapshot of a seeded metric has no lineage to recognize it by. Its hash is stored
        instead, so that `merge` refuses to take it back.
        """
        self.engine.policy.permit(Use.RAW_STATE)
        with self.writing():
            with self.lock:
                state = self.engine.to_bytes()
            if self.engine.lineage() is None:
                # An export is how data is rescued from a failing disk, so it must still work.
                with suppress(StoreError):
                    self._store.append([], 0, {}, origins=_origin_marks(state, None))
            return state

    def merge(self, state: bytes, receipt: Receipt | None) -> Outcome:
        """Merge in a snapshot of other events. One that the metric already holds is refused."""
        self.engine.policy.permit(Use.RAW_STATE)
        other = Engine.from_bytes(state, live=True, clock=self._clock)
        marks = _origin_marks(state, other.lineage())
        tally = other.quick_tally()
        require(max(tally.values()) < 2**63, "a tally is out of range")
        with self.writing():
            if earlier := self.earlier_outcome(receipt):
                return earlier
            self._check_disk()
            with self.lock:
                notes = self.engine.check_merge(other)
                self._limits.fit(self.engine.merged_metric(other))
            own_marks = _origin_marks(b"", self.engine.lineage())
            if set(marks) & set(own_marks) or any(map(self._store.has_origin, marks)):
                raise MergeError(
                    "this snapshot is of a state that the metric already holds, so its events "
                    "would count twice; merge each shard once, when it is finished"
                )
            self._log([state], {receipt: tally} if receipt else {}, origins=marks)
            with self._applying():
                self.used = True
                self.engine.merge(other)
            return Outcome(tally, replayed=False, notes=notes)

    def tick(self, *, storage_fails: bool = False) -> None:
        """Close the windows that are due, look for damage on disk, and make a checkpoint if needed.

        A checkpoint is needed when closed windows, a savepoint or alert messages are unsaved, or
        the log is long. `storage_fails` says that the service is refusing batches.
        """
        for _ in range(_TURNS):
            with self._write_lock, self.lock:
                if self._retired:
                    return
                self._closed_since_checkpoint |= bool(self.engine.advance())
                if not self.engine.alerts.has_backlog:
                    break
            time.sleep(_PAUSE_SECONDS)
        for _ in range(_TURNS):
            with self._write_lock, self.lock:
                if self._retired or not retry_on_damage(self.engine.savepoints.advance):
                    break
            time.sleep(_PAUSE_SECONDS)
        with self._write_lock:
            if self._retired:
                return
            with self.lock:
                self.engine.alerts.note_storage(fails=storage_fails)
                self.engine.scrub()
                spare = spare_cells(self.engine) or self.engine.savepoints.unsaved()
                damaged = self.engine.damaged_windows()
            if len(damaged) > self._damage_logged:
                log.error(
                    "metric %s: windows are damaged and set aside; /status names them", self.name
                )
            self._damage_logged = len(damaged)
            unsaved = self._closed_since_checkpoint or spare or self.engine.alerts.outbox.changed
            due = unsaved and time.monotonic() >= self._next_checkpoint_at
            if due or self._log_bytes > max(self._limits.log_bytes, self._saved_bytes):
                self.checkpoint()

    def checkpoint(self) -> None:
        """Store the changed panes and a snapshot of the rest, and empty the log."""
        with self.writing():
            started = time.monotonic()
            self._save(self.lock)
            self._closed_since_checkpoint = False
            self._next_checkpoint_at = started + (time.monotonic() - started) * _CHECKPOINT_SPACING

    def let_writer_finish(self) -> None:
        """Wait briefly for a write that is under way. Call it between slow turns with `lock`.

        A write takes `lock` several times, and would otherwise wait for a whole turn each time.
        """
        if self._write_lock.acquire(timeout=_WRITER_SECONDS):
            self._write_lock.release()

    def retire(self) -> None:
        """Refuse all further writes, because the metric has been deleted or replaced."""
        self._retired = True

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the write lock, which is reentrant. Raise an error if the metric is retired."""
        with self._write_lock:
            self._check_not_retired()
            yield

    def _log(self, entries: list[bytes], receipts: Mapping[Receipt, Tally], **more: Any) -> None:
        erasable = self.engine.policy.erases
        self._store.append(entries, self._clock(), receipts, erasable=erasable, **more)
        self._log_bytes += sum(len(entry) + _ENTRY_BYTES for entry in entries)

    @contextmanager
    def _applying(self) -> Iterator[None]:
        """Hold `lock` while the block applies logged changes to the engine.

        If the block fails, the engine is loaded again from disk.
        """
        with self.lock:
            try:
                yield
            except BaseException:
                # Half a change must never reach a checkpoint, even if loading fails too.
                self._retired = True
                self._load()
                self._retired = False
                raise

    def _check_not_retired(self) -> None:
        if self._retired:
            raise StreamboundError(
                f"metric {show(self.name)} was deleted or replaced meanwhile; send this again",
                code="replaced",
            )

    def _load(self) -> None:
        """Build the engine from the last checkpoint, and replay the log into it."""
        store = self._store
        now = self._clock()

        def read_pieces(wanted: Sequence[tuple[int, int]]) -> list[bytes | None]:
            # If the metric has been deleted, its pieces are missing but not damaged.
            if getattr(self, "engine", None) is engine:
                self._check_not_retired()
            return store.read_pieces(wanted)

        engine: Any = None
        # The engine's clock reads `then`, so that each change is replayed at the time when it was
        # first made. That time decides which windows an enrolment joins.
        then, _ = next(store.log(), (now, b""))
        snapshot = store.snapshot()
        self.used = store.used()
        self._log_bytes = 0
        engine = Engine.from_bytes(
            snapshot, clock=lambda: then, pieces=read_pieces, defaults=SERVICE_DEFAULTS
        )
        engine.follow_releases(store.released())
        for then, entry in store.log():  # noqa: B007 (the clock reads it)
            self.used |= log_entries.replay(engine, entry)
            self._log_bytes += len(entry) + _ENTRY_BYTES
        engine.set_clock(self._clock)
        engine.hold(self._sources_behind)
        engine.save_releases_with(self._save_release)
        engine.alerts.delivers = True
        engine.alerts.patience = _ALERT_SECONDS
        self.engine: Engine = engine
        self._saved_bytes = len(snapshot)

    def _clock(self) -> float:
        """Return the time that the engine sees: the wall clock, unless `hold` has stopped it."""
        return min(self._wall_clock(), self._clock_limit)

    def _save(
        self, lock: AbstractContextManager[None], released: PrivacyAccountant | None = None
    ) -> None:
        """Write one checkpoint, taking `lock` for each step that touches the engine."""
        checkpoint = CheckpointWriter(self.engine, lock)
        written = self._store.save(checkpoint, used=self.used, released=released)
        checkpoint.done()
        self.engine.alerts.outbox.stored()
        self._log_bytes = 0
        self._saved_bytes = written

    def _save_release(self) -> None:
        """Store a private metric's release, when the engine asks for that.

        The caller already holds `lock`, so no read can see the release before it is on disk.
        """
        # After a release, the store must not reveal whether any event came.
        self.used = True
        self._save(nullcontext(), self.engine.publisher.accountant)


def _origin_marks(state: bytes, lineage: bytes | None) -> list[bytes]:
    """Return hashes that identify a snapshot: of its bytes, and of the state that made it."""
    return [hashlib.sha256(b"origin" + mark).digest() for mark in (state[-32:], lineage) if mark]
