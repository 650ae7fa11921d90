"""Gives a Segment event its `timestamp`, corrected for the error of its sender's clock.

The protocol's rule is ``timestamp = receivedAt - (sentAt - originalTimestamp)``. It is applied only
to a time that was read from the sender's clock, so that history stays where it is.
"""

from __future__ import annotations

from contextlib import suppress
from datetime import datetime, timedelta

from streambound.text.normalize import Record

# A smaller difference may be the time in transit, or a quick retry with the first `sentAt`.
_LEAST_SKEW = timedelta(minutes=1)
# A batch that seems older than this was stored and is sent again, with its old `sentAt`.
_MOST_BEHIND = timedelta(days=1)
# Server SDKs put their clock's time and a caller's own time in the same field, `timestamp`. Only
# one that is at most this long before `sentAt` is taken to be the clock's.
_LONGEST_QUEUE = timedelta(hours=1)


class SenderClock:
    """The clock of one batch's sender, as its `sentAt` and our time of receipt show it."""

    def __init__(self, sent_at: object, received: datetime) -> None:
        self._sent = _moment(sent_at) or received
        self._skew = received - self._sent
        self._is_wrong = abs(self._skew) > _LEAST_SKEW and self._skew <= _MOST_BEHIND

    def timestamp_of(self, event: Record) -> object:
        """Return an event's time, or None if it gives none.

        >>> from datetime import UTC
        >>> clock = SenderClock("2030-01-01T15:00:00Z", datetime(2030, 1, 1, 12, tzinfo=UTC))
        >>> clock.timestamp_of({"timestamp": "2030-01-01T14:59:58Z"})
        '2030-01-01T11:59:58+00:00'
        >>> clock.timestamp_of({"timestamp": "2029-06-01T00:00:00Z"})
        '2029-06-01T00:00:00Z'
        """
        stated, original = event.get("timestamp"), event.get("originalTimestamp")
        given = stated or original or None
        # With both fields, `timestamp` was corrected on its way here, or was set on purpose.
        if not self._is_wrong or (stated and original) or not (moment := _moment(given)):
            return given
        if stated and not -_LEAST_SKEW <= self._sent - moment <= _LONGEST_QUEUE:
            return given
        try:
            return (moment + self._skew).isoformat()
        except OverflowError:
            return given


def _moment(text: object) -> datetime | None:
    """Parse an ISO 8601 time that names its offset. Anything else gives None."""
    with suppress(ValueError):
        if isinstance(text, str) and (moment := datetime.fromisoformat(text)).tzinfo:
            return moment
    return None
