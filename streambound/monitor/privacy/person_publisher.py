"""Releasing the windows of a private metric that hides whether a person took part."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager

from streambound.errors import InputError, MergeError, aside, setting
from streambound.metric import Metric
from streambound.monitor.digest import Digest
from streambound.monitor.panes.window_index import WindowIndex
from streambound.monitor.privacy import sentences
from streambound.monitor.privacy.concealment import concealing_counts
from streambound.monitor.privacy.panes import PrivatePanes
from streambound.monitor.privacy.person_level import PersonMechanism
from streambound.monitor.privacy.publisher import HOW_TO_HOLD, Publisher, ValuePublisher, time_text
from streambound.monitor.privacy.timeline import ReleaseCoverage
from streambound.monitor.windowing import ranges
from streambound.monitor.windowing.timeline import Timeline
from streambound.state.keys import key_from_json
from streambound.state.release import Release
from streambound.text.statements import Statement, stated


class PersonPublisher(ValuePublisher):
    """Makes the one release of a metric that hides people and has no windows."""

    def release(self, until: float) -> None:
        if not self.accountant.windows:
            self._publish({0: self._release_of(0, public=True)}, [0], 1, 1)

    def before_finish(self, *, hold_open: bool) -> list[str]:
        return []

    def finish(self, *, hold_open: bool) -> None:
        self.release(math.inf)

    def standing_notes(self, *, hold_open: bool = False) -> list[str]:
        if not self.accountant.windows:
            return []
        return ["This state has made its release, so it leaves out all further events."]

    def provisos(self, *, edges_show: bool) -> list[Statement]:
        spent = f"So far a person may have spent epsilon {self.accountant.epsilon:.6g}."
        return [sentences.people_protected(self._metric), stated(self._spent(), spent)]

    def columns(self) -> dict[str, float]:
        return {"epsilon_spent": self.accountant.epsilon}

    def tally(self) -> dict[str, int]:
        return {}

    def check_merge(self, other: Publisher) -> None:
        if self.accountant.windows or other.accountant.windows:
            raise MergeError(
                "cannot merge states that hide people once either has made a release; "
                "merge shards before they release"
            )

    def _release_of(self, pane: int, *, public: bool) -> Release:
        samples = self._panes.samples_of(pane)
        return mechanism_of(self._metric).release(samples, self._panes.factory, public=public)

    def _uses_of_epsilon(self, windows: int, rows: int) -> int:
        return windows  # One epsilon covers all of a window's rows.

    def _spent(self) -> str:
        return sentences.spent_on_people(self.accountant, self._metric)

    def _concealing_errors(self) -> AbstractContextManager[None]:
        # An error from saving must not tell how many keys were selected.
        return concealing_counts()

    def _is_held_open(self, pane: int) -> bool:
        return False  # Where people are hidden, so is the window that is held open.


class WindowedPersonPublisher(PersonPublisher):
    """Releases the windows of a metric that hides people.

    A window is public if it is in the `period`, or if a live stream's clock ran through it. Any
    other is shown only where the mechanism selects it, and leaves no trace otherwise.
    """

    _timeline: Timeline

    def __init__(
        self,
        panes: PrivatePanes,
        index: WindowIndex,
        timeline: Timeline,
        coverage: ReleaseCoverage | None,
    ) -> None:
        super().__init__(panes, index, timeline, coverage)
        self._grid = timeline.grid

    def without_released(self, digest: Digest) -> Digest:
        first = self._first_unreleased()
        if digest.enrols or first is None:
            return super().without_released(digest)
        # A window that was released with no row has left no other trace.
        return digest.without(lambda part: part.pane < first)

    def secret_until(self, admitted: Digest) -> int | None:
        if self._metric.time and not (admitted.enrols or admitted.parts):
            return self._timeline.now()  # Even a batch that was all late is a secret.
        return super().secret_until(admitted)

    def release(self, until: float) -> None:
        panes, metric = self._panes, self._metric
        public = self._public_windows(until)
        if not (public or any(pane < until for pane in panes.samples)):
            return
        # These keys have rows in every public window, with events or without.
        listed = len(mechanism_of(metric).listed() or ()) or int(metric.rollup)
        if listed and len(public) > (most := max(ranges.most_empty_windows(listed), 1)):
            # After a long stop, a live stream catches up over several calls.
            until, public = public[most], public[:most]
        due = sorted(pane for pane in panes.samples if pane < until)
        selects = metric.privacy_delta and (self._timeline.live or not self.period)
        wanted = {pane for pane in due if selects or pane in public}
        if listed:
            wanted.update(public)
        # The account counts from the first public window, or else from the first that is shown.
        start = public.start if public else self._first_unreleased()
        room = self.accountant.room(metric)
        releases: dict[int, Release] = {}
        for pane in sorted(wanted):
            if (start is not None and pane - start >= room) or not room:
                break
            release = self._release_of(pane, public=pane in public)
            if len(release):
                releases[pane] = release
                start = pane if start is None else min(start, pane)
        ends = [pane + 1 for pane in releases]
        if public:
            ends.append(public.stop)
        windows = int(min(max(ends) - start, room)) if ends and start is not None else 0
        if windows or due:
            self._publish(releases, due, windows, (start or 0) + windows)

    def check_finish(self, *, hold_open: bool) -> None:
        super().check_finish(hold_open=hold_open)
        if self.period or self._timeline.live:
            return
        period = f"give the period{aside('period')} that the events cover"
        if hold_open:
            raise InputError(f"where the events end can rest on one person; {period}")
        if not self._metric.privacy_delta:
            raise InputError(
                f"a window can show that one person took part; {period}, or have windows picked "
                f"privately with privacy_delta{aside('privacy_delta')}, such as 1e-6",
                setting="period",
            )

    def before_finish(self, *, hold_open: bool) -> list[str]:
        if hold_open or self._timeline.live:
            return []
        if not self.period:
            return [
                "With no period, a window that the input ends inside is released as it is, and "
                "its other events will be late. The ledger counts only from the first window "
                f"shown to the last; for a firm count, give {setting('period')}."
            ]
        end = self._grid.start(self._pane_after(self.period[1]))
        if end <= min(self.period[1], self._timeline.now()):
            return []
        return [
            f"The period's last window is unfinished: it ends at {time_text(end)}. Once it is "
            f"released, its other events will be late; {HOW_TO_HOLD}."
        ]

    def finish(self, *, hold_open: bool) -> None:
        now = self._timeline.now()
        if hold_open:
            self.release(self._grid.pane(min(now, self.period[1]) if self.period else now))
        elif self._timeline.live:
            self.release(self._grid.pane(now) + 1)
        else:
            self.release(math.inf)

    def standing_notes(self, *, hold_open: bool = False) -> list[str]:
        live = self._timeline.live
        if not self.accountant.room(self._metric):
            return ["The cap of max_windows is reached, so no further event will be released."]
        first = self._first_unreleased()
        public = self._public_windows(math.inf)
        if public and not (self._metric.privacy_delta and live):
            first = public.start
        if first is None:
            return []
        outside = f"before {time_text(self._grid.start(first))}"
        if self.period and not (live or hold_open):
            outside += ", or after the period's last window,"
        return [
            f"Events {outside} are left out. They are not tallied, as a tally could show a person."
        ]

    def _public_windows(self, until: float) -> range:
        """Return the unreleased windows before `until` that exist whatever the events."""
        timeline = self._timeline
        if timeline.live and timeline.progress.enrolled_at is not None:
            start, stop = timeline.progress.enrolled_at, timeline.possible.stop
        elif self.period:
            start, stop = self._grid.pane(self.period[0]), self._pane_after(self.period[1])
        else:
            return range(0)
        first = self._first_unreleased()
        return range(start if first is None else max(start, first), int(min(stop, until)))

    def _first_unreleased(self) -> int | None:
        """Return the pane after the last that was released, if any was."""
        until = self.accountant.until
        return None if until is None else self._pane_after(until)

    def _pane_after(self, end: int) -> int:
        """Return the first pane that begins at or after this time."""
        return self._grid.pane(end - 1) + 1


def mechanism_of(metric: Metric) -> PersonMechanism:
    public = list(map(key_from_json, metric.public_keys or ()))
    return PersonMechanism(
        metric.epsilon or 0,
        metric.privacy_delta,
        metric.keys_per_person or 1,
        public or None,
        len(metric.key),
        metric.rollup,
        metric.min_size,
    )
