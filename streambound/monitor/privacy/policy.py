"""What may be shown of a metric, and what may be done with it. No front decides that itself."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from typing import Any

import numpy as np

from streambound.errors import InputError, LimitError, reworded, setting
from streambound.monitor.digest import Digest

TALLIES = ("events", "missing", "invalid", "capped", "late", "future", "amended", "filtered")
_NUMBER = r"\b\d[\d,]*\b"


class Use(Enum):
    """Something that a front may be asked to do, and why a private metric refuses it."""

    DEAD_LETTERS = (
        "dead letters would show a private metric's events without noise; "
        "with epsilon, leave the dead-letter topic out"
    )
    SHARDS = (
        "each consumer would make its own release of a key; with epsilon, "
        f"leave out {setting('shard')} and {setting('after')}"
    )
    NO_STATE = f"each restart would spend epsilon again; with epsilon, give {setting('state')}"
    NO_END_OF_TOPIC = (
        "a private metric is released when a window closes or input ends; "
        f"give {setting('window')} or {setting('until_end')}"
    )
    NO_END_OF_REQUESTS = (
        "epsilon: a private metric is shown only when a window closes, and a service's "
        "input never ends; set window, such as 1d"
    )
    RECOMPUTING = (
        "epsilon: Spark computes a result again at every action and retry, and each would "
        "spend epsilon anew; release a private metric with the command line or the service"
    )
    GROUP_OFFSETS = (
        "offsets count events exactly, and anyone who watches the group would see them; "
        f"with privacy 'person', leave out {setting('group')}"
    )
    ROWS_TOGETHER = (
        "simultaneous: delta cannot be divided among keys or windows that may be hidden; declare "
        "public_keys in place of privacy_delta, or divide delta yourself"
    )
    RAW_STATE = (
        "a private metric's state holds values without noise, so it can be neither "
        "exported nor merged into; read its bounds, and send it events"
    )


class Policy:
    """That of an ordinary metric, which hides nothing.

    Attributes
    ----------
    noisy
        Whether rows come from releases, each final once made, and never from samples.
    shows_events
        Whether a message, a traceback or a stored hash may rest on what events hold.
    shows_traffic
        Whether the number and size of batches and messages may be told.
    erases
        Whether what is deleted must be overwritten on disk.
    honours_releases
        Whether it can go on after another metric's releases without showing their events again.
    hides_people
        Whether even a key, a count or the place of an event is a secret.
    isolates_rows
        Whether each row must be read without regard to the others. A guess from many rows, such
        as a file's encoding, would let one person change how everyone else counts.
    isolates_times
        The same for the spelling of times, which is public where only events' values are hidden.
    """

    noisy = erases = honours_releases = hides_people = isolates_rows = isolates_times = False
    shows_events = shows_traffic = True
    tallies: tuple[str, ...] = TALLIES
    warnings: tuple[str, ...] = ()
    why_empty = "no events were counted"

    def permit(self, use: Use) -> None:
        """Raise `InputError` if this use is not allowed."""

    def is_secret(self, field: str | None) -> bool:
        """Whether to quote this field would give a secret away."""
        return False

    def may_skip(self, field: str | None) -> bool:
        """Whether an event can be left out for this field without that showing."""
        return not self.is_secret(field)

    def notice(self, message: str) -> str | None:
        """What may be said of a reader's remark."""
        return self.concealed(message)

    def placed(self, place: str) -> str:
        """Where a bad event is, as far as that may be told."""
        return place

    @contextmanager
    def concealing_limits(self) -> Iterator[None]:
        try:
            yield
        except LimitError as error:
            if not self.hides_people:
                raise
            raise reworded(error, re.sub(_NUMBER, "some", error.template, count=1)) from None

    def concealed(self, message: str) -> str:
        """A reader's message, less whatever it may not say."""
        return message

    def outline(self, digest: Digest) -> list[Any]:
        """What may be kept to know a batch again, where `shows_events` forbids a hash of it."""
        return []

    @contextmanager
    def concealing(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            concealed = reworded(error, self.concealed(error.template))
            concealed.value = error.value if self.shows_events else None
            raise concealed from None


class ValuePrivacy(Policy):
    """Hides one event's value, or with a unit one subscriber's figure."""

    noisy = erases = isolates_rows = True
    shows_events = shows_traffic = False
    tallies: tuple[str, ...] = ("late", "future")
    warnings = (
        "each new run over the same data spends epsilon again; "
        f"with {setting('state')}, later reads are answered from this release and spend nothing",
    )
    why_empty = "no results: nothing was released"

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self._value, self._unit = fields.get("value"), fields.get("unit")
        self.honours_releases = bool(fields.get("time"))
        self.isolates_times = bool(self._unit)

    def permit(self, use: Use) -> None:
        if use in (Use.GROUP_OFFSETS, Use.ROWS_TOGETHER):
            return
        code = "private" if use is Use.RAW_STATE else None
        raise InputError(use.value, code=code, setting="epsilon")

    def is_secret(self, field: str | None) -> bool:
        return field is not None and field == self._value

    def concealed(self, message: str) -> str:
        start, *rest = re.split("['\"]|, not ", message, maxsplit=1)
        if not rest:
            return message
        return f"{start.rstrip(': ')} ... (the rest could show a value, and the metric is private)"

    def outline(self, digest: Digest) -> list[Any]:
        """Each key's events per pane. With a unit those are the figures, so nothing is left."""
        return [
            (part.pane, part.keys, np.bincount(part.batch.keys, part.batch.counts).tolist())  # type: ignore[union-attr]
            for part in (() if self._unit else digest.parts)
        ]


class PersonPrivacy(ValuePrivacy):
    """Hides whether a person took part in a window."""

    hides_people, tallies = True, ()

    def __init__(self, fields: Mapping[str, Any]) -> None:
        super().__init__(fields)
        self._selects = bool(fields.get("privacy_delta"))

    def permit(self, use: Use) -> None:
        if use is Use.GROUP_OFFSETS or (use is Use.ROWS_TOGETHER and self._selects):
            raise InputError(use.value, setting="privacy")
        super().permit(use)

    def is_secret(self, field: str | None) -> bool:
        return True

    def may_skip(self, field: str | None) -> bool:
        return True

    def concealed(self, message: str) -> str:
        return re.sub(
            rf"\b(line|row|event|record|byte)s? {_NUMBER}", r"some \1", super().concealed(message)
        )

    def notice(self, message: str) -> None:
        """One person's row can be the cause of any."""

    def placed(self, place: str) -> str:
        return "an event (to find it, run without privacy)"


def policy_of(fields: Any) -> Policy:
    """The policy of a `Metric`, or of some of its fields."""
    fields = dict(fields)
    if fields.get("privacy") == "person":
        return PersonPrivacy(fields)
    return Policy() if fields.get("epsilon") is None else ValuePrivacy(fields)
