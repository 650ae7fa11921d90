"""Measures the service's own requests, for Prometheus, and notes refused SDKs for `/status`."""

from __future__ import annotations

import time
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streambound.service.http.segment import SEGMENT_PATH
from streambound.service.registry import Registry

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1, 2.5, 10)
_BATCH_ROUTES = ("add_events", "enrol", "merge_state")


class Telemetry:
    """Middleware that counts requests and rejected batches, and measures latency.

    Batches for a metric whose traffic is secret are not recorded.
    """

    def __init__(self, app: ASGIApp, registry: Registry, series: CollectorRegistry) -> None:
        self._app = app
        self._registry = registry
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
        # Looking a series up by its labels costs more than updating it, so lookups are cached.
        self._requests_of = cache(requests.labels)
        self._rejections_of = cache(rejections.labels)
        self._latency_of = cache(latency.labels)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def send_and_count(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._count(scope, message["status"], time.perf_counter() - started)
                if message["status"] >= 400 and scope["method"] == "POST":
                    self._note_refused_sdk(scope["path"], message["status"])
            await send(message)

        await self._app(scope, receive, send_and_count)

    def _note_refused_sdk(self, path: str, status: int) -> None:
        if found := SEGMENT_PATH.fullmatch(path):
            # A stranger chooses the path, so only a name that was declared is kept.
            feed = found["feed"] if found["feed"] in self._registry.feeds() else None
            self._registry.senders.refused(feed, status)

    def _count(self, scope: Scope, status: int, seconds: float) -> None:
        # Labels come from our own names, never from a request's text.
        route = getattr(scope.get("route"), "name", None) or "other"
        durable = None
        if route in _BATCH_ROUTES:
            durable = self._registry.find(scope["path_params"]["name"])
        if durable:
            if not durable.engine.policy.shows_traffic:
                # How many batches came, were refused, or took long can depend on the values.
                return
            # Adding 0 creates the series, so that it is there before the first rejection.
            self._rejections_of(durable.name).inc(1 if status >= 400 else 0)
        self._requests_of(route, status).inc()
        self._latency_of(route).observe(seconds)
