"""Computes the rows of a comparison, with the guarantee and the warnings that go with them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from streambound.bounds.arrays import Floats, Ints, chunks
from streambound.bounds.twosample.contrast import Contrast
from streambound.errors import as_fields
from streambound.metric.labels import labels_of
from streambound.monitor.diff import messages
from streambound.monitor.diff.baseline import Baseline, compares_exact_values, comparison_labels
from streambound.monitor.diff.paired import paired_change
from streambound.monitor.diff.pairing import CopiedCounts, Fallback, Pairing
from streambound.monitor.diff.planning import Unsettled, more_needed, unsettled
from streambound.monitor.diff.split import SplitCheck
from streambound.monitor.engine import Engine
from streambound.monitor.panes.window_index import WindowChoice
from streambound.monitor.read.reading import Reading
from streambound.query import Options, Query
from streambound.results.bin_cost import bin_notes, mostly_bins_of_pairs
from streambound.results.description import Description, describe
from streambound.results.html import ROWS_SHOWN, ShownRows
from streambound.results.ranking import DIFF_VERDICTS, verdict_of
from streambound.results.rows import Row, key_object
from streambound.results.sampling_cost import SamplingCost, sampling_cost_of_pairs
from streambound.text.statements import Statement, joined
from streambound.windows import rfc3339

# Fields that only tables and pages show.
_FOR_PEOPLE = ("value", "baseline_value", "words", "split_broken", "running")


class Differences:
    """Collects the rows of a comparison. It works on copies of counts, so it needs no lock.

    Parameters
    ----------
    pairs
        The number of all pairs that are compared, among which delta may be divided.
    threshold
        The margin that verdicts are judged against, in place of "no change".
    shard
        Whether only some of the pairs will be added here.
    checks_split
        Whether the rows' sizes say how the arms were filled, if a split was planned.
    """

    def __init__(
        self,
        pairing: Pairing,
        pairs: int,
        threshold: float | None = None,
        *,
        shard: bool = False,
        checks_split: bool = True,
    ) -> None:
        pairing.share_among(pairs)
        self.pairs = pairs
        self.rows: list[Row] = []
        self.provisos: list[Statement] = []
        self._pairing = pairing
        self._threshold = threshold
        self._threshold_notes = pairing.against.check_threshold(threshold, pairing.queries)
        self.fallbacks: set[Fallback] = set()
        self.unsettled: list[Unsettled] = []
        split = pairing.against.split
        self._split = None
        if split and checks_split:
            self._split = SplitCheck(pairing, split, pairs, shard=shard)
        self._costs: list[SamplingCost] = []
        self._of_bins = 0

    def add(self, counts: CopiedCounts) -> None:
        """Compare these pairs, and append a row for each pair and statistic."""
        by_statistic = [self._rows(counts, query) for query in self._pairing.queries]
        if self._split:
            broken = self._split.broken(counts)
            for rows in by_statistic:
                for row, is_broken in zip(rows, broken, strict=True):
                    row["split_broken"] = is_broken
        for rows_of_pair in zip(*by_statistic, strict=True):
            self.rows += rows_of_pair

    @property
    def guarantee(self) -> str:
        return self.statement.full

    @property
    def statement(self) -> Statement:
        promise = messages.promise(self._pairing, self.fallbacks)
        plan = more_needed(self.unsettled, self._pairing.metric, self._pairing.asked)
        return joined([*promise, *self.provisos, *plan])

    @property
    def description(self) -> Description:
        """The words for a chart or a notebook. A read may ask for other statistics than usual."""
        metric, stats = self._pairing.metric, [query.statistic for query in self._pairing.queries]
        labels = comparison_labels(metric, self._pairing.against)
        labels = replace(labels, subject=labels_of(metric, stats).subject)
        return describe(self.rows, labels, self.statement, as_fields)

    @property
    def notes(self) -> list[str]:
        """The warnings for the reader. Each front spells the settings that they name."""
        of_split = self._split.notes() if self._split else []
        of_sampling = SamplingCost.of(self._costs).notes("comparison")
        of_bins = bin_notes(self._of_bins, self._pairing.asked, "comparison")
        return [*of_split, *self._threshold_notes, *self._pairing.cautions, *of_sampling, *of_bins]

    def _rows(self, counts: CopiedCounts, query: Query) -> list[Row]:
        pairing = self._pairing
        pairs = counts.pairs
        contrast = pairing.contrast(pairing.query_for_interval(query, counts))
        method = query.rule.method
        if both := counts.in_both:
            found = np.array(paired_change(both, contrast, whole=query.target == "stream"))
            methods = [f"{method}-paired"] * len(both.n)
            sizes = both.n, both.n
            fallback = counts.fallback
        else:
            fallback = _fallback_under(contrast, counts.fallback)
            self.fallbacks.update(map(Fallback, np.unique(fallback).tolist()))
            found = _intervals(contrast, counts, fallback)
            methods = [f"{method}-subtracted" if why else method for why in fallback.tolist()]
            sizes = counts.first.n, counts.second.n
        lows, highs = found[:2]

        partial = pairs.view.partial or pairs.other.partial
        # Two keys have had the same part of one window, but two windows have not.
        incomparable = partial and pairing.against.previous
        neutral = float(contrast.ratio) if self._threshold is None else self._threshold
        verdicts = verdict_of({"low": lows, "high": highs, "partial": incomparable}, neutral)
        if not incomparable:
            undecided = verdicts == DIFF_VERDICTS.index("undecided")
            widths = None if contrast.ratio else highs - lows
            samples = counts.first, counts.second
            cost = sampling_cost_of_pairs(samples, counts.seen, query, widths, undecided)
            self._costs.append(_of_those_in_both(cost, counts) if both else cost)
            if not compares_exact_values(pairing.metric, pairing.against):
                self._of_bins += mostly_bins_of_pairs(*samples, query, found, ratio=contrast.ratio)

        labels: Row = {}
        if window := pairs.view.window:
            labels |= {"window_start": rfc3339(window.start), "window_end": rfc3339(window.end)}
        if query.stats:
            labels["stat"] = query.statistic
        marks: Row = {"running": True} if counts.running else {}
        if pairing.marks_partial:
            marks["partial"] = partial

        if both:
            marks["among"] = messages.IN_BOTH

        names = pairs.view.key_names
        rows = []
        for at, place in enumerate(counts.places.tolist()):
            numbers = (x if math.isfinite(x) else None for x in found[:, at].tolist())
            low, high, estimate, ours, theirs = numbers
            row = {
                "key": key_object(pairs.keys[place], names),
                "baseline": key_object(pairs.baselines[place], names),
                **labels,
                "n": sizes[0].item(at),
                "baseline_n": sizes[1].item(at),
                "estimate": estimate,
                "low": low,
                "high": high,
                "verdict": DIFF_VERDICTS[verdicts.item(at)],
                "method": methods[at],
                "delta": query.rule.delta,
                "value": ours,
                "baseline_value": theirs,
                **marks,
            }
            if incomparable:
                row["words"] = messages.not_comparable(this_window=pairs.view.partial)
            else:
                display = pairing.metric.display
                row["words"] = messages.answer(row, contrast, self._threshold, display)
                is_whole = counts.seen[at].sum() == row["n"] + row["baseline_n"]
                if is_whole and not (fallback[at] or pairing.against.previous):
                    self.unsettled += unsettled(row, contrast, neutral)
            rows.append(row)
        return rows


def _of_those_in_both(cost: SamplingCost, counts: CopiedCounts) -> SamplingCost:
    """Restate the sizes of the worst row, which are of both samples, as its numbers of pairs."""
    (worst,) = np.nonzero(counts.seen.sum(axis=1) == cost.seen)
    if not (cost.rows and counts.in_both):
        return cost
    pairs = counts.in_both.n.item(worst[0])
    return cost._replace(n=pairs, seen=round(pairs * cost.seen / cost.n))


def _fallback_under(contrast: Contrast, of_pairs: Ints) -> Ints:
    """Return each pair's `Fallback`, given that the method or the statistic may not pool."""
    if contrast.can_pool:
        return of_pairs
    reason = Fallback.METHOD if contrast.statistic.as_mean else Fallback.QUANTILE
    return np.where(of_pairs == Fallback.NONE, reason, of_pairs)


