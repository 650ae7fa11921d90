"""Releasing the windows of a private metric that hides values."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypedDict

from streambound.errors import InputError, setting
from streambound.metric import Metric
from streambound.monitor.digest import Digest
from streambound.monitor.panes.window_index import WindowIndex
from streambound.monitor.privacy import sentences
from streambound.monitor.privacy.accountant import PrivacyAccountant
from streambound.monitor.privacy.panes import PrivatePanes
from streambound.monitor.privacy.timeline import ReleaseCoverage
from streambound.monitor.windowing import ranges
from streambound.monitor.windowing.edges import complete_until
from streambound.monitor.windowing.timeline import Timeline
from streambound.state.release import Release
from streambound.text.statements import Statement, stated
from streambound.windows import EARLIEST, rfc3339, to_datetime

# Stores the engine's whole state.
Save = Callable[[], object]

HOW_TO_HOLD = f"to keep it open in the stored state, give {setting('hold_open')}"
# Input that stops more than this share of a window short of its end looks unfinished.
_SHORT = 0.05


class Spent(TypedDict):
    """What a private metric's releases have cost, in figures and in words."""

    windows: int
    epsilon: float
    delta: float
    words: str


class Publisher:
    """Turns a private metric's samples into releases. This base class, for others, does nothing.

    Attributes
    ----------
    save
        Stores the engine's state. A front that keeps state sets this once. Every release is then
        stored before any read can see it, whichever call made it.
    period
        The start and end of the time that the input was last declared to cover.
    """

    def __init__(self) -> None:
        self.accountant = PrivacyAccountant()
        self.save: Save | None = None
        self.period: tuple[int, int] | None = None

    def without_released(self, digest: Digest) -> Digest:
        """Leave out, as late, the events of windows that have been released."""
        return digest

    def observe(self, digest: Digest) -> None:
        """Take note of a batch that was counted."""

    def secret_until(self, admitted: Digest) -> int | None:
        """Return the time whose release makes it a secret that this batch came at all.

        How many batches a subscriber sent can be their figure. After that time a retry of the
        batch is merely late, so no record of it is needed.
        """
        return None

    def release(self, until: float) -> None:
        """Release the panes before this one."""

    def check_finish(self, *, hold_open: bool) -> None:
        """Raise `InputError` if the settings do not say what to release at the end of input."""

    def before_finish(self, *, hold_open: bool) -> list[str]:
        """Return the warnings to give before `finish`."""
        return []

    def finish(self, *, hold_open: bool) -> None:
        """Release all that is held at the end of input, or with `hold_open` all but the last."""

    def standing_notes(self, *, hold_open: bool = False) -> list[str]:
        """Return what a sender must know where no tally can tell them. It never rests on events."""
        return []

    def provisos(self, *, edges_show: bool) -> list[Statement]:
        """Return the sentences on whom the rows protect, and on what has been spent."""
        return []

    def columns(self) -> dict[str, float]:
        """Return the further columns that every row has."""
        return {}

    def tally(self) -> dict[str, int]:
        """Return the further counts for the metric's tally."""
        return {}

    def summary(self) -> Spent | None:
        return None

    def epsilon_spent(self) -> float | None:
        """Return what the releases have cost so far, or None if the metric makes none."""
        return None

    def follow(self, earlier: PrivacyAccountant) -> None:
        """Go on from the account of an earlier state of the same name, unless ours is further."""

    def check_merge(self, other: Publisher) -> None:
        """Raise `MergeError` if the releases that were made forbid a merge."""

    def merge(self, other: Publisher) -> None:
        self.accountant = self.accountant.plus(other.accountant)

    def dump(self) -> dict[str, Any] | None:
        return None

    def load(self, stored: dict[str, Any] | None) -> None:
        pass


