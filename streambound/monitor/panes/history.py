"""The panes of an engine with a shelf: which are at hand, how full they are, and which are lost."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

from streambound.errors import SnapshotError
from streambound.metric import Metric, is_carried
from streambound.monitor.digest import Digest
from streambound.monitor.panes.disk import retry_on_damage
from streambound.monitor.panes.samples import Panes
from streambound.monitor.windowing.timeline import WINDOWS_KEPT, Timeline
from streambound.windows import Window, duration_text, to_datetime


class History:
    def __init__(self, panes: Panes, timeline: Timeline | None) -> None:
        self._panes, self._timeline = panes, timeline

    def first_pane_in_use(self) -> int:
        """The first pane of the oldest window that is still open."""
        return self._timeline.closed - self._timeline.grid.span + 1 if self._timeline else 0

    def most_keys(self) -> int:
        """The most keys in any open pane, which `max_keys` limits where there is a shelf."""
        return self._panes.most_keys(self._timeline.closed - 1 if self._timeline else 0)

    def retention(self) -> str | None:
        """How long closed windows are kept, whether that was declared or not."""
        if self._panes.metric.retention or not (timeline := self._timeline):
            return self._panes.metric.retention
        return duration_text(timeline.panes_kept * timeline.grid.pane_length)

    def check_some_stored(self) -> None:
        if self._panes.shelf:
            self._panes.shelf.check_some(self._panes.is_evicted)

    def damaged(self) -> list[Window]:
        """The stretches of time, within the retention, whose stored events were found damaged."""
        if not (self._panes.shelf and (timeline := self._timeline)):
            return []
        start = timeline.grid.start
        first = timeline.origin if is_carried(self._panes.metric) else timeline.kept_from
        panes = sorted(pane for pane in self._panes.shelf.damaged if pane >= first)
        return [Window(to_datetime(start(p)), to_datetime(start(p + 1)), True) for p in panes]

    def without_shelf(self, stored_keys: int) -> Metric:
        """A declaration under which a monitor keeps all that the shelf has."""
        keys, changes = stored_keys + self._panes.keys_held(), dict[str, Any]()
        if keys > self._panes.metric.max_keys:
            changes["max_keys"] = self._panes.metric.max_keys * (len(self._panes.held) + 1)
        timeline = self._timeline
        held = self._panes.held - {timeline and timeline.origin}
        if timeline and held and timeline.closed - min(held) > WINDOWS_KEPT * timeline.grid.step:
            changes["retention"] = self.retention()
        return self._panes.metric.replace(**changes) if changes else self._panes.metric

    def lose(self, pane: int) -> None:
        if self._timeline is None:
            raise SnapshotError("its stored counts are damaged; restore a backup")
        self._timeline.lose(pane)
        self._panes.touch()

    def at_hand(self, digest: Digest) -> Digest:
        """Have the digest's panes in memory. The events of one that is found damaged are late."""
        if not (self._panes.shelf and self._timeline):
            return digest
        panes = [part.pane for part in digest.parts]
        if digest.enrols:
            panes = [pane for pane in self._panes.stored if pane >= self._timeline.closed]
        retry_on_damage(lambda: self._panes.fetch(panes))
        damaged = () if digest.enrols else self._panes.shelf.damaged
        return digest.without(lambda part: part.pane in damaged) if damaged else digest

    def within_key_limit(self, digest: Digest) -> Digest:
        rooms = [(part, self._panes.room_for(part)) for part in digest.parts]
        parts = [part if room is None else part.only(room) for part, room in rooms]
        if not (skipped := digest.events - sum(part.events for part in parts)):
            return digest
        tally = digest.tally + Counter(invalid=skipped, over_limit=skipped)
        return replace(digest, parts=[part for part in parts if part.events], tally=tally)
