"""The rows of a comparison, with what must be said of them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from streambound.bounds.arrays import chunks
from streambound.errors import as_fields
from streambound.monitor.diff import messages
from streambound.monitor.diff.baseline import Baseline
from streambound.monitor.diff.pairing import Pairing, Pairs, Taken, Why
from streambound.monitor.diff.split import SplitCheck
from streambound.monitor.panes.window_index import WindowChoice
from streambound.query import Options, Query
from streambound.results.html import ROWS_SHOWN, html_frame, html_line
from streambound.results.ranking import DIFF_VERDICTS, verdict_of
from streambound.results.rows import Row, StatedRows, key_label, key_object
from streambound.results.sampling_cost import SamplingCost, sampling_cost_of_pairs
from streambound.windows import rfc3339

if TYPE_CHECKING:
    from streambound.monitor.engine import Engine

# For tables and pages. Rows for programs go without.
_FOR_PEOPLE = ("value", "baseline_value", "words", "split_broken", "running")


class Differences:
    """Gathers rows, from counts that were taken: it needs no lock.

    `pairs` is the number of all pairs that are compared. A `shard` has only some of them.
    """

    def __init__(
        self, pairing: Pairing, pairs: int, threshold: float | None = None, *, shard: bool = False
    ) -> None:
        pairing.share_among(pairs)
        self._pairing, self._threshold = pairing, threshold
        self._doubts = pairing.against.check_threshold(threshold, pairing.queries)
        self.pairs = pairs
        self._reasons: set[Why] = set()
        split = pairing.against.split
        self._split = SplitCheck(pairing, split, pairs, shard=shard) if split else None
        self._costs: list[SamplingCost] = []
        self.rows: list[Row] = []
        self.provisos: list[str] = []

    def add(self, taken: Taken) -> None:
        broken = self._split.broken(taken) if self._split else []
        each = (self._rows(taken, query, broken) for query in self._pairing.queries)
        self.rows += (row for rows in zip(*each, strict=True) for row in rows)

    @property
    def guarantee(self) -> str:
        return " ".join([*messages.promise(self._pairing, self._reasons), *self.provisos])

    @property
    def notes(self) -> list[str]:
        """What the reader must be warned of. Each front spells the settings that they name."""
        of_split = self._split.notes() if self._split else []
        of_sampling = SamplingCost.of(self._costs).notes("comparison")
        return [*of_split, *self._doubts, *self._pairing.cautions, *of_sampling]

    def _rows(self, taken: Taken, query: Query, broken: list[bool]) -> list[Row]:
        pairing, pairs, first, second = self._pairing, taken.pairs, taken.first, taken.second
        contrast, why = pairing.contrast(pairing.level(query, taken)), taken.why
        if not contrast.can_pool:
            why = np.where(why, why, Why.METHOD if contrast.statistic.as_mean else Why.QUANTILE)
        self._reasons.update(map(Why, np.unique(why).tolist()))
        found = np.empty((5, len(why)))
        for some, bound in ((why == 0, contrast.pooled), (why > 0, contrast.subtracted)):
            if some.any():
                found[:, some] = bound(first.rows(some), second.rows(some))
        neutral = float(contrast.ratio) if self._threshold is None else self._threshold
        # Two keys have had the same part of one window, but two windows have not.
        partial = pairs.view.partial or pairs.other.partial
        ends = {"low": found[0], "high": found[1], "partial": partial and pairing.against.previous}
        verdicts = verdict_of(ends, neutral).tolist()
        if not ends["partial"]:
            undecided = np.array(verdicts) == DIFF_VERDICTS.index("undecided")
            widths = None if contrast.ratio else found[1] - found[0]
            samples = first, second
            self._costs.append(
                sampling_cost_of_pairs(samples, taken.seen, query, widths, undecided)
            )
        names, window, rows = pairs.view.key_names, pairs.view.window, []
        shared = (
            {"window_start": rfc3339(window.start), "window_end": rfc3339(window.end)}
            if window
            else {}
        )
        shared |= {"stat": query.statistic} if query.stats else {}
        marks = {"running": True} if taken.running else {}
        if pairing.marks_partial:
            marks["partial"] = partial
        for index, place in enumerate(taken.places.tolist()):
            low, high, estimate, ours, theirs = (
                x if math.isfinite(x) else None for x in found[:, index].tolist()
            )
            row = {
                "key": key_object(pairs.keys[place], names),
                "baseline": key_object(pairs.baselines[place], names),
                **shared,
                "n": first.n.item(index),
                "baseline_n": second.n.item(index),
                "estimate": estimate,
                "low": low,
                "high": high,
                "verdict": DIFF_VERDICTS[verdicts[index]],
                "method": query.rule.method + "-subtracted" * bool(why[index]),
                "delta": query.rule.delta,
                "value": ours,
                "baseline_value": theirs,
                **marks,
            }
            if ends["partial"]:
                row["words"] = messages.not_comparable(this_window=pairs.view.partial)
            else:
                row["words"] = messages.answer(
                    row, contrast, self._threshold, pairing.metric.display
                )
            rows.append(row | {"split_broken": broken[index]} if broken else row)
        return rows


def differences(
    engine: Engine,
    against: Baseline,
    options: Options,
    window: WindowChoice = None,
    simultaneous: bool | None = None,
    keys: Iterable[Any] | None = None,
    *,
    threshold: float | None = None,
    strict: bool = True,
    among: int | None = None,
) -> Differences:
    """All at once. An engine with only some of the pairs is told how many they are `among`."""
    options = against.options(engine.metric, options)
    reading = engine.read(options, window, simultaneous)
    pairing = Pairing(engine, reading, against, engine.query.changed(options))
    paired = pairing.pairs(map(reading.view, reading.windows), strict=strict)
    count = among or sum(len(pairs.keys) for pairs in paired)
    found = Differences(pairing, count, threshold, shard=among is not None)
    wanted = None if keys is None else set(map(reading.stored_key, keys))
    for pairs in paired:
        places = places_of(pairs, wanted)
        for part in chunks(len(places), len(engine.query.support)):
            found.add(pairing.take(pairs, places[part]))
    found.provisos = reading.provisos()
    return found


def places_of(pairs: Pairs, wanted: set[Any] | None) -> Any:
    return np.flatnonzero([wanted is None or key in wanted for key in pairs.keys])


def plain(row: Row) -> Row:
    return {name: value for name, value in row.items() if name not in _FOR_PEOPLE}


class DiffRows(StatedRows):
    """The rows of `Monitor.diff`, which a notebook shows in words."""

    def __init__(self, found: Differences) -> None:
        super().__init__(map(plain, found.rows), found.guarantee, map(as_fields, found.notes))
        self._first = found.rows[:ROWS_SHOWN]

    def _repr_html_(self) -> str:
        extra = [
            name for name in ("window_start", "stat") if self._first and name in self._first[0]
        ]
        lines = [html_line("th", [*extra, "key", "baseline", "n", "baseline n", "answer"])]
        for row in self._first:
            keys = key_label(row["key"]), key_label(row["baseline"])
            sizes = f"{row['n']:,}", f"{row['baseline_n']:,}"
            lines.append(html_line("td", [*map(row.get, extra), *keys, *sizes, row["words"]]))
        more = f"The first {len(self._first)} of {len(self):,} rows. " * (len(self) > ROWS_SHOWN)
        return html_frame(lines, more + " ".join([self.guarantee, *self.notes]))
