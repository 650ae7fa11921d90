"""The mean, shares and quantiles of any numbers in a range, from each row's histogram."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.bounds import anytime, gaffke, spreading
from streambound.bounds.arrays import EPS, Floats, Ints, Points, Sample, chunks, row_sums
from streambound.bounds.compute import intervals
from streambound.bounds.histograms import CellTable, Histograms
from streambound.bounds.methods import METHODS
from streambound.bounds.rule import Rule
from streambound.bounds.statistics import means, shares
from streambound.support import Support
from streambound.support.ranges import as_bins

# Says which of some values are inside a share.
Holds = Callable[[Floats], NDArray[np.bool_]]


def mean(sample: Sample, support: Support, rule: Rule) -> tuple[Floats, Floats, Floats]:
    """Bound the mean. The estimate is the sample's own, whatever the method."""
    estimate = means.point(sample, support)
    low, high = (np.full(len(sample.n), end) for end in support.extremes)
    (drawn,) = np.nonzero(~sample.whole & (sample.n > 0))
    bound = _by_spreading if METHODS[rule.method].spreads else _by_bins
    for part in chunks(len(drawn), spreading.EDGES_OF_ONE):
        rows = drawn[part]
        low[rows], high[rows] = bound(_histograms(sample).rows(rows), support, rule)
    exact = sample.whole & (sample.n > 0)
    if rule.side != "upper":
        low[exact] = estimate[exact]
    if rule.side != "lower":
        high[exact] = estimate[exact]
    return estimate, low, high


def as_points(sample: Sample, support: Support, _: bool) -> Points:
    """Return the spread sample, which speaks no more for a fall than for a rise."""
    return spreading.spread(_histograms(sample), support.extremes, spreading.EDGES_OF_TWO)


def share(
    sample: Sample, support: Support, rule: Rule, *, holds: Holds
) -> tuple[Floats, Floats, Floats]:
    """Bound a share. A cell that has values on both sides of the threshold counts against it."""
    sure, possible = (_inside(sample, holds, most=most) for most in (False, True))
    counts = np.column_stack([sure, possible - sure, sample.n - possible])
    in_three = Sample(counts, sample.n, sample.whole)
    _, low, high = shares.estimate(in_three, support, rule, sure=1, possible=2, from_top=False)
    return share_point(sample, support, holds=holds).clip(low, high), low, high


def share_point(sample: Sample, _: Support, *, holds: Holds) -> Floats:
    """Estimate a share, as if each cell's events lay at its two ends."""
    found = np.full(len(sample.n), np.nan)
    for rows, cells in _histograms(sample).blocks():
        width = cells.high - cells.low
        at_high = (cells.mean - cells.low) / np.where(width > 0, width, 1)
        low, high = holds(cells.low), holds(cells.high)
        inside = np.where(low == high, low, np.where(high, at_high, 1 - at_high))
        found[rows] = row_sums(np.multiply(inside, cells.counts, dtype=np.float64)) / sample.n[rows]
    return found


def share_as_points(sample: Sample, _: Support, most: bool, *, holds: Holds) -> Points:
    """Return the counts of 0 and of 1, whose mean is the least or `most` that a share can be."""
    inside = _inside(sample, holds, most=most)
    return Points(np.column_stack([sample.n - inside, inside]), np.array([0.0, 1.0]))


