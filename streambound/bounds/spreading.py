"""Turns a histogram into a sample of a few values, whose interval holds that of the true sample.

The events between two edges move out onto those edges, and their sum is kept. That is a series of
steps which each move two events apart, and no such step strengthens the evidence of `anytime`, or
of `gaffke` beyond its `guard`. It holds for every sample and any edges, so the edges may be chosen
from the data. The methods page has the proof.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import EPS, Floats, Ints, Points, row_sums
from streambound.bounds.histograms import CellTable, Histograms

# The time of a read grows with the edges. These keep a width within about 1% of the unrounded one.
EDGES_OF_ONE, EDGES_OF_TWO = 56, 20
# The fullest cells keep their own edges, as many events often share one value, such as 0.
_FULLEST = 2
# So many neighbouring spans share one event that lies between edges.
_SPANS_PER_REMAINDER = 4


def spread(histograms: Histograms, extremes: tuple[float, float], edges: int) -> Points:
    """Spread each row over about so many edges. A row with fewer distinct values is left exact."""
    blocks = [(rows, *_spread(cells, edges)) for rows, cells in histograms.blocks()]
    shape = len(histograms.lengths), 2 + max((block[1].shape[1] for block in blocks), default=0)
    found = Points(np.zeros(shape, np.int64), np.full(shape, extremes[1], np.float64))
    found.values[:, 0] = extremes[0]
    moved = np.zeros(shape[0], np.bool_)
    for rows, counts, values, has_moved in blocks:
        moved[rows] = has_moved
        own = slice(1, 1 + counts.shape[1])
        found.counts[rows, own] = counts
        found.values[rows, own] = np.where(counts > 0, values, extremes[1])
    return found._replace(spread=moved)


def guard(points: Points) -> Floats:
    """Return the least upper end that `gaffke` may give for each row.

    Below it, spreading can lower Gaffke's p-value, and the end could fall inside the true one.
    """
    if points.spread is None:
        return np.full(len(points.counts), -np.inf)
    (least, most), top = points.seen_extremes(), points.extremes[1]
    total = row_sums(points.counts * points.values)
    end = (total + top + 2 * most - least) / (points.counts.sum(axis=1) + 2)
    return np.where(points.spread, np.minimum(end, top), -np.inf)


def rounding(points: Points) -> Floats:
    """Return more than the error that floats can have made in each spread row's mean."""
    if points.spread is None:
        return np.zeros(len(points.counts))
    size = row_sums(np.abs(points.values) * points.counts) / points.counts.sum(axis=1)
    return np.where(points.spread, 4096 * EPS * size, 0.0)


