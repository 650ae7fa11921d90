"""Remembers the troubles of senders that may not read their answers, so that `/status` can."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from streambound.errors import show
from streambound.monitor import Clock
from streambound.service.storage.durable import DurableMetric
from streambound.text.absent_fields import AbsentFields
from streambound.text.formatting import counted

RECENT_SECONDS = 3600

# Anyone can cause a refusal, so its warning is one of these, and quotes nothing of the request.
_REASONS = {
    401: "no valid write key was found; give the SDK the write token as its write key",
    403: "the key was the read token, or the host or origin was not allowed",
    404: "the path did not lead to exactly one feed; have the SDK post to /v1/feeds/NAME/v1/batch",
    408: "the body did not arrive in time",
    413: "the body was too large; have the SDK send smaller batches",
    429: "the service was overloaded, and an SDK retries only for a while",
    503: "the batch could not be stored, and an SDK retries only for a while",
}
_OTHER_REASON = "the request could not be read"


class _Refusals(NamedTuple):
    """How many batches were refused for one reason with no long pause, and when the last was."""

    batches: int
    last_at: float


class SenderLog:
    """Keeps refusals of Segment SDKs, and fields that never come, in memory. Thread-safe."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._refusals: dict[tuple[str | None, int], _Refusals] = {}
        self._absent: WeakKeyDictionary[DurableMetric, tuple[object, AbsentFields]] = (
            WeakKeyDictionary()
        )

    def refused(self, feed: str | None, status: int) -> None:
        """Count a refused Segment batch. `feed` must be a declared one, or else None."""
        with self._lock:
            self._refusals = self._recent_refusals()
            earlier = self._refusals.get((feed, status), _Refusals(0, 0))
            self._refusals[feed, status] = _Refusals(earlier.batches + 1, self._clock())

    def answered(self, durable: DurableMetric, answer: Mapping[str, Any]) -> None:
        """Take note of the answer to one metric's batch of events."""
        with self._lock:
            self._absent_fields(durable).observe(answer)

    def warnings(self, durable: DurableMetric | None) -> list[str]:
        """Return the warnings that may concern a metric, or with None, every refusal."""
        with self._lock:
            refusals = self._recent_refusals()
            absent = self._absent_fields(durable).warnings() if durable else []
        return absent + [
            f"Refused {counted(batches, 'request')} from a Segment SDK"
            f"{f' to the feed {show(feed)}' if feed else ''} with status {status}, the last "
            f"within the hour: {_REASONS.get(status, _OTHER_REASON)}."
            for (feed, status), (batches, _) in refusals.items()
            if durable is None or feed in (None, durable.metric.feed)
        ]

    def _recent_refusals(self) -> dict[tuple[str | None, int], _Refusals]:
        oldest = self._clock() - RECENT_SECONDS
        return {cause: each for cause, each in self._refusals.items() if each.last_at > oldest}

    def _absent_fields(self, durable: DurableMetric) -> AbsentFields:
        """Return a metric's record, which starts again when it is declared anew."""
        declared, fields = self._absent.get(durable, (None, AbsentFields()))
        if declared is not durable.metric:
            fields = AbsentFields()
            self._absent[durable] = durable.metric, fields
        return fields