class ValuePublisher(Publisher):
    """Releases each window that has events or enrolled subscribers, with noise on its counts.

    A metric without windows has no `timeline`, and only a subscriber metric has a `coverage`.
    """

    def __init__(
        self,
        panes: PrivatePanes,
        index: WindowIndex,
        timeline: Timeline | None,
        coverage: ReleaseCoverage | None,
    ) -> None:
        super().__init__()
        self._panes = panes
        self._index = index
        self._timeline = timeline
        self._coverage = coverage
        self._newest_event = EARLIEST

    @property
    def _metric(self) -> Metric:
        return self._panes.metric

    def without_released(self, digest: Digest) -> Digest:
        if digest.enrols:
            return digest
        return digest.without(lambda part: part.pane in self._panes.readable)

    def observe(self, digest: Digest) -> None:
        if not digest.enrols:
            self._newest_event = max([self._newest_event, *(part.newest for part in digest.parts)])

    def secret_until(self, admitted: Digest) -> int | None:
        if not (self._timeline and self._metric.time and self._metric.unit) or admitted.enrols:
            return None
        ends = (self._timeline.grid.start(part.pane + 1) for part in admitted.parts)
        return max(ends, default=None)

    def release(self, until: float) -> None:
        panes, metric = self._panes, self._metric
        due = list(panes.samples)
        if self._timeline and len(panes.roster):
            most = min(ranges.most_empty_windows(len(panes.roster)), panes.room_for_rosters())
            # The gap since an earlier finite input is left alone: its events may be yet to come.
            around = panes.pane_ids if self._timeline.live else due
            due += self._index.empty_windows(sorted(panes.pane_ids), around, most)
        epsilon = metric.epsilon or 0
        releases = {
            pane: Release.of(
                panes.samples_of(pane), epsilon, metric.min_size, seen_is_exact=not metric.unit
            )
            for pane in due
            if pane < until
        }
        if releases:
            self._publish(releases, list(releases), len(releases), max(releases) + 1)

    def check_finish(self, *, hold_open: bool) -> None:
        if hold_open and not self._metric.time:
            raise InputError(f"{setting('hold_open')} needs windows by the events' own time")

    def before_finish(self, *, hold_open: bool) -> list[str]:
        if hold_open or not (self._metric.time and self._timeline):
            return []
        grid, newest = self._timeline.grid, self._newest_event
        pane = grid.pane(newest)
        start, end = grid.start(pane), grid.start(pane + 1)
        reached = complete_until(newest, self._metric.timezone)
        if pane not in self._panes.samples or end - reached <= _SHORT * (end - start):
            return []
        return [
            f"The last window looks unfinished: its events stop at {time_text(newest)}, and it "
            f"ends at {time_text(end)}. Once it is released, its other events will be late; "
            f"{HOW_TO_HOLD}."
        ]

    def finish(self, *, hold_open: bool) -> None:
        last = max(self._panes.samples, default=math.inf)
        self.release(last if hold_open else math.inf)

    def provisos(self, *, edges_show: bool) -> list[Statement]:
        return [
            sentences.values_protected(self._metric, edges_show=edges_show),
            stated(self._spent(), self._spent()),
        ]

    def tally(self) -> dict[str, int]:
        return {"withheld": self._panes.withheld()}

    def summary(self) -> Spent:
        windows, epsilon, delta = self.accountant[:3]
        return {"windows": windows, "epsilon": epsilon, "delta": delta, "words": self._spent()}

    def epsilon_spent(self) -> float:
        return self.accountant.epsilon

    def follow(self, earlier: PrivacyAccountant) -> None:
        if earlier.windows >= self.accountant.windows:
            self.accountant = earlier

    def dump(self) -> dict[str, Any]:
        return self.accountant._asdict()

    def load(self, stored: dict[str, Any] | None) -> None:
        """Restore the account. A snapshot from before there was one is judged by its releases."""
        if stored is not None:
            self.accountant = PrivacyAccountant.load(stored)
        elif released := self._panes.readable:
            has_dropped = bool(self._timeline and self._timeline.retention.dropped)
            self.accountant = PrivacyAccountant(partial=has_dropped)
            rows = sum(map(self._panes.keys_in, released))
            self._charge(len(released), rows, max(released) + 1)

    def _publish(
        self, releases: dict[int, Release], erased: list[int], windows: int, end: int
    ) -> None:
        """Make releases readable. This is the only way to do so, and it stores them first.

        The charge, the releases and the erasing of samples are stored together, or none happens.
        `windows` is how many are charged for, and `end` the pane after the last of them.
        """
        before = self.accountant
        self._charge(windows, sum(map(len, releases.values())), end)
        if self._coverage:
            whole = self._known_whole(min([end - windows, *releases]), end)
            self._coverage.mark(releases, known_whole=whole)
        try:
            with self._panes.releasing(releases, erased), self._concealing_errors():
                if self.save:
                    self.save()
        except BaseException:
            self.accountant = before
            if self._coverage:
                self._coverage.unmark(releases)
            raise

    def _charge(self, windows: int, rows: int, end: int) -> None:
        until = self._timeline.grid.start(end) if self._timeline and windows else None
        uses = self._uses_of_epsilon(windows, rows)
        self.accountant = self.accountant.after(self._metric, windows, uses, until)

    def _uses_of_epsilon(self, windows: int, rows: int) -> int:
        """Return how often a person may pay epsilon for these: here once for each row."""
        return rows

    def _spent(self) -> str:
        return sentences.spent_on_values(self.accountant, self._metric)

    def _concealing_errors(self) -> AbstractContextManager[None]:
        return nullcontext()

    def _known_whole(self, first: int, end: int) -> range:
        """Of the panes about to be released, return those that public facts show to be whole.

        When the events began and ended is a secret, so a pane needs a window on each side of it.
        """
        timeline = self._timeline
        assert timeline
        began = timeline.progress.enrolled_at if timeline.live else None
        has_earlier = timeline.retention.dropped or any(p < first for p in self._panes.readable)
        if not (has_earlier or (began is not None and began < first)):
            first += 1
        if timeline.live:
            return range(first, timeline.closed)
        return range(first, end if self._is_held_open(end) else end - 1)

    def _is_held_open(self, pane: int) -> bool:
        """Return whether it is public that this pane, or a later one, has events."""
        return max(self._panes.samples, default=0) >= pane


def time_text(micros: int) -> str:
    return rfc3339(to_datetime(micros).replace(microsecond=0))
