"""The limits on what one request, metric or service may cost."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

from streambound.errors import InputError, LimitError, show
from streambound.fields import DEFAULT_MAX_KEYS, MOST_CELLS
from streambound.metric import Metric, grid_of
from streambound.monitor import Use, policy_of
from streambound.query import slots_of
from streambound.sampling.histograms import NUMBERS_PER_CELL
from streambound.windows import SECOND

MIB = 1 << 20
DECLARATION_BYTES = 256 * 1024
MORE_DISK = "shorten a retention, delete a metric, or restart with a larger --limit disk_bytes=N"


@dataclass(frozen=True)
class Limits:
    """The service's limits, each of which the operator can set with ``--limit NAME=N``."""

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
        names = [field.name for field in fields(cls)]
        changes = {}
        for setting in settings:
            name, _, number = setting.partition("=")
            if name not in names:
                raise InputError(f"unknown limit {show(name)}; the limits are {', '.join(names)}")
            if not number.isdecimal() or len(number) > 15 or int(number) < 1:
                raise InputError(f"write --limit {name}=N with a whole number N of at least 1")
            changes[name] = int(number)
        return cls(**changes)

    def exceeded(self, name: str, what: str, remedy: str) -> LimitError:
        """Return the error for passing the limit `name`, with what happened and the remedy."""
        return LimitError(
            f"{what}, and the service's limit {name} is {getattr(self, name):,}; {remedy}"
        )

    def fit(self, metric: Metric) -> Metric:
        """Refuse a metric that the service cannot hold, and give it a `max_keys` that fits."""
        categories = len(metric.support)
        slots = slots_of(metric.size) or 0
        if metric.window is None:
            policy_of(metric).permit(Use.NO_END_OF_REQUESTS)
        grid = grid_of(metric)
        if grid and grid.pane_length < SECOND:
            raise LimitError("window: the service needs a window and slide in whole seconds")
        if categories > self.categories:
            raise self.exceeded("categories", f"there are {categories:,} values", "use range")
        if slots > self.size:
            raise self.exceeded("size", f"size is {slots:,}", "lower it, or use 'exact'")
        room = self.room(metric)
        if metric.max_keys <= room:
            return metric
        if metric.max_keys == DEFAULT_MAX_KEYS:
            return metric.replace(max_keys=room)
        raise LimitError(
            f"max_keys is {metric.max_keys:,}, and the service's limits allow {room:,} in each "
            f"window of this metric; leave max_keys out to get that many, or "
            f"{self._restart_advice(metric)}",
            setting="max_keys",
        )

    def room(self, metric: Metric) -> int:
        """Return the most keys that the limits allow in one window or slide of this metric."""
        return max(1, min(self.keys, self.cells // _cells_per_key(metric)))

    def more_keys(self, metric: Metric) -> str:
        """Return advice on how to let this metric have more keys."""
        room = self.room(metric)
        if metric.max_keys < room:
            return f"declare a larger max_keys, of up to {room:,}"
        return f"{self._restart_advice(metric)}, and declare the metric again without max_keys"

    def at_key_limit(self, metric: Metric) -> str:
        """Return the message for a metric that has reached its `max_keys`."""
        place = "a window" if metric.window else "this metric"
        advice = ""
        if metric.on_invalid != "skip" and policy_of(metric).shows_events:
            advice = ", or set on_invalid to 'skip' to go on with known keys"
        return (
            f"{place} may have {metric.max_keys:,} keys, "
            "its max_keys. Check that the key is not an id "
            "that differs for each event; to allow more, "
            f"{self.more_keys(metric)}{advice}"
        )

    def _restart_advice(self, metric: Metric) -> str:
        """Return advice on the flags that would allow twice the keys, or `max_keys` if more."""
        keys = max(2 * self.room(metric), metric.max_keys)
        needed = {"keys": keys, "cells": keys * _cells_per_key(metric)}
        flags = (f"--limit {name}={n}" for name, n in needed.items() if n > getattr(self, name))
        return f"restart the service with {' '.join(flags)}"


def _cells_per_key(metric: Metric) -> int:
    if metric.range and not metric.unit:
        return NUMBERS_PER_CELL * MOST_CELLS
    # A sampled subscriber takes three cells: a hash, a value and an order.
    return len(metric.support) + (slots_of(metric.size) or 0) * (3 if metric.unit else 1)
