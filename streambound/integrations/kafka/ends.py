"""How far reading is behind the brokers, judged by where each partition ends.

The client signals an end only when a fetch comes back empty, which on a busy topic is never.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any, NamedTuple

from streambound.integrations.kafka.clients import BrokerError
from streambound.integrations.kafka.reader import Reader

_MARK_SECONDS = 1.0


class Mark(NamedTuple):
    """Every message written before `time` lies below its partition's end."""

    time: float
    ends: Mapping[str, int]


class Ends:
    """Where the partitions ended when the brokers were asked.

    Attributes
    ----------
    unreachable
        The partitions that do not answer, with the cause.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader, self._mark = reader, Mark(time.time(), {})
        self._first: dict[str, int] = {}
        self._last: dict[str, int] = {}
        self._doubted: dict[str, Future[Any] | None] = {}
        self.unreachable: dict[str, str] = {}

    @property
    def backlog(self) -> int:
        spans = self._reader.spans
        return sum(max(end - spans[name].end, 0) for name, end in self._last.items())

    def short_of_first(self) -> set[str]:
        """The partitions that have not been read as far as they went when first asked."""
        return self._behind(self._first)

    def survey(self) -> tuple[float, set[str]]:
        """A time, and the partitions that may have unread messages from before it."""
        fresh = Mark(time.time(), self._ask())
        self._first, self._last = {**fresh.ends, **self._first}, {**self._last, **fresh.ends}
        # A busy partition has always grown again, so it is judged by an end of a moment ago.
        grown, behind = self._behind(fresh.ends), self._behind(self._mark.ends)
        found = (self._mark.time, behind) if behind < grown else (fresh.time, grown)
        if not behind & self._mark.ends.keys() or fresh.time > self._mark.time + _MARK_SECONDS:
            self._mark = fresh
        return found

    def _behind(self, ends: Mapping[str, int]) -> set[str]:
        spans = self._reader.spans
        return {name for name, span in spans.items() if span.end < ends.get(name, span.end + 1)}

    def _ask(self) -> dict[str, int]:
        """A partition that has failed is asked alone and not waited for, to hold up no other."""
        reader, cluster, ends = self._reader, self._reader.cluster, {}
        for name, answer in list(self._doubted.items()):
            if answer and answer.done():
                try:
                    cluster.offset(name, answer)
                except BrokerError as error:
                    self.unreachable[name], answer = str(error), None
                else:
                    del self._doubted[name]
                    self.unreachable.pop(name, None)
            if answer is None:
                self._doubted |= cluster.ask([reader.spans[name]], "latest")
        sound = [span for name, span in reader.spans.items() if name not in self._doubted]
        for name, answer in cluster.ask(sound, "latest").items():
            try:
                # Some brokers give the start of their last batch here, and are right in a fetch.
                ends[name] = max(cluster.offset(name, answer), reader.end_at_last_fetch(name))
            except BrokerError:
                self._doubted[name] = None
        return ends