def quantile(
    sample: Sample, support: Support, rule: Rule, *, q: float
) -> tuple[Floats, Floats, Floats]:
    """Bound a quantile by two order statistics, each moved out to the end of its cell."""
    estimate = np.full(len(sample.n), np.nan)
    low, high = (np.full(len(sample.n), end) for end in support.extremes)
    for rows, cells in _histograms(sample).blocks():
        own, each = sample.rows(rows), np.arange(len(rows))
        middle = (cells.counts.cumsum(axis=1) / own.n[:, None] >= q).argmax(axis=1)
        estimate[rows] = cells.mean[each, middle]
        if rule.side != "lower":
            first = _first_cell(cells.counts, own, rule, lambda limits: limits >= q)
            ends = np.column_stack([cells.high, high[rows]])
            high[rows] = ends[each, np.where(own.whole, middle, first)]
        if rule.side != "upper":
            first = _first_cell(cells.counts[:, ::-1], own, rule, lambda limits: limits > 1 - q)
            ends = np.column_stack([low[rows], cells.low])
            low[rows] = ends[each, np.where(own.whole, middle + 1, cells.low.shape[1] - first)]
    low, high = np.minimum(low, high), np.maximum(low, high)
    return estimate.clip(low, high), low, high


def _histograms(sample: Sample) -> Histograms:
    assert sample.histograms
    return sample.histograms


def _by_spreading(histograms: Histograms, support: Support, rule: Rule) -> tuple[Floats, Floats]:
    points = spreading.spread(histograms, support.extremes, spreading.EDGES_OF_ONE)
    delta = rule.delta / 2 if rule.side == "both" else rule.delta

    def upper(own: Points) -> Floats:
        if METHODS[rule.method].anytime:
            end = anytime.upper(own.counts, own.values, delta)
        else:
            end = gaffke.upper_at(own.counts, own.values, np.full(len(own.counts), delta))
            end = np.maximum(end, spreading.guard(own))
        top = own.extremes[1]
        # Both methods measure each value from the top, which rounds it.
        slack = 16 * EPS * (abs(top) + np.abs(own.seen_extremes()[0])) + spreading.rounding(own)
        return np.asarray(np.minimum(end + slack, top))

    low, high = (np.full(len(histograms.lengths), end) for end in support.extremes)
    if rule.side != "upper":
        low = -upper(points.mirrored()) + 0.0
    if rule.side != "lower":
        high = upper(points)
    return low, high


def _by_bins(histograms: Histograms, support: Support, rule: Rule) -> tuple[Floats, Floats]:
    bins = as_bins(support)
    counts = np.zeros((len(histograms.lengths), len(bins)), np.int64)
    for rows, cells in histograms.blocks():
        np.add.at(counts, (rows[:, None], _bins_of(cells, bins)), cells.counts)
    return intervals(counts, bins, rule)


def _bins_of(cells: CellTable, bins: Support) -> NDArray[Any]:
    """Return each cell's bin. Like a cell, a bin holds the edge that is nearer to 0."""
    left, right = (bins.lower.searchsorted(cells.low, side) for side in ("left", "right"))
    return np.asarray(np.maximum(np.where(cells.low < 0, left, right) - 1, 0))


def _inside(sample: Sample, holds: Holds, *, most: bool) -> Ints:
    """Count the events that are surely inside a share, or with `most` those that may be."""
    found = np.zeros(len(sample.n), np.int64)
    for rows, cells in _histograms(sample).blocks():
        low, high = holds(cells.low), holds(cells.high)
        # A cell that the threshold divides has at least one event on each side.
        divided = np.where(most, cells.counts - 1, 1) * (low != high)
        found[rows] = (cells.counts * (low & high) + divided).sum(axis=1)
    return found


def _first_cell(counts: Ints, sample: Sample, rule: Rule, passes: Holds) -> Ints:
    """Find by bisection the first cell at which the lower limit on the share so far passes.

    Where none does, that is the number of cells.
    """
    cumulative, each = counts.cumsum(axis=1), np.arange(len(counts))
    low, high = np.zeros(len(counts), np.int64), np.full(len(counts), counts.shape[1])
    while len(live := each[low < high]):
        middle = (low[live] + high[live]) // 2
        k = cumulative[live, middle]
        in_two = Sample.of(np.column_stack([k, sample.n[live] - k]))
        passed = passes(shares.limits(in_two, np.array([0]), rule)[:, 0])
        high[live[passed]] = middle[passed]
        low[live[~passed]] = middle[~passed] + 1
    return low
