"""`streambound serve`."""

from pathlib import Path
from typing import Annotated

import typer

from streambound.cli.terminal import note

Port = Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 picks a free port.")]


def serve(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="TOML file of metrics, and their topics.")
    ] = None,
    data: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder that holds the service's state.")
    ] = Path("streambound-data"),
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any address but loopback needs tokens.")
    ] = "127.0.0.1",
    port: Port = 8000,
    read_token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Tokens that may read; or set STREAMBOUND_READ_TOKEN."),
    ] = None,
    write_token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Tokens that may write; or set STREAMBOUND_WRITE_TOKEN."),
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=N", help="Change a limit, such as metrics=500; may repeat."),
    ] = None,
) -> None:
    """Take events over HTTP, and serve their bounds, a dashboard and Prometheus series.

    Example: streambound serve --config metrics.toml --data /var/lib/streambound
    """
    from streambound.service import server
    from streambound.service.limits import Limits
    from streambound.service.registry import Registry
    from streambound.service.tokens import load_tokens
    from streambound.service.topics import topic_sources

    tokens, limits = load_tokens(read_token_file, write_token_file), Limits.parse(limit or ())
    with server.listen(host, port, tokens) as listener:
        registry = Registry(data, limits)
        if config is not None:
            server.declare_all(registry, config)
        sources = topic_sources(registry, config) if config else []
        note(f"Serving {server.address_of(listener)} with data in {data}")
        server.run(registry, listener, tokens, sources)
