"""Builds the ASGI application. `streambound.service.server` runs it."""

import logging
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from prometheus_client import CollectorRegistry, generate_latest
from starlette.exceptions import HTTPException

import streambound
from streambound.errors import StreamboundError, show
from streambound.service.http.guard import Guard
from streambound.service.http.models import Health
from streambound.service.http.problems import Problem, refusal
from streambound.service.http.routes import alerts, declarations, feeds, reads, writes
from streambound.service.http.routes.batches import BatchReceiver, Shortcut
from streambound.service.http.routes.common import json_response
from streambound.service.http.telemetry import Telemetry
from streambound.service.http.tokens import Tokens
from streambound.service.http.worker_pools import WorkerPools
from streambound.service.http.write_keys import WriteKeyReader
from streambound.service.queries.exposition import scrape_text
from streambound.service.registry import Registry

# A background task runs in its own thread while the service is up, and returns once its event is
# set.
Background = Callable[[threading.Event], object]

_STATIC = Path(__file__).parent.with_name("static")
# The system's table of media types is not used, because on Windows it can call a script plain text.
_MEDIA = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"

log = logging.getLogger("streambound")


def upkeep(registry: Registry) -> Background:
    """Return the background task that calls `Registry.tick` once a second."""

    def run(stop: threading.Event) -> None:
        while not stop.wait(1):
            registry.tick()

    return run


def create_app(
    registry: Registry, tokens: Tokens | None = None, background: Iterable[Background] = ()
) -> FastAPI:
    """Build the application that serves a registry's metrics.

    The `background` tasks run while the application does, and should include `upkeep`. The
    application closes the registry when it shuts down.
    """
    pools = WorkerPools(registry.limits.waiting_requests)
    write_keys = WriteKeyReader(registry.limits)
    series = CollectorRegistry()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        stop = threading.Event()
        threads = [threading.Thread(target=task, args=[stop], daemon=True) for task in background]
        for thread in threads:
            thread.start()
        yield
        stop.set()
        for thread in threads:
            thread.join()
        pools.close()
        write_keys.close()
        registry.close()

    app = FastAPI(
        title="streambound",
        version=streambound.__version__,
        summary="Guaranteed intervals for per-key means of event streams.",
        lifespan=lifespan,
        # FastAPI's documentation pages load scripts from the internet.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    receiver = BatchReceiver(registry, pools)
    app.include_router(writes.router(registry, pools, receiver))
    for module in (reads, declarations, feeds, alerts):
        app.include_router(module.router(registry, pools))

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", response_model=Health)
    async def health() -> Response:
        """Answers while the service runs. `writable` is false if the last write failed."""
        writable = registry.database.writable
        return json_response(
            {"status": "ok", "writable": writable, "version": streambound.__version__}
        )

    @app.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    async def scrape() -> Response:
        """Bounds, and the service's own figures, for Prometheus."""
        # The time spent waiting behind another scrape counts too.
        text = await pools.scrapes.run(scrape_text, registry, time.monotonic())
        return Response(text.encode() + generate_latest(series), media_type=_PROMETHEUS)

    _add_dashboard(app)
    _describe_tokens(app)
    for kind in (StreamboundError, RequestValidationError, HTTPException, MemoryError):
        app.add_exception_handler(kind, _error_response)
    # The middleware that is added last runs first.
    app.add_middleware(Shortcut, receiver=receiver, refuse=_error_response)
    app.add_middleware(Guard, tokens=tokens, write_keys=write_keys)
    app.add_middleware(Telemetry, registry=registry, series=series)
    return app


def _add_dashboard(app: FastAPI) -> None:
    """Add the routes that serve the dashboard's files from memory."""
    files = {path.name: path.read_bytes() for path in _STATIC.iterdir() if path.suffix in _MEDIA}

    @app.get("/static/{file}", include_in_schema=False)
    async def static(file: str) -> Response:
        if file not in files:
            raise HTTPException(404)
        return Response(files[file], media_type=_MEDIA[Path(file).suffix])

    @app.get("/", include_in_schema=False)
    async def dashboard() -> Response:
        return await static("index.html")


def _describe_tokens(app: FastAPI) -> None:
    """Add the bearer token to the OpenAPI schema.

    FastAPI does not know of it, because `Guard` checks tokens outside the routes.
    """
    make = app.openapi

    def with_tokens() -> dict[str, Any]:
        schema = make()
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{}, {"token": []}]
        return schema

    app.openapi = with_tokens  # type: ignore[method-assign]


async def _error_response(request: Request, error: Exception) -> Response:
    """Turn an error of ours or of the framework, or a `MemoryError`, into a JSON response."""
    if isinstance(error, StreamboundError):
        return refusal(error)
    if isinstance(error, RequestValidationError):
        return refusal(Problem("invalid", "; ".join(map(_describe_bad_parameter, error.errors()))))
    if isinstance(error, HTTPException):
        code = "not_found" if error.status_code == 404 else "invalid"
        message = f"{error.detail.lower()}; /openapi.json lists the routes and their methods"
        return refusal(Problem(code, message), error.status_code, error.headers)
    log.error("out of memory")
    message = "the service ran out of memory; retry with the same Idempotency-Key, or ask for less"
    return refusal(Problem("overloaded", message), 503)


def _describe_bad_parameter(problem: dict[str, Any]) -> str:
    name = show(problem["loc"][min(1, len(problem["loc"]) - 1)])
    if problem["type"] == "extra_forbidden":
        return f"unknown parameter {name} (/openapi.json lists them)"
    return f"parameter {name}: {problem['msg']}, not {show(problem.get('input'))}"
