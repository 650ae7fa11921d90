"""Sends results to a Kafka topic, in place of standard output."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from streambound.cli.output.printer import to_json
from streambound.integrations.kafka.ledger import Shard
from streambound.integrations.kafka.writer import Message, Writer
from streambound.results.columnar import ColumnarRows, rows_of
from streambound.results.rows import Row
from streambound.text.statements import Statement

_IDENTITY = ("key", "window_start", "method", "stat")


class TopicOutput:
    """Sends each row as a JSON message. It has the same interface as `Printer`.

    The message's key says which row it is and holds none of its numbers, so in a compacted topic a
    later version of a row replaces the earlier one.
    """

    shows_sentences = False
    is_flat = False
    redraws = False
    explains = False

    def __init__(self, writer: Writer, shard: Shard) -> None:
        self._writer = writer
        self._shard = {"shard": str(shard)} if shard.of > 1 else {}

    def write(self, tables: Iterable[ColumnarRows], statements: Sequence[Statement] = ()) -> None:
        self._writer.send(map(self._message, rows_of(tables)))

    def named(self, text: str) -> str:
        return text

    def _message(self, row: Row) -> Message:
        identity = {name: row[name] for name in _IDENTITY if name in row} | self._shard
        return to_json(identity).encode(), to_json(row).encode(), []
