"""Finds the intervals whose width comes mostly from bins, which no more events would narrow.

It is used only for a note to the user. No interval depends on it.
"""

from __future__ import annotations

import numpy as np

from streambound.bounds.arrays import Floats, Sample, chunks, row_sums
from streambound.bounds.statistics import statistic_of
from streambound.errors import setting
from streambound.query import Query
from streambound.results.rows import Estimates
from streambound.sampling.base import Rows
from streambound.state.counts import KeyedCounts
from streambound.text.formatting import counted


def mostly_bins(keyed: KeyedCounts, query: Query, rows: Rows, found: Estimates) -> int:
    """Count the rows in which the bins make up over half of the interval, which is in `found`."""
    if not _has_bins(query):
        return 0
    widths = _widths(query, found["low"], found.get("estimate", found["mean"]), found["high"])
    total = 0
    for part in chunks(len(rows), query.support.read_size):
        least, most = _extremes(keyed.sample(rows[part], query.target), query)
        total += int(np.count_nonzero(most - least > widths[part] / 2))
    return total


def mostly_bins_of_pairs(
    first: Sample, second: Sample, query: Query, found: Floats, *, ratio: bool
) -> int:
    """The same for comparisons. `found` begins with their low ends, high ends and estimates."""
    if not _has_bins(query):
        return 0
    (our_least, our_most), (their_least, their_most) = (
        _extremes(s, query) for s in (first, second)
    )
    with np.errstate(all="ignore"):
        if ratio:
            of_bins = our_most / their_least - our_least / their_most
        else:
            of_bins = our_most - their_least - (our_least - their_most)
        widths = _widths(query, found[0], found[2], found[1])
    is_divided = (our_most > our_least) | (their_most > their_least)
    return int(np.count_nonzero(is_divided & (of_bins >= widths / 2)))


def bin_notes(rows: int, query: Query, noun: str = "interval") -> list[str]:
    """Return a list with the note on so many such rows, or an empty list if there are none."""
    if not rows:
        return []
    which = f"most of the width of {counted(rows, noun)}, and more events will not narrow that"
    has_mean = any(each.statistic == "mean" for each in query.each())
    if query.support.is_range or not has_mean:
        return [
            f"Values on both sides of the share's threshold are kept together. They make up "
            f"{which}. Ask for at_least or below, which are usually exact at a round number of a "
            f"{setting('range')}, and at any edge of {setting('bins')}."
        ]
    low, high = query.support.extremes
    remedy = f"in place of bins, declare {setting('range')} {low:.15g}..{high:.15g}"
    if query.counts_replaced_by == "a reservoir":
        remedy += f", with no {setting('size')}"
    if query.noisy:
        remedy = f"a private metric cannot have a {setting('range')}, so use narrower bins"
    return [f"The bins make up {which}: {remedy}."]


def _has_bins(query: Query) -> bool:
    statistic = statistic_of(query.statistic, query.support)
    if query.support.is_range:
        return statistic.is_share
    return query.support.binned and statistic.as_mean is not None


def _extremes(sample: Sample, query: Query) -> tuple[Floats, Floats]:
    """Return the least and the most that each sample's own statistic can be; NaN if it is empty."""
    as_mean = statistic_of(query.statistic, query.support).as_mean
    assert as_mean
    sample = sample._replace(counts=sample.counts.clip(0))  # Noise can make a count negative.
    ends = []
    for most in (False, True):
        counts, values, _ = as_mean(sample, query.support, most)
        n = counts.sum(axis=1)
        ends.append(row_sums(values * counts) / np.where(n > 0, n, np.nan))
    return ends[0], ends[1]


def _widths(query: Query, low: Floats, middle: Floats, high: Floats) -> Floats:
    """Return each interval's width. That of a one-sided interval is twice its end's distance."""
    if query.rule.side == "both":
        return high - low
    return 2 * (high - middle if query.rule.side == "upper" else middle - low)