def _spread(cells: CellTable, edges: int) -> tuple[Ints, Floats, NDArray[np.bool_]]:
    """Return each row's counts and ascending values, empty ones last, and whether any moved."""
    rows = len(cells.counts)
    is_edge = _chosen_edges(cells, edges)
    place = is_edge.cumsum(axis=1) - 1
    spans = -(-(int(place.max()) + 1) // _SPANS_PER_REMAINDER) * _SPANS_PER_REMAINDER
    # Span j runs from edge j to edge j + 1. Those after a row's last edge have no width.
    at = np.repeat(cells.high[:, -1:], spans + 1, axis=1)
    at[np.nonzero(is_edge)[0], place[is_edge]] = _ends(cells)[is_edge]
    left, width = at[:, :-1], np.diff(at, axis=1)

    span = place[:, ::2]
    flat = (span + spans * np.arange(rows)[:, None]).reshape(-1)

    def by_span(by_cell: NDArray[np.float64] | Ints) -> Floats:
        sums = np.bincount(flat, by_cell.reshape(-1), rows * spans)
        return np.asarray(sums, np.float64).reshape(rows, spans)

    events = by_span(cells.counts)
    excess = by_span(cells.counts * (cells.mean - np.take_along_axis(left, span, axis=1)))
    # So many events at a span's right edge, and the rest at its left, would have the span's sum.
    share = np.minimum(excess / np.where(width > 0, width, 1), events)
    up = np.floor(share)
    raised, between, remainders = _pooled_remainders(share - up, left, width)
    counts = np.zeros((rows, spans + 1))
    counts[:, :-1] = events - up - raised - between
    counts[:, 1:] += up + raised

    has_remainder = between.reshape(rows, -1, _SPANS_PER_REMAINDER).any(axis=2)
    counts = np.column_stack([counts, has_remainder])
    values = np.column_stack([at, remainders])
    order = np.argsort(np.where(counts > 0, values, np.inf), axis=1, kind="stable")
    order = order[:, : np.count_nonzero(counts, axis=1).max()]
    counts, values = (np.take_along_axis(each, order, axis=1) for each in (counts, values))
    return counts.astype(np.int64), values, np.asarray((excess > 0).any(axis=1))


def _pooled_remainders(
    fractions: Floats, left: Floats, width: Floats
) -> tuple[NDArray[np.bool_], NDArray[np.bool_], Floats]:
    """Spread the one event that each span has left over, at this fraction of its width.

    Among a few neighbouring spans, the lower of those events move down and the higher move up,
    until one remains between. Returns the spans whose event went up, the spans whose event
    remains, and the value of each event that remains.
    """
    shape = len(fractions), -1, _SPANS_PER_REMAINDER
    fractions, left, width = (each.reshape(shape) for each in (fractions, left, width))
    room = np.where(fractions > 0, width, 0.0)
    to_place = np.cumsum(fractions * width, axis=2)[..., -1:]
    from_here = np.cumsum(room[..., ::-1], axis=2)[..., ::-1]
    above = np.concatenate([from_here[..., 1:], np.zeros_like(to_place)], axis=2)
    raised = (room > 0) & (from_here <= to_place)
    between = (above <= to_place) & (to_place < from_here)
    values = np.where(between, left + np.minimum(to_place - above, width), 0.0).sum(axis=2)
    return raised.reshape(shape[:2]), between.reshape(shape[:2]), values


def _ends(cells: CellTable) -> Floats:
    """Return each cell's low and high value in turn. These are the candidates for edges."""
    return np.stack([cells.low, cells.high], axis=2).reshape(len(cells.counts), -1)


def _chosen_edges(cells: CellTable, edges: int) -> NDArray[np.bool_]:
    """Pick about so many of `_ends`, closest together where the events are densest."""
    counts, rows = cells.counts, np.arange(len(cells.counts))[:, None]
    lengths = np.count_nonzero(counts, axis=1)[:, None]
    is_single = cells.low == cells.high
    chosen = np.ones((len(counts), 2 * counts.shape[1]), np.bool_)
    has_many = lengths + np.count_nonzero(~is_single, axis=1)[:, None] > edges * 5 // 4
    if has_many.any():
        # The variance that spreading adds is least if each span has an equal part of this merit.
        weights = np.repeat(counts, 2, axis=1)
        gaps = np.diff(_ends(cells), axis=1)
        merit = np.cbrt(np.minimum(weights[:, 1:], weights[:, :-1]) * gaps**2)
        for _ in range(2):  # An empty gap needs no more than an edge at each side.
            merit = np.minimum(merit, 2.5 / edges * row_sums(merit)[:, None])
        reached = merit.cumsum(axis=1)
        # Each equal part picks the end that is nearest to it.
        parts = np.floor((reached - merit / 2) / (reached[:, -1:] + 1e-300) * edges)
        chosen[:, 1:-1] = (np.diff(parts, axis=1) > 0) | ~has_many
        chosen[rows, 2 * lengths - 1] = True
        remaining = counts.copy()
        for _ in range(_FULLEST):
            fullest = remaining.argmax(axis=1)[:, None]
            chosen[rows, 2 * fullest] = chosen[rows, 2 * fullest + 1] = True
            remaining[rows, fullest] = 0
    # A cell of one value has one edge, and padding has none.
    chosen[:, ::2] |= chosen[:, 1::2] & is_single
    chosen[:, ::2] &= counts > 0
    chosen[:, 1::2] &= ~is_single
    return chosen
