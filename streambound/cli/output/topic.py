"""Results as messages of a topic, in place of standard output."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from streambound.cli.output.printer import json_line
from streambound.integrations.kafka.ledger import Shard
from streambound.integrations.kafka.writer import Message, Writer
from streambound.results.rows import Row

_IDENTITY = ("key", "window_start", "method", "stat")


class TopicOutput:
    """A row's message key leaves out its figures, so that a later row replaces an earlier."""

    shows_sentences = redraws = is_flat = False

    def __init__(self, writer: Writer, shard: Shard) -> None:
        self._writer = writer
        self._shard = {"shard": str(shard)} if shard.of > 1 else {}

    def write(self, rows: Iterable[Row], sentences: Sequence[str]) -> None:
        self._writer.send(map(self._message, rows))

    def _message(self, row: Row) -> Message:
        identity = {name: row[name] for name in _IDENTITY if name in row} | self._shard
        return json_line(identity).encode(), json_line(row).encode(), []
