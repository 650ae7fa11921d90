"""Operations on many ranges of whole numbers at once. Each is from `firsts` to before `stops`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.sampling.entries import ranks, run_starts
from streambound.subscribers.figures import Ints


class Pieces(NamedTuple):
    """Ranges cut at one another's ends. The pieces are sorted, and do not overlap.

    Each piece is covered by at least one range. `ranges` and `pieces` list every such pair, in
    order of the range.
    """

    firsts: Ints
    stops: Ints
    ranges: Ints
    pieces: Ints

    def greatest(self, *criteria: NDArray[Any]) -> Ints:
        """Return each piece's greatest range by these columns in turn. Of a tie, the last."""
        ranges, pieces = self.ranges, self.pieces
        if len(ranges) == len(self.firsts):
            criteria = ()
        for criterion in criteria:
            own = criterion[ranges]
            best = np.full(len(self.firsts), own.min())
            np.maximum.at(best, pieces, own)
            is_best = own == best[pieces]
            ranges, pieces = ranges[is_best], pieces[is_best]
        found = np.zeros(len(self.firsts), np.int64)
        np.maximum.at(found, pieces, ranges)
        return found


def pieces_of(firsts: Ints, stops: Ints) -> Pieces:
    """Cut ranges, of which none is empty, wherever another begins or stops.

    >>> found = pieces_of(np.array([0, 2]), np.array([9, 4]))
    >>> found.firsts.tolist(), found.stops.tolist(), found.greatest().tolist()
    ([0, 2, 4], [2, 4, 9], [0, 1, 0])
    """
    if (firsts[1:] >= stops[:-1]).all():
        return Pieces(firsts, stops, np.arange(len(firsts)), np.arange(len(firsts)))
    edges = np.sort(np.concatenate([firsts, stops]))
    edges = edges[run_starts(edges)]
    ranges, pieces = _expanded(edges.searchsorted(firsts), edges.searchsorted(stops))
    is_covered = np.zeros(len(edges), np.bool_)
    is_covered[pieces] = True
    (covered,) = is_covered.nonzero()
    return Pieces(edges[covered], edges[covered + 1], ranges, (is_covered.cumsum() - 1)[pieces])


def with_shifted(firsts: Ints, stops: Ints, shift: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Intersect sorted, separate ranges with the same ranges moved by `shift`.

    Return each intersection's first and stop, its range, and its moved range.

    >>> [each.tolist() for each in with_shifted(np.array([0, 5]), np.array([5, 6]), 1)]
    [[1, 5], [5, 6], [0, 1], [0, 0]]
    """
    moved_firsts, moved_stops = firsts + shift, stops + shift
    own, moved = _expanded(
        moved_stops.searchsorted(firsts, "right"), moved_firsts.searchsorted(stops)
    )
    both = np.maximum(firsts[own], moved_firsts[moved]), np.minimum(stops[own], moved_stops[moved])
    return *both, own, moved


def _expanded(firsts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Return every number in each range, after the position of that range."""
    lengths = stops - firsts
    ranges = np.arange(len(firsts)).repeat(lengths)
    return ranges, firsts[ranges] + ranks(lengths)
