"""Exposes each metric's bounds, tallies and health as Prometheus series."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.core import Metric as MetricFamily
from prometheus_client.registry import Collector

from streambound.bounds import inversion_cache_info
from streambound.errors import StreamboundError
from streambound.monitor import retry_on_damage
from streambound.service.queries.health import usage
from streambound.service.queries.time_slicing import TimeSlicedRead
from streambound.service.registry import Registry
from streambound.service.storage.durable import DurableMetric

# Prometheus gives up on a scrape after 10 seconds, by default.
SCRAPE_SECONDS = 7.0

# A gauge's name in `_GAUGES`, its labels, and its value.
_Sample = tuple[str, dict[str, str], float]

_GAUGES = {
    "low": "Lower end of the interval for a key's mean.",
    "high": "Upper end of the interval for a key's mean.",
    "mean": "Mean of a key's sample.",
    "estimate": "The statistic that the label stat names, in a key's sample.",
    "n": "Size of a key's sample.",
    "seen": "Events, or subscribers, seen for a key.",
    "delta": "Chance that one interval misses, with the settings behind it as labels.",
    "window_start_seconds": "Start of the window that a metric's intervals are of.",
    "window_age_seconds": "How long ago that window ended, or 0 while it lasts.",
    "window_partial": "1 if its figures need the whole of that window, and have had only part.",
    "alert_firing": "1 while an alert rule fires for a key on live events.",
    "alert_keys_firing": "For how many keys an alert rule fires, with series or without.",
    "alert_behind": "1 while an alert rule has fallen behind its events.",
    "alerts_undelivered": "Messages that wait for a webhook.",
    "keys": "Keys in that window.",
    "keys_omitted": "Keys in that window that have no series.",
    "scrape_complete": "0 if a limit on queries kept a metric's intervals out of this scrape.",
    "limit_used_ratio": "How much of a limit is used: keys for a metric, or the disk for all.",
    "damaged": "1 for a metric that is set aside, or how many of its stored panes are.",
    "epsilon_spent": "Spent so far by a person in every row; without a unit, with one event each.",
    "kafka_reading": "1 while a metric's topics are being read.",
    "kafka_backlog": "About how many offsets of its topics are still to be read.",
    "kafka_expired": "Offsets that the broker deleted before they were read.",
    "kafka_unreachable": "1 for each partition that does not answer.",
}
_COUNTERS = {
    "events": ("events", "Events counted."),
    "missing": ("missing_events", "Events skipped for a blank value, time or id."),
    "invalid": ("invalid_events", "Events skipped as not allowed."),
    "capped": ("capped_events", "Events whose value was moved onto an end."),
    "late": ("late_events", "Events that came after their window had closed."),
    "future": ("future_events", "Events dated too far ahead."),
    "amended": ("amended_events", "Events counted into a window that had closed."),
    "filtered": ("filtered_events", "Rows that a metric's where left out."),
    "hits": ("cache_hits", "Intervals answered from memory."),
    "misses": ("cache_misses", "Intervals computed."),
}


def label_names(columns: Sequence[str]) -> list[str]:
    """Return a valid and distinct Prometheus label name for each key column.

    >>> label_names(["Plan name", "job"]), label_names(["a b", "a-b"])
    (['key_plan_name', 'key_job'], ['key_1', 'key_2'])
    """
    names = [f"key_{re.sub('[^a-z0-9]', '_', column.lower())}" for column in columns]
    return names if len(set(names)) == len(names) else [f"key_{i + 1}" for i in range(len(names))]


def _key_labels(
    key: dict[str, str | None], columns: list[str], *, with_level: bool
) -> dict[str, str]:
    """Return a key's labels. `with_level` adds ``level``, the number of columns that it has."""
    labels = dict(
        zip(_labels_of(tuple(columns)), (part or "" for part in key.values()), strict=False)
    )
    return labels | {"level": str(len(key))} if with_level else labels


_labels_of = lru_cache(maxsize=256)(label_names)


