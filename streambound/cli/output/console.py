"""Shows a `Report`: its rows go to a printer or a topic, and its notes to standard error."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from streambound.bounds import METHODS
from streambound.cli.output.ranking import SELECTION_WARNING, Ranking
from streambound.cli.output.terminal import note
from streambound.metric import Metric, aggregate_of
from streambound.monitor import Report, policy_of
from streambound.results.columnar import ColumnarRows
from streambound.results.sampling_cost import SamplingCost
from streambound.text.formatting import counted
from streambound.text.statements import Statement, stated

TALLY_MESSAGES = {
    "missing": "skipped {} with a missing value, time or id",
    "invalid": "skipped {} with a value, time or key that is not allowed",
    "late": "left out {} that came late, after their window had closed",
    "amended": "counted {} into windows that had closed, which are given again as revisions",
    "future": "left out {} dated more than a day ahead",
}
_ONE_LOOK = stated("", "Each holds for one look. To watch them, use --method anytime --size exact.")


class Destination(Protocol):
    """Where rows go. `Printer` describes the members."""

    shows_sentences: bool
    is_flat: bool
    redraws: bool
    explains: bool

    def write(self, tables: Iterable[ColumnarRows], statements: Sequence[Statement]) -> None: ...

    def named(self, text: str) -> str: ...


class Console:
    """The command line's `Output`, through which a `Reporter` shows rows, notes and tallies.

    `repeats` says that the same rows are shown again and again, as they change.
    """

    def __init__(
        self,
        metric: Metric,
        destination: Destination,
        tally_messages: Mapping[str, str] = TALLY_MESSAGES,
        ranking: Ranking = Ranking(),  # noqa: B008 (frozen)
        *,
        repeats: bool = False,
    ) -> None:
        is_one_look = not (METHODS[metric.method].anytime or policy_of(metric).noisy)
        self._reminders = [_ONE_LOOK] if repeats and is_one_look else []
        self._metric = metric
        self._destination = destination
        self._tally_messages = tally_messages
        self._ranking = ranking
        aggregate = aggregate_of(metric)
        subscriber = "subscriber" if metric.size == "exact" else "sampled subscriber"
        total = f"{subscriber} total" if metric.window else subscriber
        self._capped_noun = total if aggregate and aggregate.totals else "value"
        # CSV and JSON have no place for the guarantee. The rows of these metrics would mislead
        # without it, so it goes to standard error.
        special = (
            metric.cap
            or metric.bins
            or metric.unit
            or metric.simultaneous
            or policy_of(metric).noisy
        )
        self._notes_guarantee = (
            special or destination.explains
        ) and not destination.shows_sentences
        self._last_remarks: dict[str, str] = {}
        self._last_tally: Mapping[str, int] = {}

    def show(self, report: Report, *, last: bool) -> None:
        """Write the report's rows, and then its notes. `last` marks the final report of a run."""
        if report.blocks:
            tables = self._ranking.apply(report.tables())
            if self._metric.rollup and self._destination.is_flat:
                tables = (table.with_level(self._metric.key) for table in tables)
            self._destination.write(tables, [*report.statements, *self._reminders])
        for kind, text in self._remarks(report).items():
            previous = self._last_remarks.get(kind)
            if self._destination.redraws or previous is None or (last and text != previous):
                self._last_remarks[kind] = text
                note(text)
        for text in report.notes:
            self.note(text)

    def _remarks(self, report: Report) -> dict[str, str]:
        """Return the remarks on a report, by kind. A long run shows each kind only once.

        A sentence whose counts alone have changed is of the same kind. The remark on the cost of
        sampling is of a new kind whenever the factor passes a power of two.
        """
        cost = SamplingCost.of(report.costs)
        _, power_of_two = math.frexp(cost.factor)
        remarks = {str(power_of_two): text for text in cost.notes()}
        if report.bin_notes:
            remarks["bins"] = report.bin_notes[0]
        if report.blocks and self._ranking.selects_by_estimate and not report.simultaneous:
            remarks["selection"] = SELECTION_WARNING
        if report.blocks and self._notes_guarantee:
            remarks |= {re.sub(r"[\d,]", "", text): text for text, _ in report.statements}
        return remarks

    def note(self, text: str) -> None:
        note(self._destination.named(text))

    def show_tally(self, tally: Mapping[str, int]) -> None:
        """Say how many events were skipped, late or capped, and how many keys were withheld.

        An unchanged tally is repeated only when standard output is a terminal.
        """
        tally = {name: count for name, count in tally.items() if name not in ("events", "filtered")}
        if tally == self._last_tally and not sys.stdout.isatty():
            return
        self._last_tally = tally
        for name, sentence in self._tally_messages.items():
            if tally.get(name):
                note(sentence.format(counted(tally[name], "event")))
        if tally.get("capped"):
            moved = counted(tally["capped"], self._capped_noun)
            self.note(
                f"capped {moved}, moved onto the nearest end: the mean is of the capped value"
            )
        if tally.get("withheld"):
            note(f"withheld {counted(tally['withheld'], 'key')} smaller than --min-size")
