"""A report's rows to where they are wanted, and what must be said of them to standard error."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Mapping

from streambound.cli.output.printer import Printer
from streambound.cli.output.ranking import SELECTION_WARNING, Ranking
from streambound.cli.output.terminal import note
from streambound.cli.output.topic import TopicOutput
from streambound.metric import Metric, aggregate_of
from streambound.monitor import Report, policy_of
from streambound.results.rows import Row
from streambound.results.sampling_cost import SamplingCost
from streambound.text.formatting import counted

TALLY_MESSAGES = {
    "missing": "skipped {} with a missing value, time or id",
    "invalid": "skipped {} with a value, time or key that is not allowed",
    "late": "left out {} that came late, after their window had closed",
    "amended": "counted {} into windows that had closed, which are given again as revisions",
    "future": "left out {} dated more than a day ahead",
}


class Console:
    def __init__(
        self,
        metric: Metric,
        rows: Printer | TopicOutput,
        words: Mapping[str, str] = TALLY_MESSAGES,
        ranking: Ranking = Ranking(),  # noqa: B008 (frozen)
    ) -> None:
        self._metric, self._ranking = metric, ranking
        self._rows, self._words, aggregate = rows, words, aggregate_of(metric)
        self._capped = "sampled subscriber" if aggregate and aggregate.totals else "value"
        # Rows for programs have no sentence, and these would mislead without one.
        special = metric.cap or metric.unit or metric.simultaneous or policy_of(metric).noisy
        self._says_sentences = special and not rows.shows_sentences
        self._said: dict[str, str] = {}
        self._tally: Mapping[str, int] = {}

    def show(self, report: Report, *, last: bool) -> None:
        cost = SamplingCost.of(report.costs)
        # A run that goes on repeats itself only when the words change, or the factor doubles.
        asides = {str(math.frexp(cost.factor)[1]): text for text in cost.notes()}
        if report.blocks:
            rows = self._ranking.of(report.rows())
            flat = self._metric.rollup and self._rows.is_flat
            as_they_are = not (flat or self._rows.shows_sentences) and self._ranking == Ranking()
            if as_they_are and isinstance(self._rows, Printer):
                self._rows.write_columnar(report.sheets())
            else:
                self._rows.write(map(self._with_level, rows) if flat else rows, report.sentences)
            if self._ranking.picks and not report.simultaneous:
                asides["picked"] = SELECTION_WARNING
        if report.blocks and self._says_sentences:
            asides |= {re.sub(r"[\d,]", "", text): text for text in report.sentences}
        for kind, text in asides.items():
            if self._rows.redraws or kind not in self._said or (last and text != self._said[kind]):
                self._said[kind] = text
                note(text)
        note(*report.notes)

    def _with_level(self, row: Row) -> Row:
        key = row.pop("key")
        return {"key": dict.fromkeys(self._metric.key) | key, "level": len(key), **row}

    def note(self, text: str) -> None:
        note(text)

    def show_tally(self, tally: Mapping[str, int]) -> None:
        tally = {name: count for name, count in tally.items() if name not in ("events", "filtered")}
        if tally == self._tally and not sys.stdout.isatty():
            return
        self._tally = tally
        for name, sentence in self._words.items():
            if tally.get(name):
                note(sentence.format(counted(tally[name], "event")))
        if tally.get("capped"):
            moved = counted(tally["capped"], self._capped)
            note(f"capped {moved}, moved onto the nearest end: the mean is of the capped value")
        if tally.get("withheld"):
            note(f"withheld {counted(tally['withheld'], 'key')} smaller than --min-size")
