"""The routes that count a batch in all the metrics of a feed."""

from typing import Annotated

from fastapi import APIRouter, Path, Request, Response

from streambound.fields import NAME_PATTERN
from streambound.readers import ReadOptions
from streambound.service.http.bodies import Body
from streambound.service.http.feed_ingest import ingest_feed_body
from streambound.service.http.models import Fed, Tracked
from streambound.service.http.routes.batches import check_idempotency_key, is_small, with_charset
from streambound.service.http.routes.common import (
    body_of,
    json_response,
    metrics_router,
    repeated_parameter_notes,
)
from streambound.service.http.routes.writes import EVENTS_BODY, IdempotencyKey, ReadQuery
from streambound.service.http.segment import track
from streambound.service.http.worker_pools import WorkerPool, WorkerPools, read_body
from streambound.service.registry import Registry

Feed = Annotated[str, Path(json_schema_extra={"pattern": NAME_PATTERN}, examples=["app"])]

_BATCH = {"type": "object", "properties": {"batch": {"type": "array", "items": {"type": "object"}}}}


def router(registry: Registry, pools: WorkerPools) -> APIRouter:
    routes = metrics_router("/v1")
    limits = registry.limits

    def pool_for(request: Request) -> WorkerPool:
        """Return the pool in which the request reserves room. Its work always runs in `writes`."""
        return pools.small_writes if is_small(request) else pools.writes

    async def content_of(feed: str, request: Request) -> bytes:
        registry.fed_by(feed)  # Refuse an unknown feed before its body is read.
        return await read_body(request, limits.body_bytes, limits.body_seconds, compressed=True)

    @routes.post("/feeds/{feed}/events", response_model=Fed, openapi_extra=EVENTS_BODY)
    async def feed_events(
        feed: Feed, request: Request, options: ReadQuery, key: IdempotencyKey = None
    ) -> Response:
        """Count a batch in every metric of the feed, or in none."""
        check_idempotency_key(key)
        with pool_for(request).reserve():
            content = await content_of(feed, request)
            body = Body(content, with_charset(ReadOptions(**dict(options)), request), key)
            fed = await pools.writes.call(
                ingest_feed_body, registry, feed, body, pools.parse_slot()
            )
        fed["notes"] += repeated_parameter_notes(request)
        return json_response(fed)

    async def track_events(feed: Feed, request: Request) -> Response:
        """The same, in the Segment tracking protocol. A bad event is skipped, and counted."""
        arrived = registry.clock()
        with pool_for(request).reserve():
            content = await content_of(feed, request)
            return json_response(await pools.writes.call(track, registry, feed, content, arrived))

    async def track_only_feed(request: Request) -> Response:
        """The same, for a service that has just one feed."""
        return await track_events(registry.only_feed(), request)

    for prefix, endpoint in (("/feeds/{feed}/v1", track_events), ("", track_only_feed)):
        # Ruby's SDK posts to /v1/import, and Java's to /v1/import/.
        for ending in ("/batch", "/batch/", "/import", "/import/"):
            routes.add_api_route(
                prefix + ending,
                endpoint,
                methods=["POST"],
                response_model=Tracked,
                openapi_extra=body_of({"application/json": _BATCH}),
                include_in_schema=ending == "/batch",
            )

    return routes
