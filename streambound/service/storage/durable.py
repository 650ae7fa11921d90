"""One metric whose every change is on disk before it is in memory."""

from __future__ import annotations

import hashlib
import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, NamedTuple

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
    spare_cells,
)
from streambound.service.limits import Limits
from streambound.service.storage import log_entries
from streambound.service.storage.database import StoreError
from streambound.service.storage.locks import FairLock
from streambound.service.storage.store import Receipt, Store

# Replaying an entry costs about as much as this many bytes of one.
_ENTRY_BYTES = 4096
# Closing windows may spend one part in so many of the time on checkpoints.
_REST_PER_CHECKPOINT = 10
# A backfill's closed windows do not wait for that once they hold this many cells.
_MOST_SPARE_CELLS = 4_000_000
# How long a source's word on its backlog is good for.
_HOLD_SECONDS = 1.0
# The longest that alerts may keep the lock in one tick, over a backlog of panes.
_ALERT_SECONDS = 0.1

log = logging.getLogger("streambound")


class Outcome(NamedTuple):
    tally: Tally
    replayed: bool
    notes: Sequence[str] = ()


class DurableMetric:
    """Thread-safe. Writers take turns, and hold `lock` only while they touch `engine`.

    So a reader, who takes `lock` alone, never waits for a write, except during a release.
    A background source calls ``engine.prepare``, then `ingest` with its positions.
    """

    def __init__(
        self, store: Store, limits: Limits, clock: Clock, check_disk: Callable[[], None]
    ) -> None:
        self.name, self.lock, self._check_disk = store.name, FairLock(), check_disk
        self.cache: Counter[str] = Counter()
        self.source_status: Callable[[], dict[str, Any] | None] = lambda: None
        self.last_skipped: tuple[float, str] | None = None
        self._store, self._limits, self._wall_clock = store, limits, clock
        self._held: frozenset[str] = frozenset()
        self._clock_limit = math.inf
        self._turn, self._retired = threading.RLock(), False
        self._closing_unsaved, self._rested_at, self._damage_told = False, 0.0, 0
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
        """Count a prepared batch once. `positions`, by source, are committed along with it.

        With `skips`, keys past the limit are left out, as if the metric skipped invalid events.
        """
        with self.writing():
            if earlier := self.recall(receipt):
                return earlier
            (admitted,) = self.admit([digest], skips=skips)
            outcome = self.outcome(admitted)
            self.commit([admitted], {self.filed(receipt, admitted): outcome.tally}, positions)
            return outcome

    def admit(self, digests: Sequence[Digest], *, skips: bool = False) -> list[Digest]:
        """Within `writing`, check batches that are to be committed together."""
        self._check_disk()
        with self.lock:
            crowded = spare_cells(self.engine) > _MOST_SPARE_CELLS
        if crowded:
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
        tally, notes = self.engine.batch_tally(admitted), list(admitted.notes)
        notes += self.engine.unmatched_warnings(batch=admitted)
        if skipped := admitted.tally["over_limit"]:
            notes.append(
                f"Left out {skipped:,} of new keys: {self._limits.at_key_limit(self.metric)}."
            )
        return Outcome(
            tally,
            False,
            self.engine.dropped_event_notes(Counter(tally) - Counter(invalid=skipped)) + notes,
        )

    def filed(self, receipt: Receipt | None, admitted: Digest) -> Receipt | None:
        return receipt and receipt._replace(until=self.engine.secret_until(admitted))

    def commit(
        self,
        admitted: Sequence[Digest],
        answers: Mapping[Receipt | None, Tally],
        positions: Mapping[str, bytes] | None = None,
    ) -> None:
        """Within `writing`, put batches and their receipts on disk at once, and count them."""
        self.write(admitted, answers, positions)
        self.count(admitted)

    def write(
        self,
        admitted: Sequence[Digest],
        answers: Mapping[Receipt | None, Tally],
        positions: Mapping[str, bytes] | None = None,
    ) -> None:
        """The first half of `commit`. Once that is on disk, `count` must follow."""
        receipts = {receipt: tally for receipt, tally in answers.items() if receipt}
        self._log([each.to_bytes() for each in admitted], receipts, positions=positions)

    def count(self, admitted: Sequence[Digest]) -> None:
        with self._changing():
            self.used |= any(digest.parts for digest in admitted)
            for digest in admitted:
                self.engine.apply(digest)

    def positions(self) -> dict[str, bytes]:
        """Where each background source had come to at its last committed batch."""
        return self._store.positions()

    def hold(self, sources: Iterable[str], as_of: float = math.inf) -> None:
        """As `Monitor.hold`. Event time stands still soon after `as_of`, until the next call,
        so that a source that has stalled is not taken for a quiet one.
        """
        with self.lock:
            self._held = frozenset(sources)
            self._clock_limit = as_of + _HOLD_SECONDS if self.metric.time else math.inf
            self.engine.hold(self._held)

    def recall(self, receipt: Receipt | None) -> Outcome | None:
        """The answer already given to this request, if there was one."""
        if receipt is None or (found := self._store.receipt(receipt.key)) is None:
            return None
        if found[0] != receipt.fingerprint:
            raise StreamboundError(
                "this Idempotency-Key was used for another request; give each batch its own",
                code="idempotency",
            )
        return Outcome(found[1], True, self.engine.dropped_event_notes(found[1]))

    def knows_any(self, keys: Sequence[bytes]) -> bool:
        return self._store.has_receipt(keys)

    def redeclare(self, metric: Metric) -> None:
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
            self._log([log_entries.declaring(metric)], {})
            with self._changing():
                self.engine.redeclare(metric)

    def export(self) -> bytes:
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
        self.engine.policy.permit(Use.RAW_STATE)
        other = Engine.from_bytes(state, live=True, clock=self._clock)
        marks, tally = _origin_marks(state, other.lineage()), other.quick_tally()
        require(max(tally.values()) < 2**63, "a tally is out of range")
        with self.writing():
            if earlier := self.recall(receipt):
                return earlier
            self._check_disk()
            with self.lock:
                notes = self.engine.check_merge(other)
                self._limits.fit(self.engine.merged_metric(other))
            if set(marks) & set(_origin_marks(b"", self.engine.lineage())) or any(
                map(self._store.has_origin, marks)
            ):
                raise MergeError(
                    "this snapshot is of a state that the metric already holds, so its events "
                    "would count twice; merge each shard once, when it is finished"
                )
            self._log([state], {receipt: tally} if receipt else {}, origins=marks)
            with self._changing():
                self.used = True
                self.engine.merge(other)
            return Outcome(tally, replayed=False, notes=notes)

    def tick(self) -> None:
        """Follow the clock, move closed windows to disk, and fold the log in once it is long."""
        with self._turn:
            if self._retired:
                return
            with self.lock:
                self._closing_unsaved |= bool(self.engine.advance())
                self.engine.scrub()
                spare, damaged = spare_cells(self.engine), self.engine.damaged_windows()
            if len(damaged) > self._damage_told:
                log.error(
                    "metric %s: windows are damaged and set aside; /status names them", self.name
                )
            self._damage_told = len(damaged)
            unsaved = self._closing_unsaved or spare or self.engine.alerts.outbox.changed
            due = unsaved and time.monotonic() >= self._rested_at
            if due or self._logged > max(self._limits.log_bytes, self._saved_bytes):
                self.checkpoint()

    def checkpoint(self) -> None:
        with self.writing():
            started = time.monotonic()
            self._save(self.lock)
            self._closing_unsaved = False
            self._rested_at = started + (time.monotonic() - started) * _REST_PER_CHECKPOINT

    def retire(self) -> None:
        """Refuse the writes that still hold this object, now that its name has moved on."""
        self._retired = True

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self._turn:
            self._check_current()
            yield

    def _log(self, entries: list[bytes], receipts: Mapping[Receipt, Tally], **more: Any) -> None:
        erasable = self.engine.policy.erases
        self._store.append(entries, self._clock(), receipts, erasable=erasable, **more)
        self._logged += sum(len(entry) + _ENTRY_BYTES for entry in entries)

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Let the block make in memory the changes that were logged."""
        with self.lock:
            try:
                yield
            except BaseException:
                # Half a change must never reach a checkpoint, even if loading fails too.
                self._retired = True
                self._load()
                self._retired = False
                raise

    def _check_current(self) -> None:
        if self._retired:
            raise StreamboundError(
                f"metric {show(self.name)} was deleted or replaced meanwhile; send this again",
                code="replaced",
            )

    def _load(self) -> None:
        store, then = self._store, self._clock()

        def pieces(wanted: Sequence[tuple[int, int]]) -> list[bytes | None]:
            # Pieces that went with their metric are not damage.
            if getattr(self, "engine", None) is engine:
                self._check_current()
            return store.pieces(wanted)

        engine: Any = None
        # Each change is made at its own time, as that decides which windows an enrolment joins.
        then = next(store.log(), (then,))[0]
        snapshot, self.used, self._logged = store.snapshot(), store.used(), 0
        engine = Engine.from_bytes(
            snapshot, clock=lambda: then, pieces=pieces, defaults=SERVICE_DEFAULTS
        )
        engine.follow_releases(store.released())
        for then, entry in store.log():  # noqa: B007 (the clock reads it)
            self.used |= log_entries.replay(engine, entry)
            self._logged += len(entry) + _ENTRY_BYTES
        engine.set_clock(self._clock)
        engine.hold(self._held)
        engine.save_releases_with(self._save_release)
        engine.alerts.delivers, engine.alerts.patience = True, _ALERT_SECONDS
        self.engine: Engine = engine
        self._saved_bytes = len(snapshot)

    def _clock(self) -> float:
        return min(self._wall_clock(), self._clock_limit)

    def _save(
        self, turn: AbstractContextManager[None], released: PrivacyAccountant | None = None
    ) -> None:
        checkpoint = CheckpointWriter(self.engine, turn)
        written = self._store.save(checkpoint, used=self.used, released=released)
        checkpoint.done()
        self.engine.alerts.outbox.stored()
        self._logged, self._saved_bytes = 0, written

    def _save_release(self) -> None:
        """The lock is held already, so that no read can see a release before it is on disk."""
        # Whether any event came must not outlast a release.
        self.used = True
        self._save(nullcontext(), self.engine.publisher.accountant)


def _origin_marks(state: bytes, lineage: bytes | None) -> list[bytes]:
    """Hashes by which to know a snapshot again: of its bytes, and of the state that made it."""
    return [hashlib.sha256(b"origin" + mark).digest() for mark in (state[-32:], lineage) if mark]
