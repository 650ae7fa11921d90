"""Decides which rows a running command shows, and when.

A window is shown when it closes. All other rows are shown when the caller asks for them.
"""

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
from streambound.monitor.read.reading import Computed
from streambound.query import Options
from streambound.results.columnar import ColumnarRows, columnar_rows, rows_of
from streambound.results.rows import Row, RowBlock
from streambound.results.sampling_cost import SamplingCost
from streambound.text.statements import Statement, stated
from streambound.windows import Window

_OF_SEVERAL_METHODS = "That holds for each method alone, and not for the narrowest of several."


@dataclass
class Report:
    """One result under one or more methods, with the text that goes with it.

    `statements` give the guarantee, and `notes` are warnings. `simultaneous` says whether the
    guarantee is for all rows at once. `bin_notes` say where bins make up most of a width.
    """

    blocks: list[RowBlock] = field(default_factory=list)
    costs: list[SamplingCost] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    simultaneous: bool = False
    bin_notes: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[Row]:
        return rows_of(self.tables())

    def tables(self) -> Iterator[ColumnarRows]:
        return columnar_rows(self.blocks)

    def add(self, other: Report) -> None:
        """Append another report's rows and what they cost, but not its other text."""
        self.blocks += other.blocks
        self.costs += other.costs
        self.bin_notes += other.bin_notes


class Output(Protocol):
    """Where a `Reporter` sends what it has to show."""

    def show(self, report: Report, *, last: bool) -> None: ...

    def show_tally(self, tally: Tally) -> None: ...

    def note(self, text: str) -> None: ...


