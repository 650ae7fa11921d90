"""Starts the service: opens its socket, declares the configured metrics, and runs uvicorn."""

from __future__ import annotations

import gc
import logging
import socket
import sys
from collections.abc import Iterable
from pathlib import Path

import prometheus_client
import uvicorn

from streambound.errors import InputError, naming, show
from streambound.metric import Metric
from streambound.metric.config import read_metric_tables, read_webhook_tables
from streambound.service.http.app import Background, create_app, upkeep
from streambound.service.http.guard import is_loopback
from streambound.service.http.protocol import BoundedProtocol
from streambound.service.http.tokens import HOW_TO_SET, Tokens
from streambound.service.registry import Registry

# A read takes Python's global interpreter lock several times, and by default waits 5 ms each time.
_SWITCH_SECONDS = 0.0005


def check_exposure(host: str, tokens: Tokens | None) -> None:
    """Refuse to serve without tokens on an address that other machines could reach."""
    if tokens is None and not is_loopback(host):
        raise InputError(
            f"other machines could reach {show(host)}, so it needs tokens; {HOW_TO_SET}"
        )


def listen(host: str, port: int, tokens: Tokens | None) -> socket.socket:
    """Open the listening socket. Port 0 lets the system choose a port."""
    check_exposure(host, tokens)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, TypeError) as error:
        raise InputError(
            f"cannot listen on {show(host)}, port {port}: {error}; choose another --port or --host"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address_of(listener: socket.socket) -> str:
    """Return the URL at which the socket listens."""
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def declare_all(registry: Registry, config: Path) -> None:
    """Declare a file's metrics as PUT would. Those that it does not name are left alone."""
    # A file of webhooks alone serves the metrics that requests declare.
    tables = read_metric_tables(config, required=not read_webhook_tables(config))
    metrics = {name: Metric.from_toml(config, name) for name in tables}
    for name, metric in metrics.items():
        if name in registry.damaged:
            continue
        with naming(f"{config}, metric {show(name)}"):
            registry.declare(name, metric)


def run(
    registry: Registry,
    listener: socket.socket,
    tokens: Tokens | None,
    sources: Iterable[Background] = (),
) -> None:
    """Serve until SIGINT or SIGTERM."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
    sys.setswitchinterval(_SWITCH_SECONDS)
    config = uvicorn.Config(
        create_app(registry, tokens, [upkeep(registry), *sources]),
        # An access log would count a private metric's batches, and hold the keys asked for.
        access_log=False,
        log_config=None,
        server_header=False,
        proxy_headers=False,
        http=BoundedProtocol,
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=15,
    )
    # Objects made by imports never become garbage, and scanning them would pause every request.
    gc.freeze()
    uvicorn.Server(config).run([listener])