class Exposition(Collector):
    """A Prometheus collector that reads the latest window of every metric at each scrape."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry

    def collect(self) -> Iterator[MetricFamily]:
        gauges = {n: GaugeMetricFamily(f"streambound_{n}", text) for n, text in _GAUGES.items()}
        counters = {
            name: CounterMetricFamily(f"streambound_{series}", text, labels=["metric"])
            for name, (series, text) in _COUNTERS.items()
        }

        def add_gauge(name: str, labels: dict[str, str], value: float) -> None:
            gauges[name].add_sample(gauges[name].name, labels, value)

        registry = self._registry
        add_gauge("limit_used_ratio", {"limit": "disk_bytes"}, usage(registry)["disk_bytes"])
        for name in registry.damaged:
            add_gauge("damaged", {"metric": name}, 1)
        durables = registry.all()
        deadline = time.monotonic() + SCRAPE_SECONDS
        for at, durable in enumerate(durables):
            # Each metric gets an equal share of the time left, so that a slow one starves no other.
            seconds = (deadline - time.monotonic()) / (len(durables) - at)
            for name, labels, value in self._samples_of(durable, seconds):
                add_gauge(name, {"metric": durable.name, **labels}, value)
            with durable.lock:
                tally = durable.engine.quick_tally()
                counts = {**tally, "hits": 0, "misses": 0, **durable.cache_counts}
            for name in counters.keys() & counts.keys():
                counters[name].add_metric([durable.name], counts[name])
        yield from gauges.values()
        yield from counters.values()
        yield from self._own_series()

    def _samples_of(self, durable: DurableMetric, seconds: float) -> Iterator[_Sample]:
        """Yield all of one metric's gauges. Its intervals are left out if they cannot be read."""
        complete = True
        try:
            yield from retry_on_damage(partial(self._read_latest_window, durable, seconds))
        except StreamboundError:
            complete = False
        yield "scrape_complete", {}, complete
        yield from self._alerts_of(durable)
        yield from self._health_of(durable)

    def _health_of(self, durable: DurableMetric) -> Iterator[_Sample]:
        """Yield the gauges of a metric's damage, key limit, privacy spending and Kafka source."""
        with durable.lock:
            damaged = len(durable.engine.damaged_windows())
        yield "damaged", {}, damaged
        share = usage(self._registry, durable).get("max_keys")
        if share is not None:
            yield "limit_used_ratio", {"limit": "max_keys"}, share
        if (spent := durable.engine.publisher.epsilon_spent()) is not None:
            yield "epsilon_spent", {}, spent
        if source := durable.source_status():
            yield "kafka_reading", {}, source["state"] == "reading"
            yield "kafka_backlog", {}, source["backlog"]
            yield "kafka_expired", {}, source["expired"]
            for partition in source["unreachable"]:
                yield "kafka_unreachable", {"partition": partition}, 1

    def _read_latest_window(self, durable: DurableMetric, seconds: float) -> list[_Sample]:
        """Return the gauges of a metric's latest window, or raise an error after `seconds`."""
        sliced = TimeSlicedRead(durable, self._registry.limits, {}, "latest")
        sliced.end_within(seconds)
        return list(self._gauges_of(durable, sliced))

    def _gauges_of(self, durable: DurableMetric, sliced: TimeSlicedRead) -> Iterator[_Sample]:
        """Yield the gauges of the read's settings, of its window, and of each exported key."""
        limits = self._registry.limits
        metric = sliced.metric
        reading = sliced.reading
        views = sliced.views()
        rule = reading.query.rule
        keys = views[0].length if views else 0
        yield (
            "delta",
            {"method": rule.method, "side": rule.side, "target": metric.target},
            rule.delta,
        )
        yield "keys", {}, keys
        yield "keys_omitted", {}, max(0, keys - limits.prometheus_keys)
        for view in views:
            if view.window and not view.stat:
                yield "window_start_seconds", {}, view.window.start.timestamp()
                yield "window_partial", {}, view.partial
                yield (
                    "window_age_seconds",
                    {},
                    max(0, self._registry.clock() - view.window.end.timestamp()),
                )
            # Export the busiest keys. Choosing by mean would favour the intervals that miss.
            with durable.lock:
                seen = view.counts.seen(view.find(None))
            rows = np.argsort(-seen, kind="stable")[: limits.prometheus_keys]
            found = sliced.estimates(view, rows)
            for row in reading.block(view, rows, found).rows():
                labels = _key_labels(row["key"], metric.key, with_level=metric.rollup)
                if "stat" in row:
                    labels["stat"] = row["stat"]
                yield from ((name, labels, row[name]) for name in found)

    def _alerts_of(self, durable: DurableMetric) -> Iterator[_Sample]:
        with durable.lock:
            alerts = durable.engine.alerts
            names = durable.metric.key
            rules = alerts.summary()
            rows = alerts.rows(self._registry.limits.prometheus_keys)
        for rule in rules:
            yield "alert_keys_firing", {"alert": rule["alert"]}, rule["firing"]
            if "behind" in rule:
                yield "alert_behind", {"alert": rule["alert"]}, rule["behind"]
        for row in rows:
            # Prometheus treats a blank label as absent, so only `level` distinguishes the blank
            # key from the total of all keys.
            labels = {"alert": row["alert"], **_key_labels(row["key"], names, with_level=True)}
            yield "alert_firing", labels, row["firing"] and not row["backfill"]
        waiting = alerts.outbox.waiting()
        for name in {name for rule in rules for name in rule["notify"]} | waiting.keys():
            yield "alerts_undelivered", {"webhook": name}, waiting[name]

    def _own_series(self) -> Iterator[MetricFamily]:
        """Yield the series that describe the whole service, and no single metric."""
        hits, misses, *_ = inversion_cache_info()
        yield CounterMetricFamily("streambound_inversion_hits", "Binomial limits reused.", hits)
        yield CounterMetricFamily("streambound_inversion_misses", "Binomial limits found.", misses)
        most = self._registry.limits.prometheus_keys
        writable = self._registry.database.writable
        yield GaugeMetricFamily("streambound_keys_limit", "Most keys exported per metric.", most)
        losses = len(self._registry.database.commit_marker.losses(self._registry.clock()))
        yield GaugeMetricFamily("streambound_losses", "Losses of commits found this week.", losses)
        yield GaugeMetricFamily("streambound_writable", "0 if the last write failed.", writable)
