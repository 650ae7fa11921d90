"""Batches for all the metrics of a feed."""

from typing import Annotated

from fastapi import APIRouter, Path, Request, Response

from streambound.fields import NAME_PATTERN
from streambound.readers import ReadOptions
from streambound.service.http.bodies import Body
from streambound.service.http.feed_ingest import feed_body
from streambound.service.http.models import Fed, Tracked
from streambound.service.http.routes.batches import check_key, is_small, with_charset
from streambound.service.http.routes.common import answer, body_of, metrics_router, repeats
from streambound.service.http.routes.writes import EVENTS_BODY, HowToRead, Once
from streambound.service.http.segment import track
from streambound.service.http.worker_pools import WorkerPools, read_body
from streambound.service.registry import Registry

Feed = Annotated[str, Path(json_schema_extra={"pattern": NAME_PATTERN}, examples=["app"])]

_BATCH = {"type": "object", "properties": {"batch": {"type": "array", "items": {"type": "object"}}}}


def router(registry: Registry, lanes: WorkerPools) -> APIRouter:
    routes, limits = metrics_router("/v1/feeds"), registry.limits

    async def content_of(feed: str, request: Request) -> bytes:
        registry.fed_by(feed)
        return await read_body(request, limits.body_bytes, limits.body_seconds, packed=True)

    @routes.post("/{feed}/events", response_model=Fed, openapi_extra=EVENTS_BODY)
    async def feed_events(
        feed: Feed, request: Request, options: HowToRead, key: Once = None
    ) -> Response:
        """Count a batch in every metric of the feed, or in none."""
        check_key(key)
        with (lanes.small_writes if is_small(request) else lanes.writes).place():
            body = Body(
                await content_of(feed, request),
                with_charset(ReadOptions(**dict(options)), request),
                key,
            )
            fed = await lanes.writes.call(feed_body, registry, feed, body, lanes.parsing())
        return answer(fed | {"notes": fed["notes"] + repeats(request)})

    @routes.post(
        "/{feed}/v1/batch",
        response_model=Tracked,
        openapi_extra=body_of({"application/json": _BATCH}),
    )
    async def track_events(feed: Feed, request: Request) -> Response:
        """The same, in the Segment tracking protocol. A bad event is skipped, and counted."""
        with (lanes.small_writes if is_small(request) else lanes.writes).place():
            return answer(
                await lanes.writes.call(track, registry, feed, await content_of(feed, request))
            )

    return routes
