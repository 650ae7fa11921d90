"""Builds the answers about a metric other than its bounds: declaration, status and counts."""

from __future__ import annotations

from typing import Any, TypedDict

import numpy as np

from streambound.bounds import METHODS
from streambound.bounds.histograms import CellTable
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
_BARS = 20


class CategoryInfo(TypedDict):
    """One category of a metric's support: its range of values, and the labels that map to it."""

    low: float
    high: float
    labels: list[str]


class KeyCounts(TypedDict):
    """The JSON answer to a read of counts. `models.Counts` describes it."""

    categories: list[CategoryInfo]
    counts: list[int]
    noisy: bool


def declaration(metric: Metric) -> dict[str, Any]:
    """Return a metric's fields as JSON data, without its secrets."""
    # A subscriber metric's seed gives its hash key, with which a reader could test ids.
    return metric.model_dump(exclude_none=True, exclude={"seed"} if metric.unit else None)


def status_of(registry: Registry, durable: DurableMetric) -> dict[str, Any]:
    """Return a metric's status, as `models.Status` describes it."""
    with durable.lock:
        engine = durable.engine
        tally = engine.quick_tally()
        windows = engine.windows(_WINDOWS_LISTED)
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
            if _supports_method(durable, name)
        ],
        "simulation": simulation(windows) if simulation else None,
        "kafka": durable.source_status(),
    }


def counts_of(durable: DurableMetric, params: CountsParameters, limits: Limits) -> KeyCounts:
    """Return the category counts of one key in one window."""
    window = parse_window(params.window)
    if window is None:
        raise InputError("window: counts are of one window; give latest or its start")
    sliced = TimeSlicedRead(durable, limits, {"target": params.target}, window, simultaneous=False)
    key = parse_key(params.key, sliced.metric)
    views = sliced.views([key])
    with sliced.lock:
        categories = _categories(sliced.reading.query.support)
        counts = sliced.reading.counts(key, views).tolist()
        if cells := sliced.reading.histogram(key, views):
            categories, counts = _bars(cells)
    noisy = durable.engine.policy.noisy
    return {
        "categories": categories,
        "counts": counts,
        "noisy": noisy,
    }


def _bars(cells: CellTable) -> tuple[list[CategoryInfo], list[int]]:
    """Join a range's cells into a few of about equal width. A value that is common stays apart."""
    starts = np.arange(len(cells.counts))
    if len(starts) > _BARS:
        bars = (cells.low - cells.low[0]) // ((cells.high[-1] - cells.low[0]) / _BARS)
        is_common = (cells.low == cells.high) & (cells.counts * _BARS > cells.counts.sum())
        is_new = (np.diff(bars) > 0) | is_common[1:] | is_common[:-1]
        starts = starts[np.append(True, is_new)]
    ends = cells.low[starts].tolist(), np.maximum.reduceat(cells.high, starts).tolist()
    categories: list[CategoryInfo] = [
        {"low": low, "high": high, "labels": []} for low, high in zip(*ends, strict=True)
    ]
    return categories, np.add.reduceat(cells.counts, starts).tolist()


def _supports_method(durable: DurableMetric, method: str) -> bool:
    try:
        durable.engine.query.changed({"method": method})
    except InputError:
        return False
    return True


def _categories(support: Support) -> list[CategoryInfo]:
    labels: dict[float, list[str]] = {}
    for label, value in support.labels.items():
        labels.setdefault(value, []).append(label)
    edges = zip(support.lower.tolist(), support.upper.tolist(), strict=True)
    return [{"low": low, "high": high, "labels": labels.get(low, [])} for low, high in edges]
