"""What a running front shows, and when: windows as they close, and the rest on demand."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from streambound.bounds.endless import share_of_window, unspent
from streambound.metric.alert_rules import AlertRule
from streambound.monitor.alerts import messages
from streambound.monitor.alerts.rule_state import Change
from streambound.monitor.diagnostics.declaration import declaration_warnings
from streambound.monitor.digest import Digest
from streambound.monitor.engine import Engine, Tally
from streambound.monitor.panes.window_index import WindowChoice
from streambound.query import Options
from streambound.results.columnar import ColumnarRows, columnar_rows, rows_of
from streambound.results.rows import Row, RowBlock
from streambound.results.sampling_cost import SamplingCost
from streambound.windows import Window


@dataclass
class Report:
    """One table, under one or more methods, with what should be said of it."""

    blocks: list[RowBlock] = field(default_factory=list)
    costs: list[SamplingCost] = field(default_factory=list)
    sentences: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    simultaneous: bool = False

    def rows(self) -> Iterator[Row]:
        return rows_of(self.tables())

    def tables(self) -> Iterator[ColumnarRows]:
        return columnar_rows(self.blocks)

    def add(self, other: Report) -> None:
        self.blocks += other.blocks
        self.costs += other.costs


class Output(Protocol):
    def show(self, report: Report, *, last: bool) -> None: ...

    def show_tally(self, tally: Tally) -> None: ...

    def note(self, text: str) -> None: ...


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
        self, engine: Engine, reads: Sequence[Options], output: Output, together: bool | None = None
    ) -> None:
        self._engine, self._reads, self._output = engine, reads, output
        self._together = engine.metric.simultaneous if together is None else together
        # What could fail at printing fails now, before any input is used up.
        self._sentences(None)
        self.tally: Counter[str] = Counter()
        self.announced: set[Window] = set()
        self._closed: dict[Window, Report] = {}
        self._noted: set[str] = set()
        self._windows_spent = 0
        for notice in declaration_warnings(engine.metric):
            output.note(notice)
        engine.alerts.listeners.append(self._tell)

    def count(self, digest: Digest) -> None:
        """Add a prepared batch to the engine, and to this run's tally."""
        self.tally.update(self._engine.add(digest))
        for note in self._new(digest.notes):
            self._output.note(note)

    def keep(self, closed: Iterable[Window]) -> None:
        """Read windows that have closed, as they may be past retention by the next printing."""
        for window in closed:
            share = 1.0
            if self._together:
                share = share_of_window(self._windows_spent)
                self._windows_spent += 1
            self._closed[window] = self._read(window, share)

    def show_closed(self, save: Callable[[], object]) -> None:
        save()
        report = Report(notes=self._new(self._engine.read_warnings(), whatever_the_counts=True))
        self._show(report, list(self._closed), list(self._closed), last=False)
        self.announced = {*self.announced.intersection(self._engine.windows()), *self._closed}
        self._closed.clear()

    def show_rest(self, save: Callable[[], object] | None, *, last: bool = False) -> Report:
        kept = self._engine.windows() if self._closed or self.announced else []
        gone = self._closed.keys() - kept
        rest = [w for w in kept if w not in self.announced] if self.announced else None
        report = self._read(rest, unspent(self._windows_spent) if self.announced or gone else 1.0)
        if last and not (report.blocks or gone or self.announced):
            report.notes.append(self._engine.policy.why_empty)
        cautions = self._engine.read_warnings(finite=last)
        report.notes += cautions if last else self._new(cautions, whatever_the_counts=True)
        if save:
            save()
        self._show(report, gone, rest, last=last)
        self._closed.clear()
        if not self.announced:
            self._windows_spent = 0
        return report

    def show_tally(self) -> None:
        # The state's own figures are those that no batch's tally can give.
        overall, counters = self._engine.tally(), self._engine.quick_tally()
        own = overall.keys() - (counters.keys() - {"withheld"})
        self._output.show_tally({**self.tally, **{name: overall[name] for name in own}})

    def _tell(self, change: Change, rule: AlertRule) -> None:
        state = ("firing" if change.firing else "resolved") + " (backfill)" * change.backfill
        self._output.note(f"alert {state}: {messages.line(change, rule, self._engine.metric)}")

    def _new(self, notes: Iterable[str], *, whatever_the_counts: bool = False) -> list[str]:
        kinds = {re.sub(r"[\d,]", "", n) if whatever_the_counts else n: n for n in notes}
        new = [note for kind, note in kinds.items() if kind not in self._noted]
        self._noted.update(kinds)
        return new

    def _read(self, windows: WindowChoice, share: float) -> Report:
        report = Report()
        for read in self._reads:
            delta = (read.get("delta") or self._engine.metric.delta) * share
            reading = self._engine.read({**read, "delta": delta}, windows, self._together)
            for apart, together in reading.in_runs():
                report.blocks += (reading.block(*found) for found in apart)
                report.costs += (reading.sampling_cost(*found) for found in together)
        return report

    def _sentences(self, windows: list[Window] | None) -> list[str]:
        rows = "all rows" if windows is None else "this table and this run's earlier closed windows"
        rows = "for each method, " * (len(self._reads) > 1) + rows
        methods: dict[str, list[str]] = {}
        for read in self._reads:
            sentence = self._engine.read(read, windows, self._together).sentence(rows)
            methods.setdefault(sentence, []).append(str(read["method"]))
        if len(methods) == 1:
            return list(methods)
        return [f"{', '.join(names)}: {sentence}" for sentence, names in methods.items()]

    def _show(
        self, report: Report, closed: Iterable[Window], windows: list[Window] | None, *, last: bool
    ) -> None:
        for window in closed:
            report.add(self._closed[window])
        report.sentences, report.simultaneous = self._sentences(windows), self._together
        self._output.show(report, last=last)
        self.show_tally()
