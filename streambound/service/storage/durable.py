"""One metric whose every change is on disk before it is in memory."""

from __future__ import annotations

import hashlib
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from streambound.errors import LimitError, MergeError, StreamboundError, require, show
from streambound.metric import Metric
from streambound.monitor import Digest, Engine
from streambound.monitor.policy import Use
from streambound.monitor.timeline import Clock
from streambound.service.limits import Limits
from streambound.service.storage.database import StoreError
from streambound.service.storage.locks import FairLock
from streambound.service.storage.store import Receipt, Store, Tally
from streambound.windows import to_micros

# Replaying an entry costs about as much as this many bytes of one.
_ENTRY_BYTES = 4096
# Closing windows may spend one part in so many of the time on snapshots.
_REST_PER_SNAPSHOT = 50
# How long a source's word on its backlog is good for.
_HOLD_SECONDS = 1.0


class Outcome(NamedTuple):
    tally: Tally
    replayed: bool
    notes: Sequence[str] = ()


class DurableMetric:
    """Thread-safe. Writers take turns, and hold `lock` only while they touch `engine`.

    So a reader, who takes `lock` alone, never waits for the disk, except during a release.
    A background source calls ``engine.prepare``, then `ingest` with its positions.
    """

    def __init__(self, store: Store, limits: Limits, clock: Clock) -> None:
        self.name, self.lock = store.name, FairLock()
        self.cache: Counter[str] = Counter()
        self.source_status: Callable[[], dict[str, Any] | None] = lambda: None
        self._store, self._limits, self._wall_clock = store, limits, clock
        self._held: frozenset[str] = frozenset()
        self._clock_limit = math.inf
        self._turn, self._retired = threading.RLock(), False
        self._closing_unsaved, self._rested_at = False, 0.0
        self._load()

    @property
    def metric(self) -> Metric:
        return self.engine.metric

    def ingest(
        self,
        digest: Digest,
        receipt: Receipt | None = None,
        positions: Mapping[str, bytes] | None = None,
    ) -> Outcome:
        """Count a prepared batch once. `positions`, by source, are committed along with it."""
        with self.writing():
            if earlier := self.recall(receipt):
                return earlier
            with self.lock:
                digest, now = self.engine.admit(digest), self._clock()
                tally = self.engine.outcome(digest)
            entry, erases = digest.to_bytes(), self.engine.policy.erases
            receipt = receipt and receipt._replace(until=self.engine.secret_until(digest))
            self._store.append(entry, now, tally, receipt, positions or {}, erasable=erases)
            self._logged += len(entry) + _ENTRY_BYTES
            self.used |= bool(digest.parts)
            with self.lock:
                try:
                    self.engine.apply(digest)
                except BaseException:
                    # Half a batch must never reach a snapshot, even if loading fails too.
                    self._retired = True
                    self._load()
                    self._retired = False
                    raise
            return Outcome(tally, replayed=False)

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
        return Outcome(found[1], replayed=True)

    def redeclare(self, metric: Metric) -> None:
        with self.writing():
            try:
                with self.lock:
                    self.engine.check_declaration(metric)
                    state = self.engine.to_bytes(metric)
            except (MergeError, LimitError) as error:
                raise MergeError(
                    f"metric {show(self.name)} holds data that cannot follow this declaration "
                    f"({error.template}). Delete the metric first, or use another name"
                ) from None
            self._save(state)
            with self.lock:
                self.engine.redeclare(metric)

    def export(self) -> bytes:
        self.engine.policy.permit(Use.RAW_STATE)
        with self.writing():
            state = self._state()
            if self.engine.lineage() is None:
                # An export is how data is rescued from a failing disk, so it must still work.
                with suppress(StoreError):
                    self._store.add_origins(_origin_marks(state, None))
            return state

    def merge(self, state: bytes, receipt: Receipt | None) -> Outcome:
        self.engine.policy.permit(Use.RAW_STATE)
        other = Engine.from_bytes(state, live=True, clock=self._clock)
        marks, tally = _origin_marks(state, other.lineage()), other.counters()
        other.redeclare(self.metric)
        require(max(tally.values()) < 2**63, "a tally is out of range")
        with self.writing():
            if earlier := self.recall(receipt):
                return earlier
            ours = self._state()
            own = _origin_marks(ours, self.engine.lineage())
            if set(marks) & set(own) or any(map(self._store.has_origin, marks)):
                raise MergeError(
                    "this snapshot is of a state that the metric already holds, so its events "
                    "would count twice; merge each shard once, when it is finished"
                )
            # Into a copy, as the merge must be on disk before any read can see it.
            engine = Engine.from_bytes(ours, self.metric, clock=self._clock)
            notes = engine.check_merge(other)
            engine.merge(other)
            merged = engine.to_bytes()
            self._store.save_merged(merged, marks, self._clock(), tally, receipt)
            self.used, self._logged, self._snapshot_bytes = True, 0, len(merged)
            with self.lock:
                self._adopt(engine)
            return Outcome(tally, replayed=False, notes=notes)

    def tick(self) -> None:
        """Follow the clock, and fold the log into the snapshot once it is the larger."""
        with self._turn:
            if self._retired:
                return
            with self.lock:
                self._closing_unsaved |= bool(self.engine.advance(self._save_release))
            closing = self._closing_unsaved and time.monotonic() >= self._rested_at
            if closing or self._logged > max(self._limits.log_bytes, self._snapshot_bytes):
                self.checkpoint()

    def checkpoint(self) -> None:
        with self.writing():
            started = time.monotonic()
            self._save(self._state())
            self._closing_unsaved = False
            self._rested_at = started + (time.monotonic() - started) * _REST_PER_SNAPSHOT

    def retire(self) -> None:
        """Refuse the writes that still hold this object, now that its name has moved on."""
        self._retired = True

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self._turn:
            if self._retired:
                raise StreamboundError(
                    f"metric {show(self.name)} was deleted or replaced meanwhile; send this again",
                    code="replaced",
                )
            yield

    def _load(self) -> None:
        stored = self._store.load()
        # Each batch is applied at its own time, as that decides which windows an enrolment joins.
        then, self.used = stored.log[0][0] if stored.log else self._clock(), stored.used
        engine = Engine.from_bytes(stored.snapshot, clock=lambda: then)
        for then, data in stored.log:  # noqa: B007 (the clock reads it)
            engine.apply(digest := Digest.from_bytes(data))
            self.used |= bool(digest.parts)
        engine.set_clock(self._clock)
        self._adopt(engine)
        self._snapshot_bytes = len(stored.snapshot)
        self._logged = sum(len(entry) + _ENTRY_BYTES for _, entry in stored.log)

    def _adopt(self, engine: Engine) -> None:
        engine.hold(self._held)
        engine.follow_releases(self._store.released_until())
        self.engine = engine

    def _clock(self) -> float:
        return min(self._wall_clock(), self._clock_limit)

    def _state(self) -> bytes:
        with self.lock:
            return self.engine.to_bytes()

    def _save(self, state: bytes, released_until: int | None = None) -> None:
        self._store.save(state, used=self.used, released_until=released_until)
        self._logged, self._snapshot_bytes = 0, len(state)

    def _save_release(self, state: bytes) -> None:
        self._save(state, to_micros(self.engine.windows(last=1)[-1].end))


def _origin_marks(state: bytes, lineage: bytes | None) -> list[bytes]:
    """Hashes by which to know a snapshot again: of its bytes, and of the state that made it."""
    return [hashlib.sha256(b"origin" + mark).digest() for mark in (state[-32:], lineage) if mark]
