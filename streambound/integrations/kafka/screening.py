"""What becomes of each message: it is counted, it is set aside, or it stops the reading."""

from __future__ import annotations

import time
from bisect import bisect_left
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from streambound.errors import EventError, InputError, setting, show
from streambound.integrations.kafka.decoding import FRAMED, PROTOBUF
from streambound.integrations.kafka.reader import Stretch
from streambound.monitor import Digest, Engine, Policy
from streambound.readers.messages import TOMBSTONE, Fault, Messages

_SECONDS_BETWEEN_EXAMPLES = 60


class Rejected(NamedTuple):
    message: Any
    place: str
    reason: str


class Screen:
    """A topic cannot be mended, so a bad message is set aside unless `strict` is set."""

    def __init__(
        self, skip: Iterable[str], notify: Callable[[str], object], *, strict: bool
    ) -> None:
        self._notify, self._strict = notify, strict
        self._skip: dict[str, set[int]] = {}
        for name, _, offset in (place.rpartition(":") for place in skip):
            self._skip.setdefault(name, set()).add(int(offset))
        self._fields_checked, self._example_due = False, 0.0

    def prepare(
        self, engine: Engine, stretch: Stretch, events: Messages, start: int = 0
    ) -> tuple[Digest, list[Rejected]]:
        """The messages before the offset `start` have been counted already."""
        name, messages, metric = stretch.span.name, stretch.messages, engine.metric
        policy, rejected = engine.policy, []
        passed = set(range(bisect_left(messages, start, key=lambda message: message.offset())))
        if skip := self._skip.get(name):
            named = [at for at, m in enumerate(messages) if m.offset() in skip and at not in passed]
            rejected = [_rejected(name, messages[at], "it was named with skip") for at in named]
            passed.update(named)

        def reject(fault: Fault) -> Rejected:
            field = f"field {show(fault.field)}: " if fault.field else ""
            return _rejected(name, messages[fault.position], field + fault.reason)

        def placed(error: EventError) -> Fault:
            return Fault(decoded.positions[error.position], error.reason, error.field)

        decoded = events.decoded(metric.columns, passed)
        errors: list[EventError] = []
        try:
            digest = engine.prepare(decoded.table, source=name, rejected=errors)
        except EventError as error:
            raise _stop(reject(placed(error)), policy) from None
        faults = sorted([*decoded.faults, *map(placed, errors)])
        for fault in faults:
            # To drop a private event for its value would show that in its key's count.
            if not policy.may_skip(fault.field) or (self._strict and fault.reason != TOMBSTONE):
                raise _stop(reject(fault), policy)
            # The reader is at fault and not the message, so to skip would lose the whole topic.
            unread = fault.reason == FRAMED and not (
                len(decoded.table) or any(engine.tally().values())
            )
            if unread or fault.reason == PROTOBUF:
                raise _stop(reject(fault), policy)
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
                    hint = f"; in a Kafka Connect envelope it is {show(inner)}" * events.has(inner)
                    self._notify(f"so far, no event has the field {show(column)}{hint}")
        if policy.shows_events:
            self._give_example(rejected)
        return digest, rejected

    def _give_example(self, rejected: list[Rejected]) -> None:
        bad = next((one for one in rejected if one.reason != TOMBSTONE), None)
        if bad and time.monotonic() >= self._example_due:
            self._example_due = time.monotonic() + _SECONDS_BETWEEN_EXAMPLES
            self._notify(f"skipping messages such as {bad.place}: {bad.reason}")


def _rejected(partition: str, message: Any, reason: str) -> Rejected:
    return Rejected(message, f"{partition}:{message.offset()}", reason)


def _stop(bad: Rejected, policy: Policy) -> InputError:
    if policy.hides_people:
        return InputError(f"{policy.placed(bad.place)}: {policy.concealed(bad.reason)}")
    mend = "" if bad.reason in (FRAMED, PROTOBUF) else "change the declaration to fit it, or "
    return InputError(
        f"message {bad.place}: {bad.reason}\n"
        f"To go on, {mend}pass over it with skip ({setting('skip')} {bad.place})"
    )
