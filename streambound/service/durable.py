"""One metric whose every change is on disk before it is in memory."""

from __future__ import annotations

import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from streambound.errors import LimitError, MergeError, require, show
from streambound.metric import Metric
from streambound.monitor import Digest
from streambound.monitor.monitor import Clock
from streambound.service.limits import Limits
from streambound.service.locks import FairLock
from streambound.service.problems import Problem, StoreError
from streambound.service.recovery import recover
from streambound.service.served import ServedMonitor, origin_marks
from streambound.service.store import Receipt, Store, Tally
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
    """Thread-safe. Writers take turns, and hold `lock` only while they touch `monitor`.

    So a reader, who takes `lock` alone, never waits for the disk, except during a release.
    A background source calls ``monitor.prepare``, then `ingest` with its positions.
    """

    def __init__(self, store: Store, limits: Limits, clock: Clock) -> None:
        self.name, self.lock = store.name, FairLock()
        self.cache: Counter[str] = Counter()
        self.source_status: Callable[[], dict[str, Any] | None] = lambda: None
        self._store, self._limits, self._wall_clock = store, limits, clock
        self._held: frozenset[str] = frozenset()
        self._clock_limit = math.inf
        self._turn, self._retired = threading.RLock(), False
        self._released_until = store.released_until()
        self._closing_unsaved, self._rested_at = False, 0.0
        self._load()

    @property
    def metric(self) -> Metric:
        return self.monitor.metric

    @property
    def private(self) -> bool:
        return self.metric.epsilon is not None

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
                if self._released_until is not None:
                    digest = self.monitor.late_before(digest, self._released_until)
                digest, now = self.monitor.admit(digest), self._clock()
                tally = self.monitor.preview(digest)
            entry = digest.to_bytes()
            if receipt and self.private and (until := self.monitor.secret_until(digest)):
                receipt = receipt._replace(until=until)
            self._store.append(entry, now, tally, receipt, positions or {}, private=self.private)
            self._logged += len(entry) + _ENTRY_BYTES
            self.used |= bool(digest.parts)
            with self.lock:
                try:
                    self.monitor.apply(digest)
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
            self.monitor.hold(self._held)

    def recall(self, receipt: Receipt | None) -> Outcome | None:
        """The answer already given to this request, if there was one."""
        if receipt is None or (found := self._store.receipt(receipt.key)) is None:
            return None
        if found[0] != receipt.fingerprint:
            raise Problem(
                409,
                "idempotency",
                "this Idempotency-Key was used for another request; give each batch its own",
            )
        return Outcome(found[1], replayed=True)

    def redeclare(self, metric: Metric) -> None:
        with self.writing():
            try:
                monitor = ServedMonitor.from_bytes(self._state(), metric, clock=self._clock)
            except (MergeError, LimitError) as error:
                raise MergeError(
                    f"metric {show(self.name)} holds data that cannot follow this declaration "
                    f"({error}). Delete the metric first, or use another name"
                ) from None
            self._save(monitor.to_bytes())
            with self.lock:
                self._adopt(monitor)

    def export(self) -> bytes:
        self.check_not_private()
        with self.writing():
            state = self._state()
            if self.metric.seed is not None:
                # An export is how data is rescued from a failing disk, so it must still work.
                with suppress(StoreError):
                    self._store.add_origins(origin_marks(state))
            return state

    def merge(self, state: bytes, receipt: Receipt | None) -> Outcome:
        self.check_not_private()
        other = ServedMonitor.from_bytes(state, self.metric, live=True, clock=self._clock)
        marks, tally = origin_marks(state), other.counters()
        require(max(tally.values()) < 2**63, "a tally is out of range")
        with self.writing():
            if earlier := self.recall(receipt):
                return earlier
            ours = self._state()
            if set(marks) & set(origin_marks(ours)) or any(map(self._store.has_origin, marks)):
                raise MergeError(
                    "this snapshot is of a state that the metric already holds, so its events "
                    "would count twice; merge each shard once, when it is finished"
                )
            monitor = ServedMonitor.from_bytes(ours, self.metric, clock=self._clock)
            notes = monitor.take_in(other)
            merged = monitor.to_bytes()
            self._store.save_merged(merged, marks, self._clock(), tally, receipt)
            self.used, self._logged, self._snapshot_bytes = True, 0, len(merged)
            with self.lock:
                self._adopt(monitor)
            return Outcome(tally, replayed=False, notes=notes)

    def check_not_private(self) -> None:
        if self.private:
            raise Problem(
                403,
                "private",
                "a private metric's state holds values without noise, so it can be neither "
                "exported nor merged into; read its bounds, and send it events",
            )

    def tick(self) -> None:
        """Follow the clock, and fold the log into the snapshot once it is the larger."""
        with self._turn:
            if self._retired:
                return
            with self.lock:
                self._closing_unsaved |= bool(self.monitor.advance(self._save_release))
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
                raise Problem(
                    503,
                    "replaced",
                    f"metric {show(self.name)} was deleted or replaced meanwhile; send this again",
                )
            yield

    def _load(self) -> None:
        stored = self._store.load()
        monitor, self.used = recover(stored, self._clock)
        self._adopt(monitor)
        self._snapshot_bytes = len(stored.snapshot)
        self._logged = sum(len(entry) + _ENTRY_BYTES for _, entry in stored.log)

    def _adopt(self, monitor: ServedMonitor) -> None:
        monitor.hold(self._held)
        self.monitor = monitor

    def _clock(self) -> float:
        return min(self._wall_clock(), self._clock_limit)

    def _state(self) -> bytes:
        with self.lock:
            return self.monitor.to_bytes()

    def _save(self, state: bytes, released_until: int | None = None) -> None:
        self._store.save(state, used=self.used, released_until=released_until)
        self._logged, self._snapshot_bytes = 0, len(state)

    def _save_release(self, state: bytes) -> None:
        self._save(state, to_micros(self.monitor.windows()[-1].end))
