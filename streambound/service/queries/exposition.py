"""Exposes each metric's bounds, tallies and health as Prometheus series."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import chain

import numpy as np

from streambound.bounds import inversion_cache_info
from streambound.errors import StreamboundError
from streambound.monitor import retry_on_damage
from streambound.service.queries.health import usage
from streambound.service.queries.prometheus_text import Page, Series
from streambound.service.queries.time_slicing import TimeSlicedRead
from streambound.service.registry import Registry
from streambound.service.storage.durable import DurableMetric

# Prometheus gives up on a scrape after 10 seconds, by default.
SCRAPE_SECONDS = 7.0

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
    "keys_limit": "Most keys exported per metric.",
    "losses": "Losses of commits found this week.",
    "writable": "0 if the last write failed.",
}
_COUNTERS = {
    "events_total": "Events counted.",
    "missing_events_total": "Events skipped for a blank value, time or id.",
    "invalid_events_total": "Events skipped as not allowed.",
    "capped_events_total": "Events whose value was moved onto an end.",
    "late_events_total": "Events that came after their window had closed.",
    "future_events_total": "Events dated too far ahead.",
    "amended_events_total": "Events counted into a window that had closed.",
    "filtered_events_total": "Rows that a metric's where left out.",
    "cache_hits_total": "Intervals answered from memory.",
    "cache_misses_total": "Intervals computed.",
    "inversion_hits_total": "Binomial limits reused.",
    "inversion_misses_total": "Binomial limits found.",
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


def scrape_text(registry: Registry, asked_at: float) -> str:
    """Return the series of the service and of each metric's latest window.

    Intervals get the time that is left of `SCRAPE_SECONDS` since `asked_at`, a monotonic time.
    """
    page = Page("streambound_", _GAUGES, _COUNTERS)
    durables = registry.all()
    # These come first, as pages depend on them. They are never left out.
    for series in _of_service(registry):
        page.add(series)
    for durable in durables:
        for labels, values in chain(_alerts_of(registry, durable), _health_of(registry, durable)):
            page.add(Series({"metric": durable.name, **labels}, values))
    for at, durable in enumerate(durables):
        # Each metric gets an equal share of the time left, so that a slow one starves no other.
        seconds = (asked_at + SCRAPE_SECONDS - time.monotonic()) / (len(durables) - at)
        try:
            found = retry_on_damage(partial(_read_latest_window, registry, durable, seconds))
        except StreamboundError:
            found = [Series({}, {"scrape_complete": False})]
        cache = {f"cache_{name}_total": durable.cache_counts[name] for name in ("hits", "misses")}
        for labels, values in [*found, Series({}, cache)]:
            page.add(Series({"metric": durable.name, **labels}, values))
    return page.text()


def _of_service(registry: Registry) -> Iterator[Series]:
    """Yield the series of the whole service, and of the metrics that could not be opened."""
    hits, misses, *_ = inversion_cache_info()
    values = {
        "inversion_hits_total": hits,
        "inversion_misses_total": misses,
        "keys_limit": registry.limits.prometheus_keys,
        "losses": len(registry.database.commit_marker.losses(registry.clock())),
        "writable": registry.database.writable,
    }
    yield Series({}, values)
    yield Series({"limit": "disk_bytes"}, {"limit_used_ratio": usage(registry)["disk_bytes"]})
    for name in registry.damaged:
        yield Series({"metric": name}, {"damaged": 1})


def _alerts_of(registry: Registry, durable: DurableMetric) -> Iterator[Series]:
    with durable.lock:
        alerts = durable.engine.alerts
        names = durable.metric.key
        rules = alerts.summary()
        rows = alerts.rows(registry.limits.prometheus_keys)
    for rule in rules:
        values = {"alert_keys_firing": rule["firing"]}
        if "behind" in rule:
            values["alert_behind"] = rule["behind"]
        yield Series({"alert": rule["alert"]}, values)
    for row in rows:
        # Prometheus treats a blank label as absent, so only `level` distinguishes the blank key
        # from the total of all keys.
        labels = {"alert": row["alert"], **_key_labels(row["key"], names, with_level=True)}
        yield Series(labels, {"alert_firing": row["firing"] and not row["backfill"]})
    waiting = alerts.outbox.waiting()
    for name in {name for rule in rules for name in rule["notify"]} | waiting.keys():
        yield Series({"webhook": name}, {"alerts_undelivered": waiting[name]})


def _health_of(registry: Registry, durable: DurableMetric) -> Iterator[Series]:
    """Yield a metric's tallies, damage, key limit, privacy spending and Kafka source."""
    with durable.lock:
        values: dict[str, float] = {"damaged": len(durable.engine.damaged_windows())}
        for cause, count in durable.engine.quick_tally().items():
            name = "events_total" if cause == "events" else f"{cause}_events_total"
            if name in _COUNTERS:
                values[name] = count
    if (spent := durable.engine.publisher.epsilon_spent()) is not None:
        values["epsilon_spent"] = spent
    if source := durable.source_status():
        values["kafka_reading"] = source["state"] == "reading"
        values["kafka_backlog"] = source["backlog"]
        values["kafka_expired"] = source["expired"]
        for partition in source["unreachable"]:
            yield Series({"partition": partition}, {"kafka_unreachable": 1})
    yield Series({}, values)
    if (share := usage(registry, durable).get("max_keys")) is not None:
        yield Series({"limit": "max_keys"}, {"limit_used_ratio": share})


def _read_latest_window(registry: Registry, durable: DurableMetric, seconds: float) -> list[Series]:
    """Return the series of a metric's latest window, or raise an error after `seconds`."""
    most_keys = registry.limits.prometheus_keys
    sliced = TimeSlicedRead(durable, registry.limits, {}, "latest")
    sliced.end_within(seconds)
    metric, reading = sliced.metric, sliced.reading
    views = sliced.views()
    rule = reading.query.rule
    keys = views[0].length if views else 0
    values: dict[str, float] = {"keys": keys, "keys_omitted": max(0, keys - most_keys)}
    if views and (window := views[0].window):
        values["window_start_seconds"] = window.start.timestamp()
        values["window_partial"] = views[0].partial
        values["window_age_seconds"] = max(0, registry.clock() - window.end.timestamp())
    settings = {"method": rule.method, "side": rule.side, "target": metric.target}
    series = [
        Series({}, values | {"scrape_complete": True}),
        Series(settings, {"delta": rule.delta}),
    ]
    for view in views:
        # Export the busiest keys. Choosing by mean would favour the intervals that miss.
        with durable.lock:
            seen = view.counts.seen(view.find(None))
        rows = np.argsort(-seen, kind="stable")[:most_keys]
        found = sliced.estimates(view, rows)
        for row in reading.block(view, rows, found).rows():
            labels = _key_labels(row["key"], metric.key, with_level=metric.rollup)
            if "stat" in row:
                labels["stat"] = row["stat"]
            series.append(Series(labels, {name: row[name] for name in found}))
    return series
