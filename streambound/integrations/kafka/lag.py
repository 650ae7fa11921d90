"""Measuring consumer lag: how far reading is behind the end of each partition.

The brokers are asked for the end offsets. The client's own end-of-partition signal is not enough,
because it comes only when a fetch is empty, which never happens on a busy topic.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any, NamedTuple

from streambound.integrations.kafka.clients import BrokerError
from streambound.integrations.kafka.reader import Reader

_EARLIER_OFFSETS_SECONDS = 1.0


class EndOffsets(NamedTuple):
    """The partitions' high watermarks. Every message written before `time` lies below them."""

    time: float
    ends: Mapping[str, int]


class LagTracker:
    """Compares the reader's offsets with the end offsets that the brokers report.

    Attributes
    ----------
    unreachable
        The partitions that do not answer, with the cause.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._earlier = EndOffsets(time.time(), {})
        self._initial_ends: dict[str, int] = {}
        self._latest_ends: dict[str, int] = {}
        self._retries: dict[str, Future[Any] | None] = {}
        self.unreachable: dict[str, str] = {}

    @property
    def backlog(self) -> int:
        """The number of offsets not yet read in all partitions, as last measured."""
        spans = self._reader.spans
        return sum(max(end - spans[name].end, 0) for name, end in self._latest_ends.items())

    def behind_initial_ends(self) -> set[str]:
        """Return the partitions that have not been read up to their first measured end."""
        return self._behind(self._initial_ends)

    def measure(self) -> tuple[float, set[str]]:
        """Ask for the end offsets. Return a time, and the partitions that lag behind that time.

        In every other partition, all messages written before that time have been read.
        """
        fresh = EndOffsets(time.time(), self._fetch_ends())
        self._initial_ends = {**fresh.ends, **self._initial_ends}
        self._latest_ends = {**self._latest_ends, **fresh.ends}
        # A busy partition is always behind its newest end offset. So use the slightly older
        # offsets, if fewer partitions are behind those.
        behind_now = self._behind(fresh.ends)
        behind_earlier = self._behind(self._earlier.ends)
        if behind_earlier < behind_now:
            found = (self._earlier.time, behind_earlier)
        else:
            found = (fresh.time, behind_now)
        all_reached = not behind_earlier & self._earlier.ends.keys()
        if all_reached or fresh.time > self._earlier.time + _EARLIER_OFFSETS_SECONDS:
            self._earlier = fresh
        return found

    def _behind(self, ends: Mapping[str, int]) -> set[str]:
        """Return the partitions that are behind these end offsets, or that have none among them."""
        spans = self._reader.spans
        return {name for name, span in spans.items() if span.end < ends.get(name, span.end + 1)}

    def _fetch_ends(self) -> dict[str, int]:
        """Return the end offsets of the partitions that answer.

        A partition that has failed is retried alone and without waiting, so that it delays no
        other.
        """
        reader = self._reader
        cluster = reader.cluster
        ends = {}
        for name, future in list(self._retries.items()):
            if future and future.done():
                try:
                    cluster.offset(name, future)
                except BrokerError as error:
                    self.unreachable[name] = str(error)
                    future = None
                else:
                    del self._retries[name]
                    self.unreachable.pop(name, None)
            if future is None:
                self._retries |= cluster.request_offsets([reader.spans[name]], "latest")
        healthy = [span for name, span in reader.spans.items() if name not in self._retries]
        for name, future in cluster.request_offsets(healthy, "latest").items():
            try:
                # Some brokers answer with the start of their last batch. The high watermark
                # that they send with a fetch is right.
                ends[name] = max(cluster.offset(name, future), reader.cached_high_watermark(name))
            except BrokerError:
                self._retries[name] = None
        return ends
