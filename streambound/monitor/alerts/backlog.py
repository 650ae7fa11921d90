"""Hands the detector rules every counted event once: with its pane, or else as a late one.

    on time  ->  its pane  --- closes -->  queue  -->  the rules weigh a few thousand rows at a time
    late     ->  `_late`   --- with the next pane that closes, or once an upload pauses --^

One pane with its late events is a round. The rules look for alarms at the end of each.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from streambound.bounds.arrays import Sample
from streambound.monitor.alerts.detector_rule import DetectorRule, Evidence
from streambound.monitor.alerts.rule_state import WHOLE
from streambound.monitor.alerts.thresholds import LONGEST_WAIT, Watched
from streambound.monitor.digest import Part
from streambound.monitor.windowing.timeline import lateness_of
from streambound.sampling.events import Cells
from streambound.state.keyed import KeyedSamples, SampleFactory

_NUMBERS_AT_ONCE, _PANES_AT_ONCE = 1 << 17, 64
# Past so many rows of a key and a pane, late events wait no longer. Past four times that, a
# backfill's are passed over, since they could page nobody.
_MOST_ROWS = 250_000
# Late events that are this many times those of the last pane are an upload, and not stragglers.
_UPLOAD = 3


class _Piece(NamedTuple):
    """Events of one pane, of which the rows before `start` have been weighed.

    `is_shared` says that `counts` are the pane's own, and no copy.
    """

    pane: int
    counts: KeyedSamples[Any]
    on_time: bool
    start: int = 0
    is_shared: bool = False


class Backlog:
    """The events that the detector rules have yet to weigh, apart from those of open panes.

    Attributes
    ----------
    cursor
        The first pane that has not been queued. Events of any earlier one are late.
    """

    def __init__(self, watched: Watched) -> None:
        self._watched = watched
        self._panes, _, self._timeline = watched
        self._factory = SampleFactory(self._panes.factory.support, None)
        self.cursor = watched.first_pane()
        self._late: dict[int, KeyedSamples[Any]] = {}
        self._late_events = self._late_rows = self._last_on_time = 0
        self._first_came = self._last_came = 0
        self._queue: deque[_Piece] = deque()
        self._is_in_round = False
        # The time that the present round brings the rules to, if it has a pane that was on time.
        self._round_end: int | None = None
        # The closed panes that are next, newest first. Listing them anew for each would be slow.
        self._next: list[int] = []
        self._listed: object = None

    @property
    def events(self) -> int:
        """How many events are waiting."""
        return self._late_events + sum(
            self._events_in(each.counts, each.start) for each in self._queue
        )

    @property
    def weighed_until(self) -> int:
        """The first pane whose on-time events have not all been weighed."""
        return min([self.cursor, *(piece.pane for piece in self._queue if piece.on_time)])

    def add(self, part: Part, now: int, *, is_backfill: bool) -> None:
        """Keep counted events that came after their pane was queued."""
        if (
            is_backfill
            and self._late_rows + sum(len(each.counts) for each in self._queue) > 4 * _MOST_ROWS
        ):
            return
        if not self._late:
            self._first_came = now
        if part.pane not in self._late:
            self._late[part.pane] = self._factory.blank(b"")
        counts = self._late[part.pane]
        before = len(counts)
        counts.add(part.keys, part.batch)
        self._late_rows += len(counts) - before
        self._late_events += part.events
        self._last_came = now

    def work(self, rules: Sequence[DetectorRule], first_open: float, now: int) -> bool:
        """Do a little of the work that is due, and return whether there was any."""
        if not self._is_in_round and not self._begin_round(first_open, now):
            return False
        if self._queue:
            evidence = self._take()
            for rule in rules:
                rule.weigh(evidence, now)
        elif not any([rule.check(now) for rule in rules]):  # noqa: C419 (every rule must check)
            self._is_in_round = False
            for rule in rules:
                if self._round_end is not None:
                    rule.forget_quiet_keys(self._round_end)
                    rule.too_late.fade()
        return True

    def pause(self) -> None:
        """Copy the rest of a pane that is being weighed, as events may be added to it meanwhile."""
        for at, piece in enumerate(self._queue):
            if piece.is_shared:
                self._queue[at] = _Piece(piece.pane, self._copy(piece), on_time=True)

    def restart(self, pane: int) -> None:
        """Go back to a pane that is open again. Its events will come with it."""
        self.cursor, self._listed = min(self.cursor, pane), None
        self._queue = deque(piece for piece in self._queue if piece.pane < pane)
        self._set_late({own: counts for own, counts in self._late.items() if own < pane})

    def recode(self) -> None:
        """Follow a declaration that has more values."""
        old, new = self._factory, SampleFactory(self._panes.factory.support, None)
        if old.recoding_to(new):
            self._late = {
                pane: new.recoded(counts, old, b"") for pane, counts in self._late.items()
            }
            self._queue = deque(
                p._replace(counts=new.recoded(p.counts, old, b"")) for p in self._queue
            )
        self._factory = new

    def dump(self) -> dict[str, Any]:
        return {
            "cursor": self.cursor,
            "late": [{"pane": pane, **counts.dump()} for pane, counts in self._late.items()],
            "queue": [[p.pane, p.counts.dump(), p.on_time, p.start] for p in self._queue],
            "came": [self._first_came, self._last_came],
            "last_on_time": self._last_on_time,
            "is_in_round": self._is_in_round,
        }

    def load(self, stored: dict[str, Any]) -> None:
        def loaded(dump: dict[str, Any]) -> KeyedSamples[Any]:
            counts = self._factory.blank(b"")
            counts.load(dump)
            return counts

        self.cursor = int(stored["cursor"])
        self._set_late({int(each["pane"]): loaded(each) for each in stored["late"]})
        self._queue = deque(
            _Piece(int(pane), loaded(dump), bool(on_time), int(start))
            for pane, dump, on_time, start in stored["queue"]
        )
        self._first_came, self._last_came = map(int, stored["came"])
        self._last_on_time, self._is_in_round = (
            int(stored["last_on_time"]),
            bool(stored["is_in_round"]),
        )

    def _begin_round(self, first_open: float, now: int) -> bool:
        """Queue the next pane that has closed, and the late events if they are due."""
        pane = self._next_pane(first_open)
        on_time, self._round_end = [], None
        if pane is not None:
            counts = cast(Any, self._panes.pane(pane))
            self._next.pop()
            on_time = [_Piece(pane, counts, on_time=True, is_shared=True)]
            self._last_on_time = self._events_in(counts, 0)
            self.cursor, self._round_end = pane + 1, self._timeline.grid.start(pane + 1)
        elif self._timeline.live:
            self.cursor = max(self.cursor, int(first_open))
        is_upload = self._late_events > _UPLOAD * self._last_on_time
        if not on_time and not (self._late and self._is_due(now, is_upload=is_upload)):
            return False
        late = [_Piece(*each, on_time=False) for each in sorted(self._late.items())]
        # An upload comes first, so that each of its panes is still new to its keys.
        self._queue += [*late, *on_time] if is_upload else [*on_time, *late]
        if late and self._round_end is None:
            self._round_end = self._timeline.grid.start(late[-1].pane + 1)
        self._set_late({})
        self._is_in_round = True
        return True

    def _is_due(self, now: int, *, is_upload: bool) -> bool:
        """Return whether the late events should be weighed, though no pane has closed."""
        waited, length = now - self._first_came, self._timeline.grid.pane_length
        if self._late_rows > _MOST_ROWS or waited < 0:
            return True
        if is_upload and (self._watched.has_paused(self._last_came, now) or waited >= LONGEST_WAIT):
            return True
        return waited > length + lateness_of(self._panes.metric)

    def _next_pane(self, first_open: float) -> int | None:
        readable = self._panes.readable
        if self._listed != (self._panes.generation, first_open):
            self._next = sorted(
                (p for p in readable if self.cursor <= p < first_open), reverse=True
            )
            self._listed = self._panes.generation, first_open
        return self._next[-1] if self._next else None

    def _take(self) -> Evidence:
        """Take rows from the front of the queue: of one on-time pane, or of several late ones."""
        queue, metric = self._queue, self._panes.metric
        on_time = queue[0].on_time
        room = max(_NUMBERS_AT_ONCE // (self._factory.support.read_size + 24), 1)
        keys: list[Any] = []
        panes: list[int] = []
        samples, lengths = [], []
        while (
            queue
            and queue[0].on_time == on_time
            and len(keys) < room
            and len(panes) < _PANES_AT_ONCE
        ):
            piece = queue.popleft()
            stop = min(len(piece.counts), piece.start + room - len(keys))
            if stop < len(piece.counts):
                queue.appendleft(piece._replace(start=stop))
            samples.append(piece.counts.sample(np.arange(piece.start, stop), "process"))
            keys += (
                piece.counts.index.keys[piece.start : stop]
                if metric.key
                else [WHOLE] * (stop - piece.start)
            )
            panes.append(piece.pane)
            lengths.append(stop - piece.start)
        ends = [self._timeline.grid.start(pane + 1) for pane in panes]
        sample = samples[0] if len(samples) == 1 else Sample.concatenated(samples)
        return Evidence(keys, np.repeat(panes, lengths), np.repeat(ends, lengths), sample, on_time)

    def _copy(self, piece: _Piece) -> KeyedSamples[Any]:
        copy, rows = self._factory.blank(b""), np.arange(piece.start, len(piece.counts))
        if self._panes.metric.size == "exact":
            copy.merge(piece.counts, rows)
            return copy
        for part in np.array_split(
            rows, -(-len(rows) * len(self._factory.support) // _NUMBERS_AT_ONCE)
        ):
            if len(part):
                counts = piece.counts.sample(part, "process").counts
                keys = [piece.counts.index.keys[row] for row in part.tolist()]
                codes, categories = counts.nonzero()
                copy.add(keys, Cells(codes, categories, counts[codes, categories]))
        return copy

    def _set_late(self, late: dict[int, KeyedSamples[Any]]) -> None:
        self._late = late
        self._late_rows = sum(map(len, late.values()))
        self._late_events = sum(self._events_in(counts, 0) for counts in late.values())

    def _events_in(self, counts: KeyedSamples[Any], start: int) -> int:
        metric = self._panes.metric
        copies = len(metric.key) + 1 if metric.rollup else 1
        return int(counts.seen(np.arange(start, len(counts))).sum()) // copies
