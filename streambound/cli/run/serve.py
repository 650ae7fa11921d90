"""`streambound serve`: runs the HTTP service."""

from pathlib import Path

from streambound.cli.output.terminal import note
from streambound.integrations.webhooks import webhooks_in
from streambound.service import server
from streambound.service.http.tokens import load_tokens
from streambound.service.limits import Limits
from streambound.service.registry import Registry
from streambound.service.sources.topics import topic_sources


def run(
    config: Path | None,
    data: Path,
    host: str,
    port: int,
    read_token_file: Path | None,
    write_token_file: Path | None,
    limit: list[str] | None,
) -> None:
    tokens = load_tokens(read_token_file, write_token_file)
    limits = Limits.parse(limit or ())
    with server.listen(host, port, tokens) as listener:
        webhooks = webhooks_in(config)
        registry = Registry(data, limits)
        webhook_workers = registry.deliver_to(webhooks.values())
        if config is not None:
            server.declare_all(registry, config)
        sources = topic_sources(registry, config) if config else []
        note(f"Serving {server.address_of(listener)} with data in {data}")
        server.run(registry, listener, tokens, [*sources, *webhook_workers])
