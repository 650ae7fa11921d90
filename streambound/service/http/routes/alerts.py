"""Alert rules, their state and their history."""

from collections import Counter
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from streambound.service.http.models import AlertList
from streambound.service.http.routes.common import answer, metrics_router
from streambound.service.http.worker_pools import WorkerPools
from streambound.service.queries.parameters import AlertParameters
from streambound.service.registry import Registry


def router(registry: Registry, lanes: WorkerPools) -> APIRouter:
    routes = metrics_router("/v1")

    @routes.get("/alerts", response_model=AlertList)
    async def list_alerts(asked: Annotated[AlertParameters, Query()]) -> Response:
        """Each rule with its promise, where each key stands, and the latest changes."""
        return answer(await lanes.scans.run(_listed, registry, asked))

    return routes


def _listed(registry: Registry, asked: AlertParameters) -> dict[str, Any]:
    found: dict[str, list[Any]] = {"rules": [], "alerts": [], "history": []}
    waiting = Counter[str]()
    for durable in registry.all() if asked.metric is None else [registry.get(asked.metric)]:
        with durable.lock:
            alerts = durable.engine.alerts
            parts = (
                alerts.summary(),
                alerts.rows(asked.limit, only_firing=asked.firing),
                alerts.history(),
            )
        for rows, own in zip(found.values(), parts, strict=True):
            rows += ({"metric": durable.name, **row} for row in own)
        waiting += alerts.outbox.waiting()
    found["alerts"].sort(key=lambda row: not row["firing"])
    found["history"].sort(key=lambda row: row["at"].removesuffix("Z"))
    return {**found, "undelivered": waiting}
