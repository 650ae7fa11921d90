"""The registry, which declares, finds and deletes the metrics of one data folder."""

from __future__ import annotations

import logging
import re
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TypedDict

from streambound.errors import InputError, MergeError, StreamboundError, show
from streambound.fields import NAME_PATTERN
from streambound.integrations.webhooks import AlertSource, Webhook, WebhookWorker, check_notified
from streambound.metric import Metric
from streambound.monitor import Clock, Engine
from streambound.service.limits import MORE_DISK, Limits
from streambound.service.storage.database import Database, StoreError
from streambound.service.storage.durable import DurableMetric
from streambound.service.storage.feeds import MessageIds, salvage_feeds
from streambound.service.storage.sender_log import SenderLog
from streambound.service.storage.store import Store, stored_names
from streambound.windows import SECOND, Window

_TICKS_PER_SWEEP = 600

log = logging.getLogger("streambound")


class SimulationStatus(TypedDict):
    """What the demo adds to a metric's status: the true means, by window start and then key."""

    note: str
    true_means: dict[str, dict[str, float]]


class Registry:
    """Opens a data folder and recovers its metrics. Thread-safe.

    Attributes
    ----------
    damaged
        Why each metric that was set aside could not be opened. Nothing of it is overwritten.
    senders
        What went wrong for senders, for the warnings in a status.
    webhook_workers
        One for each webhook of the operator's file, by name.
    simulations
        For each metric that the demo feeds, what its status says of the simulation.
    """

    def __init__(self, folder: Path, limits: Limits | None = None, clock: Clock = time.time):
        self.limits = limits or Limits()
        self.clock = clock
        self.simulations: dict[str, Callable[[list[Window]], SimulationStatus]] = {}
        self.database = Database(folder, clock)
        self.message_ids = MessageIds(self.database)
        self.webhook_workers: dict[str, WebhookWorker] = {}
        self.damaged: dict[str, str] = {}
        self.senders = SenderLog(clock)
        self._feeds_of_damaged: dict[str, set[str] | None] = {}
        self.disk_used = self.database.bytes_used()
        self._lock = threading.Lock()
        # This dict is replaced, never changed in place, so that a lookup needs no lock.
        self._metrics: dict[str, DurableMetric] = {}
        self._ticks = 0
        # The metrics that were deleted or replaced, while they still have messages to send.
        self._departed: list[AlertSource] = []
        self._tolerant_clock = self.database.commit_marker.tolerant_clock
        for name in stored_names(self.database):
            try:
                self._open(name)
            except (StreamboundError, ValueError, TypeError) as error:
                self.damaged[name] = str(error)
                self._feeds_of_damaged[name] = salvage_feeds(Store(self.database, name))
                log.error("%s", self._damaged_error(name))

    @property
    def refuses_batches(self) -> bool:
        """Whether the last write failed, or the store is at its limit."""
        return not self.database.writable or self.disk_used >= self.limits.disk_bytes

    def all(self) -> list[DurableMetric]:
        return [durable for _, durable in sorted(self._metrics.items())]

    def find(self, name: str) -> DurableMetric | None:
        """Return the metric of this name, or None."""
        return self._metrics.get(name)

    def get(self, name: str) -> DurableMetric:
        """Return the metric of this name. Raise an error if there is none, or it is damaged."""
        if name in self.damaged:
            raise self._damaged_error(name)
        durable = self.find(name)
        if durable is None:
            message = f"there is no metric {show(name)}; declare it with PUT /v1/metrics/NAME"
            raise StreamboundError(message, code="not_found")
        return durable

    def fed_by(self, feed: str) -> list[DurableMetric]:
        """Return the metrics that read a feed. Raise an error if there are none, or one is damaged.

        A damaged metric stops its whole feed. Otherwise it would miss events that senders take for
        counted, and they could not be sent again for it alone.
        """
        self._check_no_damaged_member(feed)
        members = [durable for durable in self.all() if durable.metric.feed == feed]
        if not members:
            message = f"no metric reads the feed {show(feed)}; declare one with that as its feed"
            raise StreamboundError(message, code="not_found")
        return members

    def feeds(self) -> set[str]:
        """Return the names of the feeds that metrics read, damaged metrics included."""
        names = {durable.metric.feed for durable in self._metrics.values() if durable.metric.feed}
        return names.union(*(self._feeds_of_damaged[name] or () for name in self.damaged))

    def only_feed(self) -> str:
        """Return the feed that is meant by a request that names none. There must be just one."""
        feeds = sorted(self.feeds())
        if len(feeds) == 1:
            return feeds[0]
        self._check_no_damaged_member(None)
        message = "no metric reads a feed; declare one with a feed"
        if feeds:
            message = (
                f"this path names no feed, and there are several: {show(feeds, 200)}; post to "
                "/v1/feeds/NAME/v1/batch, which an SDK takes from its host or its path setting"
            )
        raise StreamboundError(message, code="not_found")

    def deliver_to(self, webhooks: Iterable[Webhook]) -> list[WebhookWorker]:
        """Set the webhooks that alerts may notify, and return a background task for each."""

        def senders() -> list[AlertSource]:
            # A deleted metric's last messages go before those of its successor.
            return [*self._departed, *map(_alert_source, self.all())]

        self.webhook_workers = {
            webhook.name: WebhookWorker(webhook, senders, log.warning, self.clock)
            for webhook in webhooks
        }
        return list(self.webhook_workers.values())

    def declare(self, name: str, metric: Metric) -> tuple[DurableMetric, bool]:
        """Create a metric or change its declaration. Return it, and whether its name is new.

        An existing metric with no data, source positions or alert history is simply replaced. Any
        other keeps its data, which must be able to follow the new declaration.
        """
        if not re.fullmatch(NAME_PATTERN, name):
            raise InputError(
                f"{show(name)} cannot name a metric; use at most 64 letters, digits, '_', '.' "
                "and '-', starting with a letter or digit"
            )
        check_notified(metric, self.webhook_workers)
        given = metric.model_fields_set
        metric = self.limits.fit(metric)
        with self._lock:
            if name in self.damaged:
                raise self._damaged_error(name)
            old = self.find(name)
            if old and old.metric.retention and metric.window and "retention" not in given:
                metric = metric.replace(retention=old.metric.retention)
            if old is None and len(self._metrics) >= self.limits.metrics:
                raise self.limits.exceeded("metrics", "this is one metric too many", "delete one")
            with old.writing() if old else nullcontext():
                # Compared as text, since the order of labels is part of what is shown.
                if old and repr(dict(old.metric)) == repr(dict(metric)):
                    return old, False
                if old and (old.used or old.positions() or _keeps_alerts(old, metric)):
                    old.redeclare(metric)
                    return old, False
                self._create(name, metric)
                if old:
                    self._retire(old)
            return self._open(name), old is None

    def delete(self, name: str) -> None:
        """Delete a metric and erase its data. This works for a damaged metric too."""
        if name in self.damaged:
            with self._lock:
                Store(self.database, name).delete()
                self.damaged = {other: why for other, why in self.damaged.items() if other != name}
            return
        with self._lock:
            durable = self.get(name)
            with durable.writing():
                Store(self.database, name).delete()
                self._retire(durable)
                self._metrics = {other: m for other, m in self._metrics.items() if other != name}

    def tick(self) -> None:
        """Do the upkeep that is due about once a second. What fails is tried again next time.

        It ticks each metric, finishes any pending erasure, measures the disk, and deletes expired
        receipts and message ids.
        """
        sweep = self._ticks % _TICKS_PER_SWEEP == 0
        self._ticks += 1
        limits = self.limits
        self._tolerant_clock.see(round(self.clock() * SECOND))
        for durable in self.all():
            try:
                durable.tick(storage_fails=self.refuses_batches)
                if sweep:
                    Store(self.database, durable.name).forget_receipts(
                        self._tolerant_clock.time / SECOND - limits.idempotency_seconds,
                        limits.idempotency_keys,
                    )
            except StoreError:
                pass  # The database has logged it, once.
            except Exception as error:
                # The error's message or traceback could quote a private metric's values.
                kind = type(error).__name__
                traced = durable.engine.policy.shows_events
                log.error("upkeep of metric %s failed: %s", durable.name, kind, exc_info=traced)
        self.database.erase()
        with suppress(StoreError):
            self.disk_used = self.database.bytes_used()
            oldest = self._tolerant_clock.time / SECOND - limits.idempotency_seconds
            self.message_ids.forget(oldest, limits.message_ids)

    def close(self) -> None:
        """Make a last checkpoint of each metric, and close the database."""
        for durable in self.all():
            # The log holds everything already; a snapshot only makes the next start quicker.
            with suppress(StreamboundError):
                durable.checkpoint()
        self.database.close()

    def _retire(self, durable: DurableMetric) -> None:
        """Stop a metric that is gone from the store, and resolve the pages that it leaves open."""
        durable.retire()
        with durable.lock:
            durable.engine.alerts.close_pages()
        durable.engine.alerts.outbox.stored()  # Nothing more of it will be, so they need not wait.
        sources = [*self._departed, _alert_source(durable)]
        self._departed = [source for source in sources if source.outbox.waiting()]

    def _check_disk(self) -> None:
        """Raise `StoreError` if the store is full. It measures again before it refuses."""
        if self.disk_used >= self.limits.disk_bytes:
            self.disk_used = self.database.bytes_used()
        if self.disk_used >= self.limits.disk_bytes:
            error = self.limits.exceeded("disk_bytes", "the store is full", MORE_DISK)
            raise StoreError(f"{error}. Nothing was changed, and reads go on")

    def _check_no_damaged_member(self, feed: str | None) -> None:
        """Raise ``set_aside``, which senders retry, if a damaged metric may read this feed."""
        for name in self.damaged:
            feeds = self._feeds_of_damaged[name]
            if feeds is None or feed in feeds:
                reads = "may read" if feeds is None else "reads"
                raise StreamboundError(
                    f"nothing was counted, because metric {show(name)} {reads} this feed, and is "
                    "damaged and set aside. Send this again once it is restored from a backup, "
                    "or deleted",
                    code="set_aside",
                )

    def _damaged_error(self, name: str) -> StreamboundError:
        return StreamboundError(
            f"metric {show(name)} cannot be opened, and is set aside untouched: "
            f"{self.damaged[name]}. To give up its data and use the name again, delete it",
            code="set_aside",
        )

    def _create(self, name: str, metric: Metric) -> None:
        """Store an empty metric, unless it conflicts with private releases made under its name."""
        store = Store(self.database, name)
        engine = Engine(metric, live=True, clock=self.clock)
        if earlier := store.released():
            earlier.check_follows(metric)
        if earlier and not engine.policy.honours_releases:
            raise MergeError(
                f"a private metric named {show(name)} has made releases, and its events must not "
                "be shown again; set epsilon and time, so that they can be told from new ones, "
                "or use another name and send it only new events"
            )
        store.create(engine.to_bytes())

    def _open(self, name: str) -> DurableMetric:
        durable = DurableMetric(
            Store(self.database, name), self.limits, self.clock, self._check_disk
        )
        self._metrics = {**self._metrics, name: durable}
        return durable


def _alert_source(durable: DurableMetric) -> AlertSource:
    return AlertSource(durable.name, durable.metric, durable.engine.alerts.outbox)


def _keeps_alerts(old: DurableMetric, metric: Metric) -> bool:
    """Return whether the old metric has an alert history that the new declaration can keep.

    A metric with no data may still have fired an alert for silence. A small change, such as a new
    title, must not reset that.
    """
    with old.lock, suppress(InputError):
        old.engine.check_declaration(metric)
        return bool(old.engine.alerts.history())
    return False
