"""The route that lists alert rules, their state and their history."""

from collections import Counter
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from streambound.monitor.alerts import Refusal
from streambound.service.http.models import AlertList
from streambound.service.http.routes.common import json_response, metrics_router
from streambound.service.http.worker_pools import WorkerPools
from streambound.service.queries.parameters import AlertParameters
from streambound.service.registry import Registry
from streambound.windows import SECOND, moment_text


def router(registry: Registry, pools: WorkerPools) -> APIRouter:
    routes = metrics_router("/v1")

    @routes.get("/alerts", response_model=AlertList)
    async def list_alerts(params: Annotated[AlertParameters, Query()]) -> Response:
        """Each rule with its promise, where each key stands, and the latest changes."""
        return json_response(await pools.lookups.run(_alert_list, registry, params))

    return routes


def _alert_list(registry: Registry, params: AlertParameters) -> dict[str, Any]:
    """Collect the alerts of one metric or of all, as `models.AlertList` describes them."""
    rules: list[dict[str, Any]] = []
    states: list[dict[str, Any]] = []
    history: list[dict[str, Any]] = []
    set_aside: list[dict[str, Any]] = []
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
        set_aside += (_refusal(durable.name, each) for each in alerts.outbox.refusals())
    states.sort(key=lambda row: not row["firing"])
    history.sort(key=lambda row: row["at"].removesuffix("Z"))
    messages = {"undelivered": waiting, "set_aside": set_aside}
    return {"rules": rules, "alerts": states, "history": history, **messages}


def _refusal(metric: str, refusal: Refusal) -> dict[str, Any]:
    what = {name: refusal.body[name] for name in ("alert", "key", "firing")}
    at = moment_text(round(refusal.at * SECOND))
    return {
        "metric": metric,
        "webhook": refusal.webhook,
        **what,
        "at": at,
        "reason": refusal.reason,
    }
