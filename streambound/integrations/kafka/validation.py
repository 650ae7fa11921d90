"""Deciding for each message whether it is counted, is rejected, or stops the consumer."""

from __future__ import annotations

import time
from bisect import bisect_left
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from streambound.errors import EventError, InputError, setting, show
from streambound.integrations.kafka.debezium import DECIMAL_HINT, is_encoded_decimal
from streambound.integrations.kafka.decoding import SKIPPED, Unreadable
from streambound.integrations.kafka.reader import PartitionBatch
from streambound.monitor import Digest, Engine, Policy
from streambound.readers.messages import TOMBSTONE, Fault, Messages

_SECONDS_BETWEEN_EXAMPLES = 60


class Rejected(NamedTuple):
    """A message that was not counted, and why. `place` is its "topic:partition:offset"."""

    message: Any
    place: str
    reason: str


class MessageValidator:
    """Turns one partition's messages into a digest for one metric, and a list of rejects.

    A message in a topic cannot be corrected, so a bad one is rejected and reading goes on. It stops
    the consumer instead if `strict` is set, if the privacy policy forbids skipping it, or if its
    format cannot be read at all. `skip` names messages to reject unread, as
    "topic:partition:offset". The decoder rejects those that it names by their schema.
    """

    def __init__(
        self, skip: Iterable[str], notify: Callable[[str], object], *, strict: bool
    ) -> None:
        self._notify = notify
        self._strict = strict
        self._skip: dict[str, set[int]] = {}
        for name, _, offset in (place.rpartition(":") for place in skip):
            if name != "schema":
                self._skip.setdefault(name, set()).add(int(offset))
        self._fields_checked = self._decimals_hinted = False
        self._example_due = 0.0

    def prepare(
        self, engine: Engine, batch: PartitionBatch, events: Messages, start: int = 0
    ) -> tuple[Digest, list[Rejected]]:
        """Return the digest of a batch's valid messages, and the rejected messages.

        `events` are the decoded messages. Those before the offset `start` have been counted
        already, and are left out.
        """
        name = batch.span.name
        messages = batch.messages
        metric = engine.metric
        policy = engine.policy
        rejected = []
        excluded = set(range(bisect_left(messages, start, key=lambda message: message.offset())))
        if skip := self._skip.get(name):
            named = [
                at for at, m in enumerate(messages) if m.offset() in skip and at not in excluded
            ]
            rejected = [_rejected(name, messages[at], SKIPPED) for at in named]
            excluded.update(named)

        def reject(fault: Fault) -> Rejected:
            field = f"field {show(fault.field)}: " if fault.field else ""
            return _rejected(name, messages[fault.position], field + fault.reason)

        def as_fault(error: EventError) -> Fault:
            return Fault(decoded.positions[error.position], error.reason, error.field)

        decoded = events.decoded(metric.columns, excluded)
        errors: list[EventError] = []
        try:
            digest = engine.prepare(decoded.table, source=name, rejected=errors)
        except EventError as error:
            raise _fatal_error(reject(as_fault(error)), policy) from None
        faults = sorted([*decoded.faults, *map(as_fault, errors)])
        if policy.shows_events and metric.value:
            self._hint_at_decimals(events, faults, metric.value)
        for fault in faults:
            if fault.reason == SKIPPED:
                continue
            if isinstance(fault.reason, Unreadable):
                raise _fatal_error(reject(fault), policy, fault.reason)
            # To drop a private event for its value would show that in its key's count.
            if not policy.may_skip(fault.field) or (self._strict and fault.reason != TOMBSTONE):
                raise _fatal_error(reject(fault), policy)
        tombstones = sum(fault.reason == TOMBSTONE for fault in decoded.faults)
        digest.tally["missing"] += tombstones
        digest.tally["invalid"] += len(decoded.faults) - tombstones + len(rejected)
        rejected += map(reject, faults)

        # Events of other kinds may lack fields.
        if len(decoded.table) > digest.tally["filtered"] and not self._fields_checked:
            self._fields_checked = True
            for column in metric.columns:
                if column not in decoded.present and not policy.is_secret(column):
                    inner = f"payload.{column}"
                    hint = ""
                    if events.has(inner):
                        hint = f"; in a Kafka Connect envelope it is {show(inner)}"
                    self._notify(f"so far, no event has the field {show(column)}{hint}")
        if policy.shows_events:
            self._give_example(rejected)
        return digest, rejected

    def _hint_at_decimals(self, events: Messages, faults: list[Fault], column: str) -> None:
        """Say once how to mend the connector, if refused values are Debezium's decimals."""
        refused = {fault.position for fault in faults if fault.field == column}
        if refused and not self._decimals_hinted:
            self._decimals_hinted = any(map(is_encoded_decimal, events.values(column, refused)))
            if self._decimals_hinted:
                self._notify(f"the field {show(column)} {DECIMAL_HINT}")

    def _give_example(self, rejected: list[Rejected]) -> None:
        """Report one rejected message as an example, at most once a minute."""
        bad = next((one for one in rejected if one.reason != TOMBSTONE), None)
        if bad and time.monotonic() >= self._example_due:
            self._example_due = time.monotonic() + _SECONDS_BETWEEN_EXAMPLES
            self._notify(f"skipping messages such as {bad.place}: {bad.reason}")


def _rejected(partition: str, message: Any, reason: str) -> Rejected:
    return Rejected(message, f"{partition}:{message.offset()}", reason)


def _fatal_error(bad: Rejected, policy: Policy, unreadable: Unreadable | None = None) -> InputError:
    """Return the error that stops the consumer at this message."""
    if policy.hides_people:
        return InputError(f"{policy.placed(bad.place)}: {policy.concealed(bad.reason)}")
    remedy = "" if unreadable else "change the declaration to fit it, or "
    others = ""
    if unreadable and unreadable.schema:
        others = f", or over all of its schema ({setting('skip')} schema:{unreadable.schema})"
    return InputError(
        f"message {bad.place}: {bad.reason}\n"
        f"To go on, {remedy}pass over it with skip ({setting('skip')} {bad.place}){others}"
    )
