"""What may be told of a metric, apart from its bounds."""

from __future__ import annotations

from typing import Any

from streambound.bounds import METHODS
from streambound.errors import InputError
from streambound.metric import Metric
from streambound.monitor.rows import rfc3339
from streambound.service.durable import DurableMetric
from streambound.service.limits import Limits
from streambound.service.models import CountsParameters
from streambound.service.reading import Reading, parse_key, parse_window
from streambound.service.registry import Registry
from streambound.support import Support

_WINDOWS_LISTED = 1000


def declaration(metric: Metric) -> dict[str, Any]:
    # A subscriber metric's seed gives its hash key, with which a reader could test ids.
    return metric.model_dump(exclude_none=True, exclude={"seed"} if metric.unit else None)


def status_of(registry: Registry, durable: DurableMetric) -> dict[str, Any]:
    with durable.lock:
        monitor = durable.monitor
        tally, windows = monitor.counters(), monitor.windows()[-_WINDOWS_LISTED:]
    simulation = registry.simulations.get(durable.name)
    return {
        "metric": declaration(monitor.metric),
        "tally": tally,
        "windows": [
            {"start": rfc3339(window.start), "end": rfc3339(window.end), "closed": window.closed}
            for window in windows
        ],
        "categories": _categories(monitor.metric.support),
        "methods": [
            {"name": name, "summary": method.summary, "anytime": method.anytime}
            for name, method in METHODS.items()
            if _answers(durable, name)
        ],
        "simulation": simulation(windows) if simulation else None,
        "kafka": durable.source_status(),
    }


def counts_of(durable: DurableMetric, asked: CountsParameters, limits: Limits) -> dict[str, Any]:
    if (window := parse_window(asked.window)) is None:
        raise InputError("window: counts are of one window; give latest or its start")
    reading = Reading(durable, {"target": asked.target}, limits)
    key, support = parse_key(asked.key, reading.monitor.metric.key), reading.query.support
    counts = [0] * len(support)
    for view in reading.views(reading.firsts(window), simultaneous=False):
        with durable.lock:
            counts = view.samples.counts(key, reading.query.target).tolist()
    return {"categories": _categories(support), "counts": counts, "noisy": durable.private}


def _answers(durable: DurableMetric, method: str) -> bool:
    try:
        durable.monitor.query({"method": method})
    except InputError:
        return False
    return True


def _categories(support: Support) -> list[dict[str, Any]]:
    labels: dict[float, list[str]] = {}
    for label, value in support.labels.items():
        labels.setdefault(value, []).append(label)
    edges = zip(support.lower.tolist(), support.upper.tolist(), strict=True)
    return [{"low": low, "high": high, "labels": labels.get(low, [])} for low, high in edges]
