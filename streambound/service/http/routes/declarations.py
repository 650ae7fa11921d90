"""The routes that declare, list and delete metrics."""

import msgspec
from fastapi import APIRouter, Request, Response

from streambound.errors import InputError
from streambound.metric import Metric
from streambound.service.http.models import MetricList
from streambound.service.http.routes.common import Name, body_of, json_response, metrics_router
from streambound.service.http.worker_pools import WorkerPools, read_body
from streambound.service.limits import DECLARATION_BYTES
from streambound.service.queries.health import warnings
from streambound.service.queries.status import declaration
from streambound.service.registry import Registry

_EXAMPLE = {"key": ["channel"], "value": "tier", "values": {"free": 0, "pro": 24.99}}


def router(registry: Registry, pools: WorkerPools) -> APIRouter:
    routes = metrics_router()
    schema = {**Metric.model_json_schema(), "description": "A metric.", "examples": [_EXAMPLE]}

    def declare_from(name: str, body: bytes) -> Response:
        try:
            fields = msgspec.json.decode(body.removeprefix(b"\xef\xbb\xbf"), type=dict)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError(f"the body must be one JSON object of fields: {error}") from None
        durable, is_new = registry.declare(name, Metric(**fields))
        return json_response(declaration(durable.metric), 201 if is_new else 200)

    @routes.get("", response_model=MetricList)
    async def list_metrics() -> Response:
        """Every metric's declaration, by name."""
        metrics = {m.name: declaration(m.metric) for m in registry.all()}
        notes = warnings(registry)
        if notes:
            return json_response({"metrics": metrics, "warnings": notes})
        return json_response({"metrics": metrics})

    @routes.put(
        "/{name}",
        responses={201: {"description": "Created", "content": {"application/json": {}}}},
        openapi_extra=body_of({"application/json": schema}),
    )
    async def declare(name: Name, request: Request) -> Response:
        """Declare a metric, or change it in a way that its data can follow."""
        with pools.changes.reserve():
            body = await read_body(request, DECLARATION_BYTES, registry.limits.body_seconds)
            return await pools.changes.call(declare_from, name, body)

    @routes.get("/{name}")
    async def get_metric(name: Name) -> Response:
        """A metric's declaration, without its secrets."""
        return json_response(declaration(registry.get(name).metric))

    @routes.delete("/{name}", status_code=204)
    async def delete_metric(name: Name) -> Response:
        """Drop a metric and erase its data."""
        await pools.changes.run(registry.delete, name)
        return Response(status_code=204)

    return routes
