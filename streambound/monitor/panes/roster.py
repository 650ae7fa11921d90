"""The enrolled subscribers, and which panes each enrolment reached."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from typing import Any, Literal, TypeAlias

from streambound.state.keyed import KeyedSamples

Samples = KeyedSamples[Any]
Reach: TypeAlias = Literal["none", "some", "all"]

# A pane number before all others.
ALWAYS = -(2**62)


class Roster:
    """Keeps the enrolled subscribers, and the roster as it was when each earlier pane closed.

    A pane with events holds its own copy of the roster. An empty pane is read from here.

    Attributes
    ----------
    current
        Everyone enrolled so far.
    """

    def __init__(self, blank: Callable[[], Samples]) -> None:
        self._blank = blank
        self.current = blank()
        self.reopen()

    def __len__(self) -> int:
        """Return the number of keys under which anyone is enrolled."""
        return len(self.current)

    def reopen(self) -> None:
        """Forget that any pane was closed to an enrolment."""
        # Each is the roster of the empty panes before its number, as it was when they closed.
        self._earlier: dict[int, Samples] = {}
        self._none_before = self._all_from = ALWAYS

    @property
    def first_pane(self) -> int:
        """No empty pane before this has anyone enrolled."""
        blank = (until for until, roster in self._earlier.items() if not len(roster))
        return max(blank, default=ALWAYS)

    def at(self, pane: int) -> Samples:
        """Return the roster of a pane that has no events."""
        return next((old for until, old in self._earlier.items() if pane < until), self.current)

    def reach(self, panes: Iterable[int]) -> Reach:
        """Say whether everyone enrolled counts in all of these panes, in some, or in none."""
        panes = list(panes)
        if not len(self) or (panes and max(panes) < self._none_before):
            return "none"
        return "all" if min(panes, default=self._all_from) >= self._all_from else "some"

    def before_enrolment(self, closed: range, panes: Container[int], unreleased_from: int) -> None:
        """Set the present roster aside for the closed panes, which a new enrolment must not reach.

        `panes` are those with events, which have their own copy.
        """
        if closed:
            since = max([closed.start, *self._earlier])
            if any(pane not in panes for pane in range(since, closed.stop)):
                self._earlier[closed.stop] = self._blank()
                self._earlier[closed.stop].merge(self.current)
            if not len(self):
                self._none_before = closed.stop
        if closed.stop < self._none_before:
            self._none_before = ALWAYS
        self._all_from = max(self._all_from, unreleased_from, closed.stop if closed else ALWAYS)

    def reached_from(self, pane: int) -> list[Samples]:
        """The rosters of the empty panes from this one on."""
        return [self.current, *(old for until, old in self._earlier.items() if until > pane)]

    def replace(self, changed: Callable[[Samples], Samples]) -> None:
        """Put each roster through a function. If that fails for one, none changes."""
        earlier = {until: changed(old) for until, old in self._earlier.items()}
        self.current, self._earlier = changed(self.current), earlier

    def drop_before(self, pane: int) -> None:
        self._earlier = {until: old for until, old in self._earlier.items() if until > pane}

    def merge(self, other: Roster) -> None:
        if len(other):
            for roster in self.reached_from(ALWAYS):
                roster.merge(other.current)
        self._none_before = ALWAYS
        self._all_from = max(self._all_from, other._all_from)

    def dump(self) -> dict[str, Any]:
        earlier = [{"until": until, **old.dump()} for until, old in self._earlier.items()]
        marks = {"none_before": self._none_before, "all_from": self._all_from}
        return {**self.current.dump(), "earlier": earlier, **marks}

    def load(self, state: dict[str, Any]) -> None:
        self.current.load(state)
        for stored in sorted(state["earlier"], key=lambda stored: int(stored["until"])):
            self._earlier[int(stored["until"])] = roster = self._blank()
            roster.load(stored)
        self._none_before, self._all_from = int(state["none_before"]), int(state["all_from"])
