"""A cache of each subscriber's latest event at several moments, kept up to date step by step."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Collection
from typing import NamedTuple

from streambound.monitor.panes.roster import ALWAYS
from streambound.monitor.panes.samples import Panes
from streambound.monitor.panes.store import PaneCounts
from streambound.query import slots_of
from streambound.sampling.subscribers import entries_kept
from streambound.state.latest import LatestBySubscriber

# One step applies at most so many panes, and stops once they have so many entries.
_STEP_PANES, _STEP_ENTRIES = 128, 30_000
# So many states are cached at least. Small ones are cached up to the second number, while they
# have no more entries in all than the third.
_FEWEST_CACHED, _MOST_CACHED, _ENTRIES_CACHED = 3, 16, 1_000_000


class State(NamedTuple):
    """Each subscriber's latest event before some pane, once the `pending` panes are applied."""

    latest: LatestBySubscriber
    pending: set[int]


class LatestStates:
    """Gives each subscriber's latest event in the panes before a given one, the state's `end`.

    Applying a pane again is harmless. A pane that changes therefore does not spoil the states that
    rest on it: it only becomes pending in them.

    Attributes
    ----------
    sample_size
        How many subscribers a state holds at most.
    pinned
        The ends of the states that stay cached, however long ago they were used.
    """

    def __init__(self, panes: Panes) -> None:
        self._panes = panes
        self.sample_size = entries_kept(slots_of(panes.metric.size))
        self.pinned: Collection[int] = ()
        # By end, with the most recently used last.
        self._states: dict[int, State] = {}
        self._sorted_panes: tuple[int, list[int]] = -1, []

    def before(self, end: int) -> LatestBySubscriber:
        """Return the state with this end, however much work that takes."""
        while not self.prepare([end]):
            pass
        return self._states[end].latest

    def prepare(self, ends: Collection[int]) -> bool:
        """Do a little work on the states with these ends, and return whether all are complete."""
        complete = all(map(self._step, sorted(ends)))
        self._evict(ends)
        return complete

    def cached(self, end: int) -> State | None:
        return self._states.get(end)

    def put(self, end: int, state: State) -> None:
        self._states.pop(end, None)
        self._states[end] = state

    def panes(self) -> list[int]:
        """Return the numbers of all panes, in order."""
        if self._sorted_panes[0] != self._panes.generation:
            self._sorted_panes = self._panes.generation, sorted(self._panes.readable)
        return self._sorted_panes[1]

    def note_change(self, pane: int) -> None:
        """Take note that a pane is about to change. `ALWAYS` means that every pane is."""
        if pane == ALWAYS:
            self._states = {}
        for end, state in self._states.items():
            if pane < end:
                state.pending.add(pane)

    def note_folded(self, gone: Collection[int], origin: int) -> None:
        """Take note that these panes are deleted, and that their events are now in the `origin`."""
        last = max(gone)
        self._states = {end: state for end, state in self._states.items() if end > last}
        for state in self._states.values():
            if not state.pending.isdisjoint(gone):
                state.pending.add(origin)

    def _step(self, end: int) -> bool:
        """Apply a few panes that the state with this end lacks. Return whether none remain."""
        state = self._start_for(end)
        readable = self._panes.readable
        pending = sorted(pane for pane in state.pending if pane in readable)
        applied: list[int] = []
        entries = 0
        for pane in pending[:_STEP_PANES]:
            applied.append(pane)
            entries += self._entries_in(pane)
            if entries >= _STEP_ENTRIES:
                break
        latest = state.latest.after(self._read(applied), self.sample_size)
        self.put(end, State(latest, set(pending[len(applied) :])))
        return len(applied) == len(pending)

    def _entries_in(self, pane: int) -> int:
        store = self._panes.store
        if store.is_evicted(pane):
            return store.catalog[pane].stored_size // 2
        return int(store.get(pane).stored_size()) // 2

    def _read(self, panes: list[int]) -> list[PaneCounts]:
        """Return the samples of these panes. Those on disk come as one, which is far quicker."""
        store = self._panes.store
        samples = [store.get(pane) for pane in panes if not store.is_evicted(pane)]
        if evicted := list(filter(store.is_evicted, panes)):
            samples.append(store.stacked(evicted, None)[0])
        return samples

    def _start_for(self, end: int) -> State:
        """Return the cached state that is nearest this end, with what it lacks as pending."""
        panes = self.panes()
        stop = bisect_left(panes, end)
        usable = {ALWAYS: State(LatestBySubscriber.nobody(), set())}
        usable |= {known: state for known, state in self._states.items() if known <= end}
        start = min(
            usable, key=lambda known: len(usable[known].pending) - bisect_left(panes, known)
        )
        latest, pending = usable[start]
        return State(latest, pending.union(panes[bisect_left(panes, start) : stop]))

    def _evict(self, in_use: Collection[int]) -> None:
        spare = [end for end in self._states if end not in self.pinned]
        largest = max((len(self._states[end].latest.entries.keys) for end in spare), default=0)
        room = min(max(_ENTRIES_CACHED // max(largest, 1), _FEWEST_CACHED), _MOST_CACHED)
        for end in spare[:-room]:
            if end not in in_use:
                del self._states[end]
