"""The route that lists alert rules, their state and their history."""

from collections import Counter
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from streambound.service.http.models import AlertList
from streambound.service.http.routes.common import json_response, metrics_router
from streambound.service.http.worker_pools import WorkerPools
from streambound.service.queries.parameters import AlertParameters
from streambound.service.registry import Registry


def router(registry: Registry, pools: WorkerPools) -> APIRouter:
    routes = metrics_router("/v1")

    @routes.get("/alerts", response_model=AlertList)
    async def list_alerts(params: Annotated[AlertParameters, Query()]) -> Response:
        """Each rule with its promise, where each key stands, and the latest changes."""
        return json_response(await pools.scans.run(_alert_list, registry, params))

    return routes


def _alert_list(registry: Registry, params: AlertParameters) -> dict[str, Any]:
    """Collect the alerts of one metric or of all, as `models.AlertList` describes them."""
    rules: list[dict[str, Any]] = []
    states: list[dict[str, Any]] = []
    history: list[dict[str, Any]] = []
    waiting: Counter[str] = Counter()
    durables = registry.all() if params.metric is None else [registry.get(params.metric)]
    for durable in durables:
        with durable.lock:
            alerts = durable.engine.alerts
            own_rules = alerts.summary()
            own_states = alerts.rows(params.limit, only_firing=params.firing)
            own_history = alerts.history()
        rules += ({"metric": durable.name, **row} for row in own_rules)
        states += ({"metric": durable.name, **row} for row in own_states)
        history += ({"metric": durable.name, **row} for row in own_history)
        waiting += alerts.outbox.waiting()
    states.sort(key=lambda row: not row["firing"])
    history.sort(key=lambda row: row["at"].removesuffix("Z"))
    return {"rules": rules, "alerts": states, "history": history, "undelivered": waiting}