def _intervals(contrast: Contrast, counts: CopiedCounts, fallback: Ints) -> Floats:
    """Return five rows: low, high, estimate, and the values of the keys and the baselines."""
    found = np.empty((5, len(fallback)))
    pooled = fallback == Fallback.NONE
    for some, bound in ((pooled, contrast.pooled), (~pooled, contrast.subtracted)):
        if some.any():
            found[:, some] = bound(counts.first.rows(some), counts.second.rows(some))
    return found


def pairing_of(engine: Engine, reading: Reading, against: Baseline) -> Pairing:
    """Pair the rows of one of this engine's readings with their baselines."""
    cautions = [] if against.previous else engine.diagnostics.across_keys()
    return Pairing(reading, against, cautions)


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
    checks_split: bool = True,
    has_everyone: bool = False,
) -> Differences:
    """Compare an engine's rows with their baselines, in one call.

    An engine that holds only some of the pairs is told how many they are `among`. `has_everyone`
    says that it has one event for each person who was assigned.
    """
    reading = engine.read(against.options(engine.metric, options), window, simultaneous)
    pairing = pairing_of(engine, reading, against)
    pairing.has_roster |= has_everyone
    paired = pairing.pairs(map(reading.view, reading.windows), strict=strict)
    count = among or sum(len(pairs.keys) for pairs in paired)
    found = Differences(
        pairing, count, threshold, shard=among is not None, checks_split=checks_split
    )
    wanted = None if keys is None else set(map(reading.stored_key, keys))
    for pairs in paired:
        places = pairs.places_of(wanted)
        for part in chunks(len(places), engine.query.support.read_size):
            found.add(pairing.copy_counts(pairs, places[part]))
    found.provisos = reading.provisos()
    return found


def for_programs(row: Row) -> Row:
    """Return a row without the fields that only tables and pages show."""
    return {name: value for name, value in row.items() if name not in _FOR_PEOPLE}


class DiffRows(ShownRows):
    """The rows of `Monitor.diff`, which a notebook shows in words."""

    def __init__(self, found: Differences) -> None:
        rows = map(for_programs, found.rows)
        super().__init__(rows, as_fields(found.guarantee), map(as_fields, found.notes))
        self.description = found.description
        self._first = found.rows[:ROWS_SHOWN]

    def _first_rows(self) -> list[Row]:
        rows = super()._first_rows()
        # The caller may have sorted or changed the list since.
        return self._first if rows == list(map(for_programs, self._first)) else rows
