"""Which windows of a private metric are released, and when."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from streambound.errors import InputError, aside, setting
from streambound.metric import Metric
from streambound.monitor.digest import Digest
from streambound.monitor.privacy.accountant import PrivacyAccountant
from streambound.monitor.privacy.person_level import PersonMechanism
from streambound.monitor.windowing import ranges
from streambound.state.keys import key_from_json
from streambound.state.release import Release
from streambound.windows import EARLIEST, rfc3339, to_datetime

if TYPE_CHECKING:
    from streambound.monitor.engine import Engine

Save = Callable[[], object]

# Input that stops more than this share of a window short of its end looks unfinished.
_SHORT = 0.05
_HOLD = f"to keep it open in the stored state, give {setting('hold_open')}"


class ValuePublisher:
    """Releases each window that has events, or enrolled subscribers.

    Attributes
    ----------
    save
        Stores the engine's state. A front that keeps state sets this once. Every release is then
        stored before any read can see it, whichever call made it.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine, self.accountant, self._newest = engine, PrivacyAccountant(), EARLIEST
        self.save: Save | None = None
        self.period: tuple[int, int] | None = None

    def summary(self) -> dict[str, Any]:
        return self.accountant.summary(self._engine.metric)

    def observe(self, digest: Digest) -> None:
        if not digest.enrols:
            self._newest = max([self._newest, *(part.newest for part in digest.parts)])

    def load(self, stored: dict[str, Any] | None) -> None:
        """A state from before there was a ledger has its releases to go by."""
        panes, timeline = self._engine.panes, self._engine.timeline
        if stored is not None:
            self.accountant = PrivacyAccountant.load(stored)
        elif held := panes.visible:
            before = PrivacyAccountant(partial=bool(timeline and timeline.dropped))
            rows = sum(map(panes.keys_in, held))
            self.accountant = before.after(
                panes.metric, len(held), rows, self._start(max(held) + 1)
            )

    def check_finish(self, *, hold_open: bool) -> None:
        if hold_open and not self._engine.metric.time:
            raise InputError(f"{setting('hold_open')} needs windows by the events' own time")

    def before_finish(self, *, hold_open: bool) -> list[str]:
        """What to warn of before `finish`."""
        engine, newest = self._engine, self._newest
        if hold_open or not (engine.metric.time and (timeline := engine.timeline)):
            return []
        pane = timeline.grid.pane(newest)
        start, end = timeline.grid.start(pane), timeline.grid.start(pane + 1)
        reached = timeline.covered_by(newest)
        if pane not in engine.panes.samples or end - reached <= _SHORT * (end - start):
            return []
        return [
            f"The last window looks unfinished: its events stop at {_text(newest)}, and it ends "
            f"at {_text(end)}. Once it is released, its other events will be late; {_HOLD}."
        ]

    def standing_notes(self, *, hold_open: bool = False) -> list[str]:
        """What a sender must know where no tally can tell them. It never rests on the events."""
        return []

    def finish(self, *, hold_open: bool) -> None:
        last = max(self._engine.panes.samples, default=math.inf)
        self.release(last if hold_open else math.inf)

    def release(self, until: float) -> None:
        engine, panes = self._engine, self._engine.panes
        due, metric = list(panes.samples), engine.metric
        if engine.shown and len(panes.roster):
            # The gap since an earlier finite input is left alone: its events may be yet to come.
            most = min(ranges.allowance(len(panes.roster)), panes.room_for_rosters())
            due += engine.shown.fill(sorted(panes.held), panes.held if engine.live else due, most)
        settings = metric.epsilon or 0, metric.min_size
        fresh = {
            pane: Release.of(panes.unreleased(pane), *settings, seen_is_exact=not metric.unit)
            for pane in due
            if pane < until
        }
        if fresh:
            self._publish(fresh, list(fresh), len(fresh), max(fresh) + 1)

    def _publish(
        self, fresh: dict[int, Release], erased: list[int], windows: int, end: int
    ) -> None:
        """Make releases readable. This is the only way, and it stores them first.

        The ledger, the releases and the erasing are stored together, or none happens.
        """
        engine, before = self._engine, self.accountant
        rows = sum(map(len, fresh.values()))
        until = self._start(end) if windows else None
        self.accountant = before.after(engine.metric, windows, rows, until)
        if engine.coverage:
            whole = self._known_whole(min([end - windows, *fresh]), end)
            engine.coverage.mark_releases(fresh, known_whole=whole)
        try:
            # An error from saving must not tell how many keys were selected.
            with engine.panes.releasing(fresh, erased), engine.policy.concealing_limits():
                if self.save:
                    self.save()
        except BaseException:
            self.accountant = before
            if engine.coverage:
                engine.coverage.partial_releases -= fresh.keys()
            raise

    def _known_whole(self, first: int, end: int) -> range:
        """Of the panes about to be released, those that public facts show to be whole.

        When the events began and ended is a secret, so a pane needs a window on each side of it.
        """
        panes, timeline = self._engine.panes, self._engine.timeline
        assert timeline
        began = timeline.enrolled_at if timeline.live else None
        has_earlier = any(pane < first for pane in panes.visible) or bool(timeline.dropped)
        if not (has_earlier or (began is not None and began < first)):
            first += 1
        if timeline.live:
            return range(first, timeline.closed)
        # Where people are hidden, so is the window that is held open.
        has_later = not self._engine.policy.hides_people and max(panes.samples, default=0) >= end
        return range(first, end if has_later else end - 1)

    def first_open(self) -> int | None:
        """The pane after the last that was released."""
        timeline, until = self._engine.timeline, self.accountant.until
        return timeline.grid.pane(until - 1) + 1 if timeline and until is not None else None

    def _start(self, pane: int) -> int | None:
        return self._engine.timeline.grid.start(pane) if self._engine.timeline else None


