"""What may be told of a metric, apart from its bounds."""

from __future__ import annotations

from typing import Any

from streambound.bounds import METHODS
from streambound.errors import InputError
from streambound.metric import Metric
from streambound.service.limits import Limits
from streambound.service.queries.health import usage, warnings
from streambound.service.queries.parameters import CountsParameters, parse_key, parse_window
from streambound.service.queries.time_slicing import TimeSlicedRead
from streambound.service.registry import Registry
from streambound.service.storage.durable import DurableMetric
from streambound.support import Support
from streambound.windows import rfc3339

_WINDOWS_LISTED = 1000


def declaration(metric: Metric) -> dict[str, Any]:
    # A subscriber metric's seed gives its hash key, with which a reader could test ids.
    return metric.model_dump(exclude_none=True, exclude={"seed"} if metric.unit else None)


def status_of(registry: Registry, durable: DurableMetric) -> dict[str, Any]:
    with durable.lock:
        engine = durable.engine
        tally, windows = engine.quick_tally(), engine.windows(_WINDOWS_LISTED)
    simulation = registry.simulations.get(durable.name)
    return {
        "metric": declaration(engine.metric),
        "tally": tally,
        "noisy": engine.policy.noisy,
        "spent": engine.publisher.summary(),
        "on_late": durable.metric.window and ("count" if engine.counts_late else "drop"),
        "retention": engine.retention(),
        "limits": usage(registry, durable),
        "warnings": warnings(registry, durable),
        "windows": [
            {"start": rfc3339(window.start), "end": rfc3339(window.end), "closed": window.closed}
            for window in windows
        ],
        "categories": _categories(engine.metric.support),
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
    turns = TimeSlicedRead(durable, limits, {"target": asked.target}, window, False)
    views = turns.views([key := parse_key(asked.key, turns.metric)])
    with turns.lock:
        counts = turns.reading.counts(key, views).tolist()
    noisy = durable.engine.policy.noisy
    return {
        "categories": _categories(turns.reading.query.support),
        "counts": counts,
        "noisy": noisy,
    }


def _answers(durable: DurableMetric, method: str) -> bool:
    try:
        durable.engine.query.changed({"method": method})
    except InputError:
        return False
    return True


def _categories(support: Support) -> list[dict[str, Any]]:
    labels: dict[float, list[str]] = {}
    for label, value in support.labels.items():
        labels.setdefault(value, []).append(label)
    edges = zip(support.lower.tolist(), support.upper.tolist(), strict=True)
    return [{"low": low, "high": high, "labels": labels.get(low, [])} for low, high in edges]