class Reporter:
    """Reads an engine's rows and sends them to an `Output`, for the command line and Kafka.

    `reads` has the options of one read for each method. A `save` that is passed to a method is
    called after the rows are computed and before they are shown, so whatever was shown is stored.

    Under a simultaneous guarantee the number of windows is not known in advance. Each window that
    closes therefore gets a shrinking share of delta, and the other rows get what is left.

    Attributes
    ----------
    tally
        The counts of this run's events, by what became of them. The caller may add to it.
    announced
        The windows that were shown when they closed. `show_rest` leaves them out.
    """

    def __init__(
        self,
        engine: Engine,
        reads: Sequence[Options],
        output: Output,
        simultaneous: bool | None = None,
    ) -> None:
        self._engine = engine
        self._reads = reads
        self._output = output
        self._simultaneous = engine.metric.simultaneous if simultaneous is None else simultaneous
        # Try the reads now, so that bad options fail before any input is consumed.
        self._statements(None)
        self.tally: Counter[str] = Counter()
        self.announced: set[Window] = set()
        self._closed: dict[Window, Report] = {}
        self._noted: set[str] = set()
        self._windows_spent = 0
        for notice in declaration_warnings(engine.metric):
            output.note(notice)
        engine.alerts.listeners.append(self._note_alert)

    def count(self, digest: Digest) -> None:
        """Add a prepared batch to the engine, and to this run's tally."""
        self.tally.update(self._engine.add(digest))
        for note in self._unseen_notes(digest.notes):
            self._output.note(note)

    def keep(self, closed: Iterable[Window]) -> None:
        """Read windows that have just closed, and keep their rows until they are shown.

        Retention may have dropped these windows from the engine by then.
        """
        for window in closed:
            share = 1.0
            if self._simultaneous:
                share = share_of_window(self._windows_spent)
                self._windows_spent += 1
            self._closed[window] = self._read(window, share)

    def show_closed(self, save: Callable[[], object]) -> None:
        """Show the windows that `keep` has read."""
        save()
        report = Report(
            notes=self._unseen_notes(
                [*self._engine.read_warnings(), *self._engine.alerts.warnings()],
                ignore_numbers=True,
            )
        )
        self._show(report, list(self._closed), list(self._closed), last=False)
        self.announced = {*self.announced.intersection(self._engine.windows()), *self._closed}
        self._closed.clear()

    def show_rest(self, save: Callable[[], object] | None, *, last: bool = False) -> Report:
        """Show every row that was not yet shown as part of a closed window, and return the report.

        `last` says that the input has ended.
        """
        kept = self._engine.windows() if self._closed or self.announced else []
        expired = self._closed.keys() - kept
        rest = [w for w in kept if w not in self.announced] if self.announced else None
        share = unspent(self._windows_spent) if self.announced or expired else 1.0
        report = self._read(rest, share)
        if last and not (report.blocks or expired or self.announced):
            report.notes.append(self._engine.policy.why_empty)
        warnings = self._engine.read_warnings(finite=last) + self._engine.alerts.warnings()
        report.notes += warnings if last else self._unseen_notes(warnings, ignore_numbers=True)
        if save:
            save()
        self._show(report, expired, rest, last=last)
        self._closed.clear()
        if not self.announced:
            self._windows_spent = 0
        return report

    def show_tally(self) -> None:
        """Show this run's tally, with the counts that only the engine's whole state can give."""
        overall = self._engine.tally()
        per_batch = self._engine.quick_tally().keys() - {"withheld"}
        of_state = {name: overall[name] for name in overall.keys() - per_batch}
        self._output.show_tally({**self.tally, **of_state})

    def _note_alert(self, change: Change, rule: AlertRule) -> None:
        state = "firing" if change.firing else "resolved"
        if change.backfill:
            state += " (backfill)"
        self._output.note(f"alert {state}: {messages.line(change, rule, self._engine.metric)}")

    def _unseen_notes(self, notes: Iterable[str], *, ignore_numbers: bool = False) -> list[str]:
        """Return the notes that were not shown before, and remember them as shown.

        With `ignore_numbers`, notes that differ only in their numbers count as the same.
        """
        kinds = {re.sub(r"[\d,]", "", n) if ignore_numbers else n: n for n in notes}
        new = [note for kind, note in kinds.items() if kind not in self._noted]
        self._noted.update(kinds)
        return new

    def _read(self, windows: WindowChoice, share: float) -> Report:
        """Read these windows under each method, with `share` of its delta."""
        report = Report()
        for read in self._reads:
            delta = (read.get("delta") or self._engine.metric.delta) * share
            reading = self._engine.read({**read, "delta": delta}, windows, self._simultaneous)
            computed: list[Computed] = []
            for by_window, as_computed in reading.in_runs():
                computed += as_computed if reading.asked.support.binned else []
                report.blocks += (reading.block(*found) for found in by_window)
                report.costs += (reading.sampling_cost(*found) for found in as_computed)
            report.bin_notes += reading.bin_notes(computed)
        return report

    def _statements(self, windows: list[Window] | None) -> list[Statement]:
        """Return the guarantee in words: one statement, or several where the methods differ."""
        rows = "all rows" if windows is None else "this table and this run's earlier closed windows"
        if len(self._reads) > 1:
            rows = f"for each method, {rows}"
        methods: dict[Statement, list[str]] = {}
        for read in self._reads:
            statement = self._engine.read(read, windows, self._simultaneous).statement(rows)
            methods.setdefault(statement, []).append(str(read["method"]))
        caution = _OF_SEVERAL_METHODS if len(self._reads) > 1 else ""
        if len(methods) == 1:
            return [stated(full, *brief, caution) for full, brief in methods]
        named = ((", ".join(names), statement) for statement, names in methods.items())
        return [
            stated(f"{names}: {full}", f"{names}: {brief[0]}", *brief[1:], caution)
            for names, (full, brief) in named
        ]

    def _show(
        self, report: Report, closed: Iterable[Window], windows: list[Window] | None, *, last: bool
    ) -> None:
        """Show the report, with the kept rows of `closed` and the guarantee for `windows`."""
        for window in closed:
            report.add(self._closed[window])
        report.statements = self._statements(windows)
        report.simultaneous = self._simultaneous
        self._output.show(report, last=last)
        self.show_tally()