class PersonPublisher(ValuePublisher):
    """A window is public if it is in the `period`, or if the clock ran through it.

    Any other is shown only where the mechanism selects it, and leaves no trace otherwise.
    """

    def check_finish(self, *, hold_open: bool) -> None:
        super().check_finish(hold_open=hold_open)
        metric = self._engine.metric
        if self.period or self._engine.live or not metric.window:
            return
        period = f"give the period{aside('period')} that the events cover"
        if hold_open:
            raise InputError(f"where the events end can rest on one person; {period}")
        if not metric.privacy_delta:
            raise InputError(
                f"a window can show that one person took part; {period}, or have windows picked "
                f"privately with privacy_delta{aside('privacy_delta')}, such as 1e-6",
                setting="period",
            )

    def before_finish(self, *, hold_open: bool) -> list[str]:
        if hold_open or self._engine.live or not (timeline := self._engine.timeline):
            return []
        if not self.period:
            return [
                "With no period, a window that the input ends inside is released as it is, and "
                "its other events will be late. The ledger counts only from the first window "
                f"shown to the last; for a firm count, give {setting('period')}."
            ]
        end = timeline.grid.start(timeline.grid.pane(self.period[1] - 1) + 1)
        if end <= min(self.period[1], timeline.now()):
            return []
        return [
            f"The period's last window is unfinished: it ends at {_text(end)}. Once it is "
            f"released, its other events will be late; {_HOLD}."
        ]

    def standing_notes(self, *, hold_open: bool = False) -> list[str]:
        metric, first = self._engine.metric, self.first_open()
        if not metric.window:
            return ["This state has made its release, so it leaves out all further events."] * bool(
                self.accountant.windows
            )
        if not self.accountant.room(metric):
            return ["The cap of max_windows is reached, so no further event will be released."]
        public = self._public(math.inf)
        if public and not (metric.privacy_delta and self._engine.live):
            first = public.start
        if first is None:
            return []
        outside = f"before {_text(self._start(first) or 0)}"
        outside += ", or after the period's last window," * bool(
            self.period and not (self._engine.live or hold_open)
        )
        return [
            f"Events {outside} are left out. They are not tallied, as a tally could show a person."
        ]

    def finish(self, *, hold_open: bool) -> None:
        engine, until = self._engine, math.inf
        if (timeline := engine.timeline) and hold_open:
            until = timeline.grid.pane(min([timeline.now(), *(self.period or ())[1:]]))
        elif timeline and engine.live:
            until = timeline.grid.pane(timeline.now()) + 1
        self.release(until)

    def release(self, until: float) -> None:
        engine, panes = self._engine, self._engine.panes
        if engine.timeline and not (self._public(until) or any(p < until for p in panes.samples)):
            return
        mechanism, metric = mechanism_of(engine.metric), engine.metric
        if not metric.window:
            if not self.accountant.windows:
                only = mechanism.release(panes.unreleased(0), panes.maker, public=True)
                self._publish({0: only}, [0], 1, 1)
            return
        public, listed = self._public(until), mechanism.listed() or [()] * metric.rollup
        if listed and len(public) > (most := max(ranges.allowance(len(listed)), 1)):
            # After a long stop, a live stream catches up over several calls.
            until, public = public[most], public[:most]
        due, first = sorted(pane for pane in panes.samples if pane < until), self.first_open()
        picked = metric.privacy_delta and (engine.live or not self.period)
        wanted = {pane for pane in due if picked or pane in public} | set(public if listed else ())
        # Where the ledger begins to count: it is public, or else the first window that is shown.
        start = public.start if public else first
        room, fresh = self.accountant.room(metric), dict[int, Release]()
        for pane in sorted(wanted):
            if (start is not None and pane - start >= room) or not room:
                break
            release = mechanism.release(panes.unreleased(pane), panes.maker, public=pane in public)
            if len(release):
                fresh[pane], start = release, pane if start is None else min(start, pane)
        end = max([*(pane + 1 for pane in fresh), *([public.stop] if public else [])], default=None)
        windows = 0 if start is None or end is None else int(min(end - start, room))
        if windows or due:
            self._publish(fresh, due, windows, (start or 0) + windows)

    def _public(self, until: float) -> range:
        if not (timeline := self._engine.timeline):
            return range(0)
        if self._engine.live and timeline.enrolled_at is not None:
            start, stop = timeline.enrolled_at, timeline.possible.stop
        elif self.period:
            start, stop = (
                timeline.grid.pane(self.period[0]),
                timeline.grid.pane(self.period[1] - 1) + 1,
            )
        else:
            return range(0)
        first = self.first_open()
        return range(start if first is None else max(start, first), int(min(stop, until)))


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


def releases_of(engine: Engine, metric: Metric) -> ValuePublisher | None:
    if metric.epsilon is None:
        return None
    return (PersonPublisher if metric.privacy == "person" else ValuePublisher)(engine)


def _text(micros: int) -> str:
    return rfc3339(to_datetime(micros).replace(microsecond=0))
