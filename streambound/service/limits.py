"""What one request, metric or service may cost. docs/operations.md lists these."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

from streambound.declaration import DEFAULT_MAX_KEYS
from streambound.errors import InputError, LimitError, show
from streambound.metric import Metric, grid_of
from streambound.monitor.policy import Use, policy_of
from streambound.query import slots_of
from streambound.windows import SECOND

MIB = 1 << 20
DECLARATION_BYTES = 256 * 1024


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
    log_bytes: int = 16 * MIB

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
        # A sampled subscriber is a hash, a figure and an order.
        per_key = categories + slots * (3 if metric.unit else 1)
        room = max(1, min(self.keys, self.cells // per_key))
        if metric.max_keys <= room:
            return metric
        if metric.max_keys == DEFAULT_MAX_KEYS:
            return metric.replace(max_keys=room)
        raise LimitError(
            f"max_keys is {metric.max_keys:,}, and the service's limits keys and cells allow "
            f"{room:,} for this metric; lower max_keys or size, or leave max_keys out"
        )
