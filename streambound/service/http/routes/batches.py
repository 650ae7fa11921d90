"""Receives a batch for one metric, through its route or through a shortcut past FastAPI."""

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
from streambound.service.http.bodies import Body, answer_of, ingest_body
from streambound.service.http.coalescing import SMALL_BYTES, RequestCoalescer
from streambound.service.http.problems import Problem
from streambound.service.http.routes.common import json_response, repeated_parameter_notes
from streambound.service.http.worker_pools import WorkerPools, read_body
from streambound.service.registry import Registry

LONGEST_KEY = 256

_CHARSET = re.compile(r'; *charset="?([\w.:-]+)', re.ASCII | re.IGNORECASE)
_EVENTS_PATH = re.compile(r"/v1/metrics/([^/]+)/events")
_EVENTS_ROUTE = SimpleNamespace(name="add_events")
_DEFAULTS = ReadOptions()


def check_idempotency_key(key: str | None) -> None:
    # FastAPI would let an empty header through, which is a client's variable left unset.
    if key == "":
        raise Problem("invalid", "Idempotency-Key is empty; give it a value or leave it out")


def with_charset(options: ReadOptions, request: Request) -> ReadOptions:
    """Return the options with the Content-Type's charset, unless they name an encoding already."""
    charset = _CHARSET.search(request.headers.get("content-type", ""))
    if charset and not options.encoding:
        return replace(options, encoding=charset[1])
    return options


def is_small(request: Request) -> bool:
    """Return whether the request's Content-Length is given, and is at most `SMALL_BYTES`."""
    length = request.headers.get("content-length", "")
    return length.isdecimal() and float(length) <= SMALL_BYTES


class BatchReceiver:
    """Reads a batch from a request, and passes it to the coalescer or to a worker pool."""

    def __init__(self, registry: Registry, pools: WorkerPools) -> None:
        self.registry = registry
        self._pools = pools
        self._coalescer = RequestCoalescer(pools.small_writes, registry.limits)

    async def ingest(
        self, name: str, request: Request, options: ReadOptions, key: str | None, *, enrol: bool
    ) -> Response:
        """Count the request's body in the metric `name`. `key` is its Idempotency-Key."""
        registry = self.registry
        limits = registry.limits
        registry.get(name)  # Refuse an unknown metric before its body is read.
        check_idempotency_key(key)
        options = with_charset(options, request)
        small = not enrol and is_small(request)
        pool = self._pools.small_writes if small else self._pools.writes
        with pool.reserve():
            content = await read_body(
                request, limits.body_bytes, limits.body_seconds, compressed=True
            )
            durable = registry.get(name)
            body = Body(content, options, key, enrol)
            # Only text is coalesced. A compressed body, however small, may hold many events.
            if small and (content.startswith((b"{", b"[")) or kind_of(content) == "text"):
                outcome = await self._coalescer.ingest(durable, body)
            else:
                outcome = await self._pools.writes.call(
                    ingest_body, durable, body, limits, self._pools.parse_slot()
                )
        counted = answer_of(outcome)
        if not enrol:
            registry.senders.answered(durable, counted)
        counted["notes"] += repeated_parameter_notes(request)
        return json_response(counted)


class Shortcut:
    """Middleware that handles a POST of events with no query string, without going through FastAPI.

    For a small request, routing and validation cost more than counting its events. Any request that
    FastAPI might refuse is still passed on to it.
    """

    def __init__(
        self,
        app: ASGIApp,
        receiver: BatchReceiver,
        refuse: Callable[[Request, Exception], Awaitable[Response]],
    ) -> None:
        self._app = app
        self._receiver = receiver
        self._refuse = refuse

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        plain = scope.get("method") == "POST" and not scope["query_string"]
        path = _EVENTS_PATH.fullmatch(scope["path"]) if plain else None
        if not (path and self._receiver.registry.find(path[1])):
            return await self._app(scope, receive, send)
        name = path[1]
        request = Request(scope, receive)
        key = request.headers.get("idempotency-key")
        if key and len(key) > LONGEST_KEY:
            return await self._app(scope, receive, send)
        # Set what the router would have set, because `Telemetry` reads it.
        scope.update(route=_EVENTS_ROUTE, path_params={"name": name})
        try:
            response = await self._receiver.ingest(name, request, _DEFAULTS, key, enrol=False)
        except (StreamboundError, MemoryError) as error:
            response = await self._refuse(request, error)
        return await response(scope, receive, send)
