"""Taking a request's batch of events, by its route or by a shortcut past the framework."""

from __future__ import annotations

import re
from collections.abc import Awaitable, Callable
from dataclasses import replace
from types import SimpleNamespace

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from streambound.errors import StreamboundError
from streambound.readers import ReadOptions
from streambound.readers.containers import kind_of
from streambound.service.http.bodies import Body, ingest_body
from streambound.service.http.coalescing import SMALL_BYTES, RequestCoalescer
from streambound.service.http.problems import Problem
from streambound.service.http.routes.common import answer, repeats
from streambound.service.http.worker_pools import WorkerPools, read_body
from streambound.service.registry import Registry

LONGEST_KEY = 256

_CHARSET = re.compile(r'; *charset="?([\w.:-]+)', re.ASCII | re.IGNORECASE)
_EVENTS_PATH = re.compile(r"/v1/metrics/([^/]+)/events")
_EVENTS_ROUTE = SimpleNamespace(name="add_events")
_DEFAULTS = ReadOptions()


def check_key(key: str | None) -> None:
    # FastAPI would let an empty header through, which is a client's variable left unset.
    if key == "":
        raise Problem("invalid", "Idempotency-Key is empty; give it a value or leave it out")


def with_charset(options: ReadOptions, request: Request) -> ReadOptions:
    charset = _CHARSET.search(request.headers.get("content-type", ""))
    return replace(options, encoding=charset[1]) if charset and not options.encoding else options


def is_small(request: Request) -> bool:
    length = request.headers.get("content-length", "")
    return length.isdecimal() and float(length) <= SMALL_BYTES


class Batches:
    def __init__(self, registry: Registry, lanes: WorkerPools) -> None:
        self.registry, self._lanes = registry, lanes
        self._gathering = RequestCoalescer(lanes.small_writes, registry.limits)

    async def take(
        self, name: str, request: Request, options: ReadOptions, key: str | None, *, enrol: bool
    ) -> Response:
        registry, lanes, limits = self.registry, self._lanes, self.registry.limits
        registry.get(name)
        check_key(key)
        options, small = with_charset(options, request), not enrol and is_small(request)
        with (lanes.small_writes if small else lanes.writes).place():
            content = await read_body(request, limits.body_bytes, limits.body_seconds, packed=True)
            durable, body = registry.get(name), Body(content, options, key, enrol)
            # However small, a packed body may hold any number of events.
            if small and (content.startswith((b"{", b"[")) or kind_of(content) == "text"):
                counted = await self._gathering.ingest(durable, body)
            else:
                counted = await lanes.writes.call(
                    ingest_body, durable, body, limits, lanes.parsing()
                )
        return answer(counted | {"notes": counted["notes"] + repeats(request)})


class Shortcut:
    """Takes events that come with no parameters, as to route and validate costs more than to count.

    Any request that the framework might refuse is left to it.
    """

    def __init__(
        self,
        app: ASGIApp,
        batches: Batches,
        refuse: Callable[[Request, Exception], Awaitable[Response]],
    ) -> None:
        self._app, self._batches, self._refuse = app, batches, refuse

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        plain = scope.get("method") == "POST" and not scope["query_string"]
        path = _EVENTS_PATH.fullmatch(scope["path"]) if plain else None
        if not (path and self._batches.registry.find(name := path[1])):
            return await self._app(scope, receive, send)
        request = Request(scope, receive)
        if len((key := request.headers.get("idempotency-key")) or "") > LONGEST_KEY:
            return await self._app(scope, receive, send)
        scope.update(route=_EVENTS_ROUTE, path_params={"name": name})
        try:
            response = await self._batches.take(name, request, _DEFAULTS, key, enrol=False)
        except (StreamboundError, MemoryError) as error:
            response = await self._refuse(request, error)
        return await response(scope, receive, send)
