"""The routes that add events and subscribers to one metric, and export or merge its snapshot."""

from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response

from streambound.monitor import Use
from streambound.readers import ReadOptions
from streambound.service.http.bodies import receipt_for
from streambound.service.http.models import Counted, ReadParameters
from streambound.service.http.routes.batches import (
    LONGEST_KEY,
    BatchReceiver,
    check_idempotency_key,
)
from streambound.service.http.routes.common import Name, body_of, json_response, metrics_router
from streambound.service.http.worker_pools import WorkerPools, read_body
from streambound.service.registry import Registry
from streambound.service.storage.durable import DurableMetric

ReadQuery = Annotated[ReadParameters, Query()]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        max_length=LONGEST_KEY,
        description="Unique to this batch. A retry with the same key and body counts once.",
    ),
]

_EVENT = {"type": "object", "examples": [{"channel": "search", "tier": "pro"}]}
EVENTS_BODY = body_of(
    {
        "application/json": {"anyOf": [_EVENT, {"type": "array", "items": _EVENT}]},
        "application/x-ndjson": {"type": "string"},
        "text/csv": {"type": "string"},
    }
)
_BINARY = "application/octet-stream"


def router(registry: Registry, pools: WorkerPools, receiver: BatchReceiver) -> APIRouter:
    routes = metrics_router()
    limits = registry.limits

    @routes.post("/{name}/events", response_model=Counted, openapi_extra=EVENTS_BODY)
    async def add_events(
        name: Name, request: Request, options: ReadQuery, key: IdempotencyKey = None
    ) -> Response:
        """Add a batch of events atomically. On success it is on disk; on refusal nothing changes.

        Single events may still be left out, such as late ones. The response counts them."""
        return await receiver.ingest(name, request, ReadOptions(**dict(options)), key, enrol=False)

    @routes.post("/{name}/subscribers", response_model=Counted, openapi_extra=EVENTS_BODY)
    async def enrol(
        name: Name, request: Request, options: ReadQuery, key: IdempotencyKey = None
    ) -> Response:
        """Enrol subscribers, who then count as 0 in each open or later window with no event.

        That includes an open window that began before they signed up.
        """
        return await receiver.ingest(name, request, ReadOptions(**dict(options)), key, enrol=True)

    @routes.get(
        "/{name}/state", response_class=Response, responses={200: {"content": {_BINARY: {}}}}
    )
    async def export_state(name: Name) -> Response:
        """The metric's snapshot. It holds secrets, so it needs the write token."""
        state = await pools.changes.run(registry.get(name).export)
        headers = {"Content-Disposition": f'attachment; filename="{name}.sb"'}
        return Response(state, media_type=_BINARY, headers=headers)

    @routes.post(
        "/{name}/state",
        response_model=Counted,
        openapi_extra=body_of({_BINARY: {"type": "string", "format": "binary"}}),
    )
    async def merge_state(name: Name, request: Request, key: IdempotencyKey = None) -> Response:
        """Merge in a snapshot of other events."""
        registry.get(name).engine.policy.permit(Use.RAW_STATE)
        check_idempotency_key(key)
        with pools.changes.reserve():
            body = await read_body(request, limits.state_bytes, limits.body_seconds)
            return json_response(await pools.changes.call(_merge, registry.get(name), body, key))

    return routes


def _merge(durable: DurableMetric, state: bytes, key: str | None) -> dict[str, Any]:
    outcome = durable.merge(state, receipt_for(key, "state", state))
    return {**outcome.tally, "replayed": outcome.replayed, "notes": outcome.notes}
