"""The service's own request counts and latency."""

from __future__ import annotations

import time
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streambound.service.registry import Registry

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1, 2.5, 10)
_BATCH_ROUTES = ("add_events", "enrol", "merge_state")


class Telemetry:
    def __init__(self, app: ASGIApp, registry: Registry, series: CollectorRegistry) -> None:
        self._app, self._registry = app, registry
        requests = Counter(
            "streambound_requests", "Requests answered.", ["route", "status"], registry=series
        )
        rejections = Counter(
            "streambound_rejected_batches", "Batches refused.", ["metric"], registry=series
        )
        latency = Histogram(
            "streambound_request_duration_seconds",
            "Time from a request's headers to its answer's.",
            ["route"],
            registry=series,
            buckets=_BUCKETS,
        )
        # To look a series up by its labels costs more than to count it.
        self._requests_of, self._rejections_of = cache(requests.labels), cache(rejections.labels)
        self._latency_of = cache(latency.labels)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def send_and_count(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._count(scope, message["status"], time.perf_counter() - started)
            await send(message)

        await self._app(scope, receive, send_and_count)

    def _count(self, scope: Scope, status: int, seconds: float) -> None:
        # Labels come from our own names, never from a request's text.
        route = getattr(scope.get("route"), "name", None) or "other"
        if route in _BATCH_ROUTES and (
            durable := self._registry.find(scope["path_params"]["name"])
        ):
            if not durable.engine.policy.shows_traffic:
                # How many batches came, were refused, or took long can depend on the values.
                return
            self._rejections_of(durable.name).inc(status >= 400)
        self._requests_of(route, status).inc()
        self._latency_of(route).observe(seconds)
