"""Showing a monitor's results while it is fed: windows as they close, and the rest on demand."""

from __future__ import annotations

import math
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

import pyarrow as pa

from streambound.cli import results
from streambound.cli.output import TALLY_WORDS, report
from streambound.cli.terminal import note
from streambound.metric import Metric
from streambound.monitor import Monitor
from streambound.query import Options
from streambound.widening import Widening
from streambound.windows import Window

EPSILON_WARNING = (
    "each new run over the same data spends epsilon again; "
    "with --state, later reads are answered from this release and spend nothing"
)


def needs_saying(metric: Metric) -> bool:
    """Whether rows for programs, which have no sentence, would mislead without one."""
    return bool(metric.cap or metric.unit or metric.epsilon or metric.simultaneous)


def unspent(windows: int) -> float:
    """The share of delta that is left after so many windows of a stream with no end.

    >>> [round(unspent(windows), 2) for windows in (0, 1, 100, 10_000)]
    [1.0, 0.86, 0.3, 0.15]
    """
    return math.log(4) / math.log(windows + 4)


class Output(Protocol):
    shows_sentences: bool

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
        self._costs: dict[Window, list[Widening]] = {}
        self._windows_spent = 0
        self._said: dict[str, str] = {}
        self.sentences: list[str] = []

    def keep(self, closed: Iterable[Window]) -> None:
        """Read windows that have closed, as they may be past retention by the next printing."""
        for window in closed:
            share, self._costs[window] = 1.0, []
            if self._monitor.metric.simultaneous:
                share = unspent(self._windows_spent) - unspent(self._windows_spent + 1)
                self._windows_spent += 1
            self._closed[window] = results.collect(
                self._monitor, self._reads, self._costs[window], window=window, share=share
            )

    def show_closed(self, save: Callable[[], object]) -> None:
        save()
        costs = [cost for window in self._closed for cost in self._costs.pop(window)]
        self._show(results.in_order(list(self._closed.values())), list(self._closed), costs, False)
        self.announced = {*self.announced.intersection(self._monitor.windows()), *self._closed}
        self._closed.clear()

    def show_rest(self, save: Callable[[], object] | None, *, last: bool = False) -> pa.Table:
        monitor = self._monitor
        kept = monitor.windows() if self._closed or self.announced else []
        gone = self._closed.keys() - kept
        rest = [w for w in kept if w not in self.announced] if self.announced else None
        if not (self.announced or gone):
            self._windows_spent = 0
        costs = [cost for window in gone for cost in self._costs[window]]
        tables = [self._closed[window] for window in gone]
        share = unspent(self._windows_spent)
        tables.append(results.collect(monitor, self._reads, costs, window=rest, share=share))
        self._closed, self._costs = {}, {}
        table = results.in_order(tables)
        if save:
            save()
        self._show(table, rest, costs, last)
        if not self.announced:
            self._windows_spent = 0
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

    def _show(
        self, table: pa.Table, windows: list[Window] | None, costs: list[Widening], last: bool
    ) -> None:
        rows = "all rows" if windows is None else "this table and this run's earlier closed windows"
        self.sentences = results.guarantees(self._monitor, self._reads, window=windows, rows=rows)
        self._output.results(table, self.sentences, redraw=self._redraw)
        self.show_tally()
        cost = Widening.of(costs)
        # A run that goes on repeats itself only when the words change, or the factor doubles.
        asides = {str(math.frexp(cost.factor)[1]): text for text in cost.notes()}
        if len(table) and not self._output.shows_sentences and needs_saying(self._monitor.metric):
            asides |= {re.sub(r"[\d,]", "", text): text for text in self.sentences}
        redrawn = self._redraw and sys.stdout.isatty()
        for kind, text in asides.items():
            if redrawn or kind not in self._said or (last and text != self._said[kind]):
                self._said[kind] = text
                note(text)
