"""What one request, metric or service may cost. docs/operations.md lists these."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

from streambound.errors import InputError, LimitError, show
from streambound.fields import DEFAULT_MAX_KEYS
from streambound.metric import Metric, grid_of
from streambound.monitor import Use, policy_of
from streambound.query import slots_of
from streambound.windows import SECOND

MIB = 1 << 20
DECLARATION_BYTES = 256 * 1024
MORE_DISK = "shorten a retention, delete a metric, or restart with a larger --limit disk_bytes=N"


@dataclass(frozen=True)
class Limits:
    body_bytes: int = 16 * MIB
    state_bytes: int = 64 * MIB
    body_seconds: int = 60
    batch_events: int = 1_000_000
    batch_panes: int = 10_000
    metrics: int = 100
    keys: int = 1_000_000
    categories: int = 1001
    size: int = 100_000
    cells: int = 250_000_000
    page_rows: int = 10_000
    query_cells: int = 2_500_000
    query_seconds: int = 10
    waiting_requests: int = 64
    prometheus_keys: int = 1000
    idempotency_seconds: int = 7 * 24 * 3600
    idempotency_keys: int = 1_000_000
    message_ids: int = 20_000_000
    log_bytes: int = 16 * MIB
    disk_bytes: int = 100 * 1024 * MIB

    @classmethod
    def parse(cls, settings: Iterable[str]) -> Self:
        """Read ``NAME=NUMBER`` settings; the other limits keep their defaults.

        >>> Limits.parse(["metrics=5"]).metrics
        5
        """
        names, changes = [field.name for field in fields(cls)], {}
        for setting in settings:
            name, _, number = setting.partition("=")
            if name not in names:
                raise InputError(f"unknown limit {show(name)}; the limits are {', '.join(names)}")
            if not number.isdecimal() or len(number) > 15 or int(number) < 1:
                raise InputError(f"write --limit {name}=N with a whole number N of at least 1")
            changes[name] = int(number)
        return cls(**changes)

    def exceeded(self, name: str, what: str, remedy: str) -> LimitError:
        return LimitError(
            f"{what}, and the service's limit {name} is {getattr(self, name):,}; {remedy}"
        )

    def fit(self, metric: Metric) -> Metric:
        """Refuse a metric that the service cannot hold, and give it a `max_keys` that fits."""
        categories, slots = len(metric.support), slots_of(metric.size) or 0
        if metric.window is None:
            policy_of(metric).permit(Use.NO_END_OF_REQUESTS)
        if (grid := grid_of(metric)) and grid.pane_length < SECOND:
            raise LimitError("window: the service needs a window and slide in whole seconds")
        if categories > self.categories:
            raise self.exceeded("categories", f"there are {categories:,} values", "use bins")
        if slots > self.size:
            raise self.exceeded("size", f"size is {slots:,}", "lower it, or use 'exact'")
        room = self.room(metric)
        if metric.max_keys <= room:
            return metric
        if metric.max_keys == DEFAULT_MAX_KEYS:
            return metric.replace(max_keys=room)
        raise LimitError(
            f"max_keys is {metric.max_keys:,}, and the service's limits allow {room:,} in each "
            f"window of this metric; leave max_keys out to get that many, or {self._more(metric)}",
            setting="max_keys",
        )

    def room(self, metric: Metric) -> int:
        """The most keys that one window or slide of this metric may have."""
        return max(1, min(self.keys, self.cells // _cells_per_key(metric)))

    def more_keys(self, metric: Metric) -> str:
        """How to let a metric have more keys than it may now."""
        if metric.max_keys < (room := self.room(metric)):
            return f"declare a larger max_keys, of up to {room:,}"
        return f"{self._more(metric)}, and declare the metric again without max_keys"

    def at_key_limit(self, metric: Metric) -> str:
        place = "a window" if metric.window else "this metric"
        advice = (
            ""
            if metric.on_invalid == "skip"
            else ", or set on_invalid to 'skip' to go on with known keys"
        )
        return (
            f"{place} may have {metric.max_keys:,} keys, "
            "its max_keys. Check that the key is not an id "
            "that differs for each event; to allow more, "
            f"{self.more_keys(metric)}{advice * policy_of(metric).shows_events}"
        )

    def _more(self, metric: Metric) -> str:
        keys = max(2 * self.room(metric), metric.max_keys)
        needed = {"keys": keys, "cells": keys * _cells_per_key(metric)}
        flags = (f"--limit {name}={n}" for name, n in needed.items() if n > getattr(self, name))
        return f"restart the service with {' '.join(flags)}"


def _cells_per_key(metric: Metric) -> int:
    # A sampled subscriber is a hash, a figure and an order.
    return len(metric.support) + (slots_of(metric.size) or 0) * (3 if metric.unit else 1)
