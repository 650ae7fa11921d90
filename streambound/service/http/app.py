"""The ASGI application, apart from the server that runs it."""

import logging
import threading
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
from streambound.service.http.routes.batches import Batches, Shortcut
from streambound.service.http.routes.common import answer
from streambound.service.http.telemetry import Telemetry
from streambound.service.http.tokens import Tokens
from streambound.service.http.worker_pools import WorkerPools
from streambound.service.queries.exposition import Exposition
from streambound.service.registry import Registry

# Runs in a thread of its own while the service is up, and returns once the event is set.
Background = Callable[[threading.Event], object]

_STATIC = Path(__file__).parent.with_name("static")
# Not from the system's table, which on Windows can call a script plain text.
_MEDIA = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"

log = logging.getLogger("streambound")


def upkeep(registry: Registry) -> Background:
    def run(stop: threading.Event) -> None:
        while not stop.wait(1):
            registry.tick()

    return run


def create_app(
    registry: Registry, tokens: Tokens | None = None, background: Iterable[Background] = ()
) -> FastAPI:
    """The app closes the registry when it shuts down. `background` should include `upkeep`."""
    lanes, series = WorkerPools(registry.limits.waiting_requests), CollectorRegistry()
    series.register(Exposition(registry))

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
        lanes.close()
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
    app.include_router(writes.router(registry, lanes, batches := Batches(registry, lanes)))
    for module in (reads, declarations, feeds, alerts):
        app.include_router(module.router(registry, lanes))

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", response_model=Health)
    async def health() -> Response:
        """Answers while the service runs. `writable` is false if the last write failed."""
        writable = registry.database.writable
        return answer({"status": "ok", "writable": writable, "version": streambound.__version__})

    @app.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    async def scrape() -> Response:
        """Bounds, and the service's own figures, for Prometheus."""
        return Response(await lanes.scrapes.run(generate_latest, series), media_type=_PROMETHEUS)

    _add_dashboard(app)
    _describe_tokens(app)
    for kind in (StreamboundError, RequestValidationError, HTTPException, MemoryError):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Shortcut, batches=batches, refuse=_refuse)
    app.add_middleware(Guard, tokens=tokens)
    app.add_middleware(Telemetry, registry=registry, series=series)
    return app


def _add_dashboard(app: FastAPI) -> None:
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
    """The guard checks tokens outside FastAPI, which so leaves them out of the schema."""
    make = app.openapi

    def with_tokens() -> dict[str, Any]:
        schema = make()
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{}, {"token": []}]
        return schema

    app.openapi = with_tokens  # type: ignore[method-assign]


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, StreamboundError):
        return refusal(error)
    if isinstance(error, RequestValidationError):
        return refusal(Problem("invalid", "; ".join(map(_describe, error.errors()))))
    if isinstance(error, HTTPException):
        code = "not_found" if error.status_code == 404 else "invalid"
        message = f"{error.detail.lower()}; /openapi.json lists the routes and their methods"
        return refusal(Problem(code, message), error.status_code, error.headers)
    log.error("out of memory")
    message = "the service ran out of memory; retry with the same Idempotency-Key, or ask for less"
    return refusal(Problem("overloaded", message), 503)


def _describe(problem: dict[str, Any]) -> str:
    name = show(problem["loc"][min(1, len(problem["loc"]) - 1)])
    if problem["type"] == "extra_forbidden":
        return f"unknown parameter {name} (/openapi.json lists them)"
    return f"parameter {name}: {problem['msg']}, not {show(problem.get('input'))}"
