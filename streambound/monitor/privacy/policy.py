"""What may be shown of a metric and done with it, and the parts of an engine that follow."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from enum import Enum
from typing import Any

import numpy as np

from streambound.errors import InputError, reworded, setting
from streambound.monitor.digest import Digest
from streambound.monitor.panes.samples import Panes
from streambound.monitor.panes.window_index import WindowIndex
from streambound.monitor.privacy.concealment import (
    concealing_counts,
    without_places,
    without_quotations,
)
from streambound.monitor.privacy.panes import PersonPanes, PrivatePanes
from streambound.monitor.privacy.person_publisher import PersonPublisher, WindowedPersonPublisher
from streambound.monitor.privacy.publisher import Publisher, ValuePublisher
from streambound.monitor.privacy.timeline import PersonTimeline, PrivateTimeline, ReleaseCoverage
from streambound.monitor.windowing.coverage import Coverage, EventCoverage, PeriodCoverage
from streambound.monitor.windowing.global_window import Windowing
from streambound.monitor.windowing.timeline import Timeline
from streambound.state.noise import laplace_measurement

TALLIES = ("events", "missing", "invalid", "capped", "late", "future", "amended", "filtered")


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
    """Says what a metric keeps secret. This base class is for ordinary metrics, which hide nothing.

    Fronts ask the policy what they may show or do, and never decide that themselves.

    Attributes
    ----------
    panes_class, timeline_class, coverage_class
        The kinds of part that the engine is built from.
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
    tallies
        The counts of events that may be shown.
    warnings, why_empty
        What a run tells its user before it starts, and when it has no rows.
    """

    panes_class: type[Panes] = Panes
    timeline_class: type[Timeline] = Timeline
    coverage_class: type[PeriodCoverage] = EventCoverage

    noisy = erases = honours_releases = hides_people = isolates_rows = isolates_times = False
    shows_events = shows_traffic = True
    tallies: tuple[str, ...] = TALLIES
    warnings: tuple[str, ...] = ()
    why_empty = "no events were counted"

    def publisher(
        self, panes: Panes, index: WindowIndex, windowing: Windowing, coverage: Coverage
    ) -> Publisher:
        """Make the publisher for an engine with these parts."""
        return Publisher()

    def permit(self, use: Use) -> None:
        """Raise `InputError` if this use is not allowed."""

    def is_secret(self, field: str | None) -> bool:
        """Return whether to quote this field would give a secret away."""
        return False

    def may_skip(self, field: str | None) -> bool:
        """Return whether an event can be left out for a fault in this field, and that not show."""
        return not self.is_secret(field)

    def notice(self, message: str) -> str | None:
        """Return as much of a file reader's notice as may be said."""
        return self.concealed(message)

    def placed(self, place: str) -> str:
        """Return where a bad event is, as far as that may be told."""
        return place

    def concealed(self, message: str) -> str:
        """Return a file reader's message, less whatever it may not say."""
        return message

    def outline(self, digest: Digest) -> list[Any]:
        """Return what may be kept to know a batch again, where a hash of it would be a secret."""
        return []

    def concealing_limits(self) -> AbstractContextManager[None]:
        """Have a `LimitError` from the block say no more than it may."""
        return nullcontext()

    @contextmanager
    def concealing(self) -> Iterator[None]:
        """Have an `InputError` from the block say no more than it may."""
        try:
            yield
        except InputError as error:
            concealed = reworded(error, self.concealed(error.template))
            concealed.value = error.value if self.shows_events else None
            raise concealed from None


class ValuePrivacy(Policy):
    """Hides one event's value, or with a unit one subscriber's figure."""

    panes_class: type[Panes] = PrivatePanes
    timeline_class: type[Timeline] = PrivateTimeline
    coverage_class = ReleaseCoverage

    noisy = erases = isolates_rows = True
    shows_events = shows_traffic = False
    tallies: tuple[str, ...] = ("late", "future")
    warnings = (
        "each new run over the same data spends epsilon again; "
        f"with {setting('state')}, later reads are answered from this release and spend nothing",
    )
    why_empty = "no results: nothing was released"

    def __init__(self, fields: Mapping[str, Any]) -> None:
        self._value = fields.get("value")
        self._unit = fields.get("unit")
        self.honours_releases = bool(fields.get("time"))
        self.isolates_times = bool(self._unit)

    def publisher(
        self, panes: Panes, index: WindowIndex, windowing: Windowing, coverage: Coverage
    ) -> Publisher:
        # Better to find OpenDP missing now than when the first window closes.
        laplace_measurement(1.0)
        assert isinstance(panes, PrivatePanes)
        timeline = windowing if isinstance(windowing, Timeline) else None
        marks = coverage if isinstance(coverage, ReleaseCoverage) else None
        return self._publisher_class(windowed=timeline is not None)(panes, index, timeline, marks)

    def permit(self, use: Use) -> None:
        if use in (Use.GROUP_OFFSETS, Use.ROWS_TOGETHER):
            return
        code = "private" if use is Use.RAW_STATE else None
        raise InputError(use.value, code=code, setting="epsilon")

    def is_secret(self, field: str | None) -> bool:
        return field is not None and field == self._value

    def concealed(self, message: str) -> str:
        return without_quotations(message)

    def outline(self, digest: Digest) -> list[Any]:
        """Return each key's number of events in each pane, unless a unit makes those secret."""
        if self._unit:
            return []
        return [
            (part.pane, part.keys, np.bincount(part.batch.keys, part.batch.counts).tolist())  # type: ignore[union-attr]
            for part in digest.parts
        ]

    def _publisher_class(self, *, windowed: bool) -> type[ValuePublisher]:
        return ValuePublisher


class PersonPrivacy(ValuePrivacy):
    """Hides whether a person took part in a window."""

    panes_class = PersonPanes
    timeline_class = PersonTimeline

    hides_people = True
    tallies = ()

    def __init__(self, fields: Mapping[str, Any]) -> None:
        super().__init__(fields)
        self._selects_keys = bool(fields.get("privacy_delta"))

    def permit(self, use: Use) -> None:
        if use is Use.GROUP_OFFSETS or (use is Use.ROWS_TOGETHER and self._selects_keys):
            raise InputError(use.value, setting="privacy")
        super().permit(use)

    def is_secret(self, field: str | None) -> bool:
        return True

    def may_skip(self, field: str | None) -> bool:
        return True

    def notice(self, message: str) -> None:
        """Say nothing, since one person's row can be the cause of any notice."""

    def placed(self, place: str) -> str:
        return "an event (to find it, run without privacy)"

    def concealed(self, message: str) -> str:
        return without_places(super().concealed(message))

    def concealing_limits(self) -> AbstractContextManager[None]:
        return concealing_counts()

    def _publisher_class(self, *, windowed: bool) -> type[ValuePublisher]:
        return WindowedPersonPublisher if windowed else PersonPublisher


def policy_of(fields: Any) -> Policy:
    """Return the policy of a `Metric`, or of a mapping with some of its fields."""
    fields = dict(fields)
    if fields.get("privacy") == "person":
        return PersonPrivacy(fields)
    return Policy() if fields.get("epsilon") is None else ValuePrivacy(fields)
