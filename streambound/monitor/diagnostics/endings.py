"""Noticing endings that do not count as their author meant: undone, tied, ahead or absent."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from streambound.conditions import COMPARISONS
from streambound.errors import setting, show
from streambound.metric import Metric, conditions_of, grid_of
from streambound.monitor.digest.findings import UNKNOWN_KIND, EventLog, Findings
from streambound.monitor.panes.roster import Samples
from streambound.monitor.windowing.coverage import Coverage
from streambound.monitor.windowing.edges import complete_until
from streambound.sampling.entries import run_starts
from streambound.text.formatting import counted
from streambound.windows import EARLIEST, LATEST, parse_duration, rfc3339, to_datetime

_MOST_EVENTS, _MOST_KINDS, _KINDS_NAMED = 100_000, 1000, 6
_ALL = int(np.iinfo(np.uint64).max)

NOBODY_LEAVES = (
    "Nobody ever leaves. If each row has its own end, or a date that it is paid until, name that "
    f"column with {setting('until')}. In a log, say who leaves with {setting('ends')} or "
    f"{setting('lapse')}."
)


def first_rows_end(whose: str, metric: Metric) -> list[str]:
    """Say that so many subscribers or subscriptions have an ending with nothing before it."""
    where, ends = conditions_of(metric)
    if any(each.column not in (metric.time, ends and ends.column) for each in where):
        return []  # An ending that is blank there is kept, though the rows before it are not.
    period = (
        f" If each row is a whole subscription, name its end with {setting('until')} in place of "
        f"{setting('ends')}."
    )
    period = "" if metric.until else period
    return [
        f"The first row is already an ending for {whose}, so that leaving is not counted.{period} "
        "If the log begins after they subscribed, export it from their start."
    ]


class Endings:
    """Keeps every event of the subscribers with the smallest hashes, and judges all from those."""

    def __init__(self) -> None:
        self._logs: list[EventLog] = []
        self._held, self._ceiling = 0, _ALL
        self._kinds: dict[str | None, int] = {}
        self._newest_other = EARLIEST
        self._latest_endings = np.zeros(0, np.int64)
        self._has_endings = False

    def resume(self, panes: Iterable[Samples], ended: float) -> None:
        """Take in stored panes, in which a cancellation has the value `ended`."""
        for pane in panes:
            entries = pane.sampler.entries(np.arange(len(pane)))
            kinds = np.full(len(entries.hashes), UNKNOWN_KIND)
            self._add(EventLog(entries.hashes, entries.orders, entries.figures == ended, kinds))

    def observe(self, findings: Findings) -> None:
        if (log := findings.log) is None:
            return
        for name in findings.kinds[: _MOST_KINDS - len(self._kinds)]:
            self._kinds.setdefault(name, len(self._kinds))
        own = [self._kinds.get(name, UNKNOWN_KIND) for name in findings.kinds]
        # The last item keeps an unknown kind unknown.
        self._add(log._replace(kinds=np.array([*own, UNKNOWN_KIND], np.int64)[log.kinds]))

    def merge(self, other: Endings) -> None:
        """Take in the events of other subscribers."""
        self._ceiling = min(self._ceiling, other._ceiling)
        if other._logs:
            self._logs = [log.pick(log.hashes <= np.uint64(self._ceiling)) for log in self._logs]
            self.observe(Findings(log=other._whole_log(), kinds=tuple(other._kinds)))

    def of_leaving(self, metric: Metric) -> list[str]:
        """Notice a table of periods that is read as a log. Every event must have been observed."""
        if not (metric.ends or metric.lapse):
            return [NOBODY_LEAVES]
        if not self._logs or not len((log := self._in_order()).hashes):
            return []
        firsts = run_starts(log.hashes)
        begins = np.minimum.reduceat(np.where(log.ended, LATEST, log.times), firsts)
        found = []
        if early := int(np.count_nonzero(begins > log.times[firsts])):
            found += first_rows_end(self._about(early, "subscriber"), metric)
        # Where only some subscribers are kept, one of the others may have left.
        is_known = self._ceiling == _ALL or not (self._has_endings or metric.lapse)
        if is_known and not _anyone_leaves(log, metric):
            found.append(NOBODY_LEAVES)
        return found

    def notices(self, metric: Metric) -> list[str]:
        if not (self._logs and metric.ends):
            return []
        log = self._in_order()
        return [*self._of_returns(log, metric), *self._of_ties(log)]

    def _in_order(self) -> EventLog:
        log = self._whole_log()
        return log.pick(np.lexsort((~log.ended, log.times, log.hashes)))

    def _add(self, log: EventLog) -> None:
        self._has_endings |= bool(log.ended.any())
        self._newest_other = int(log.times[~log.ended].max(initial=self._newest_other))
        endings = np.concatenate([self._latest_endings, log.times[log.ended]])
        self._latest_endings = endings[endings > self._newest_other][-_MOST_EVENTS:]
        self._logs.append(log := log.pick(log.hashes <= np.uint64(self._ceiling)))
        self._held += len(log.hashes)
        if self._held > 2 * _MOST_EVENTS:
            log = self._whole_log()
            cut = int(np.partition(log.hashes, _MOST_EVENTS)[_MOST_EVENTS])
            self._ceiling = max(cut - 1, 0)
            self._logs = [log.pick(log.hashes < np.uint64(cut))]
            self._held = len(self._logs[0].hashes)
        elif len(self._logs) > 1000:
            self._whole_log()

    def _whole_log(self) -> EventLog:
        self._logs = [EventLog._make(map(np.concatenate, zip(*self._logs, strict=True)))]
        return self._logs[0]

    def _of_returns(self, log: EventLog, metric: Metric) -> list[str]:
        """Name the kinds of event that came next after an ending, and so undid it."""
        where, ends = conditions_of(metric)
        assert ends
        chosen = any((each.column, each.sign) == (ends.column, "=") for each in where)
        if chosen or ends.sign in COMPARISONS or ends.column in (metric.value, *metric.key):
            return []
        follows = np.diff(log.hashes, prepend=log.hashes[:1]) == 0
        follows[:1] = False
        returns = follows & np.roll(log.ended, 1) & (log.times > np.roll(log.times, 1))
        events, firsts, undoing = (self._by_kind(log, rows) for rows in (True, ~follows, returns))
        # A kind that mostly opens a subscriber's history is a signing up, and a true return.
        undoing[2 * firsts > events] = 0
        if np.count_nonzero(events) < 2 or not undoing.any():
            return []
        names = list(self._kinds)
        ranked = [at for at in np.argsort(-undoing, kind="stable").tolist() if undoing[at]]
        shown = [(names[at] or "", int(undoing[at])) for at in ranked[:_KINDS_NAMED]]
        kinds = ", ".join(f"{self._estimate(count):,} by {show(name)}" for name, count in shown)
        leave_out = f"{ends.column}!={','.join(_quoted(name) for name, _ in shown)}"
        return [
            f"Any event after an ending makes a subscriber current again. That undid "
            f"{self._about(int(undoing.sum()), 'ending')}: {kinds}. Leave out the kinds that are "
            f"no return, as in {setting('where')} {show(leave_out, 300)}, or list those that count."
        ]

    def _by_kind(self, log: EventLog, rows: NDArray[np.bool_] | bool) -> NDArray[np.int64]:
        known = rows & ~log.ended & (log.kinds != UNKNOWN_KIND)
        return np.bincount(log.kinds[known], minlength=len(self._kinds))

    def _of_ties(self, log: EventLog) -> list[str]:
        """Count the endings that lose to another event at the same time, and are not repeated."""
        if not len(log.hashes):
            return []
        moments = run_starts(log.hashes, log.times)
        has_ending = np.logical_or.reduceat(log.ended, moments)
        only_endings = np.logical_and.reduceat(log.ended, moments)
        hashes = log.hashes[moments]
        ends_next = np.append((hashes[1:] == hashes[:-1]) & only_endings[1:], False)
        if not (lost := int((has_ending & ~only_endings & ~ends_next).sum())):
            return []
        return [
            f"An ending does not count where the subscriber has another event at the very same "
            f"time, as on a change of plan. That removed {self._about(lost, 'ending')}. If those "
            "subscribers did leave, give the events their time of day, or date each ending a "
            "second later."
        ]

    def of_later_dates(self, metric: Metric, coverage: Coverage) -> list[str]:
        """Count the endings in windows that no other event, and no declared period, reaches."""
        if not (grid := grid_of(metric)) or self._newest_other == EARLIEST:
            return []
        last_pane, ahead = grid.pane(self._newest_other), self._latest_endings
        ahead = ahead[grid.panes(ahead) > last_pane]
        if not len(ahead) or coverage.is_declared(grid.pane(int(ahead.max()))):
            return []
        times = self._newest_other, ahead.max(), grid.start(last_pane + 1)
        last, latest, end = (rfc3339(to_datetime(int(time))) for time in times)
        effect = "everyone seems to lapse in them" if metric.lapse else "they may lack most endings"
        return [
            f"Other events end at {last}, but the windows from {end} on have "
            f"{counted(len(ahead), 'ending')} dated up to {latest}. If those were set in advance, "
            f"{effect}: leave them out with {setting('where')} '{metric.time}<{end}'. If the input "
            "is complete, give its period."
        ]

    def _estimate(self, count: int) -> int:
        return round(count * _ALL / max(self._ceiling, 1))

    def _about(self, count: int, noun: str) -> str:
        exact = counted(self._estimate(count), noun)
        return exact if self._ceiling == _ALL else f"about {exact}"


def _anyone_leaves(log: EventLog, metric: Metric) -> bool:
    """Return whether anyone in a sorted log is current, and later is not."""
    # Only the last event at each time counts.
    log = log.pick(np.append(run_starts(log.hashes, log.times)[1:], len(log.hashes)) - 1)
    goes_on = np.append(log.hashes[1:] == log.hashes[:-1], False)
    leaves = goes_on & np.roll(log.ended, -1)
    if metric.lapse:
        end = complete_until(int(log.times.max()), metric.timezone)
        leaves |= np.where(goes_on, np.roll(log.times, -1), end) - log.times > parse_duration(
            metric.lapse
        )
    return bool((leaves & ~log.ended).any())


def _quoted(kind: str) -> str:
    """A text as a condition's list must have it."""
    return '"' + kind.replace('"', '""') + '"' if "," in kind or '"' in kind else kind
