"""Showing a monitor's results while it is fed: windows as they close, and the rest on demand."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

import pyarrow as pa

from streambound.cli import results
from streambound.cli.output import TALLY_WORDS, report
from streambound.cli.terminal import note
from streambound.monitor import Monitor
from streambound.query import Options
from streambound.windows import Window

EPSILON_WARNING = (
    "each new run over the same data spends epsilon again; "
    "with --state, later reads are answered from this release and spend nothing"
)


class Output(Protocol):
    def results(self, table: pa.Table, guarantees: Sequence[str], *, redraw: bool) -> None: ...


class Reporter:
    """Each `save` is called once the rows are computed, and before they are shown.

    Attributes
    ----------
    tally
        What this run has left out, for the caller to add to.
    announced
        The windows that were shown as they closed, which `show_rest` passes over.
    """

    def __init__(
        self,
        monitor: Monitor,
        reads: Sequence[Options],
        output: Output,
        *,
        redraw: bool = False,
        words: Mapping[str, str] = TALLY_WORDS,
    ) -> None:
        # What could fail at printing fails now, before any input is used up.
        results.guarantees(monitor, reads)
        self._monitor, self._reads, self._output = monitor, reads, output
        self._redraw, self._words = redraw, words
        self.tally: Counter[str] = Counter()
        self.announced: set[Window] = set()
        self._reported: dict[str, int] = {}
        self._closed: dict[Window, pa.Table] = {}

    def keep(self, closed: Iterable[Window]) -> None:
        """Read windows that have closed, as they may be past retention by the next printing."""
        self._closed |= {w: results.collect(self._monitor, self._reads, window=w) for w in closed}

    def show_closed(self, save: Callable[[], object]) -> None:
        save()
        self._show(results.in_order(list(self._closed.values())))
        self.announced = {*self.announced.intersection(self._monitor.windows()), *self._closed}
        self._closed.clear()

    def show_rest(self, save: Callable[[], object] | None) -> pa.Table:
        monitor, reads = self._monitor, self._reads
        kept = monitor.windows() if self._closed or self.announced else []
        tables = [table for window, table in self._closed.items() if window not in kept]
        if self.announced:
            rest = [window for window in kept if window not in self.announced]
            tables += [results.collect(monitor, reads, window=window) for window in rest]
            tables.append(monitor.table(keys=[]))
        else:
            tables += [monitor.table(**read) for read in reads]
        self._closed.clear()
        table = results.in_order(tables)
        if save:
            save()
        self._show(table)
        return table

    def explain_if_empty(self, last: pa.Table) -> None:
        """Say why, if a run ends with no row in its last table and no window shown before."""
        if not len(last) and not self.announced:
            private = self._monitor.metric.epsilon is not None
            note("no results: nothing was released" if private else "no events were counted")

    def show_tally(self) -> None:
        monitor = self._monitor
        tally, overall = dict(self.tally), monitor.tally()
        totals = monitor.metric.aggregate in ("count", "sum")
        tally |= {
            name: overall[name] for name in ["withheld", *["capped"] * totals] if name in overall
        }
        tally.pop("events", None)
        if tally != self._reported or sys.stdout.isatty():
            report(tally, capped="sampled subscriber" if totals else "value", words=self._words)
        self._reported = tally

    def _show(self, table: pa.Table) -> None:
        sentences = results.guarantees(self._monitor, self._reads)
        self._output.results(table, sentences, redraw=self._redraw)
        self.show_tally()
