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
    at = edges.searchsorted(firsts)
    lengths = edges.searchsorted(stops) - at
    ranges = np.arange(len(firsts)).repeat(lengths)
    pieces = at[ranges] + ranks(lengths)
    is_covered = np.zeros(len(edges), np.bool_)
    is_covered[pieces] = True
    (covered,) = is_covered.nonzero()
    return Pieces(edges[covered], edges[covered + 1], ranges, (is_covered.cumsum() - 1)[pieces])


def with_shifted(firsts: Ints, stops: Ints, shift: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Intersect sorted, separate ranges with the same ranges moved by `shift`, which is not 0.

    Return each intersection's first and stop, its range, and its moved range.

    >>> [each.tolist() for each in with_shifted(np.array([0, 5]), np.array([5, 6]), 1)]
    [[1, 5], [5, 6], [0, 1], [0, 0]]
    """
    found: list[tuple[Ints, ...]] = []
    own = moved = np.arange(len(firsts))
    # Each range is tried with itself, and then with ever farther neighbours while they reach it.
    while not found or len(own):
        first = np.maximum(firsts[own], firsts[moved] + shift)
        stop = np.minimum(stops[own], stops[moved] + shift)
        (meet,) = np.nonzero(first < stop)
        found.append((first[meet], stop[meet], own[meet], moved[meet]))
        moved = moved - np.sign(shift)
        near = moved.clip(0, max(len(firsts) - 1, 0))
        reach = (
            stops[near] + shift > firsts[own] if shift > 0 else firsts[near] + shift < stops[own]
        )
        (going,) = np.nonzero(reach & (near == moved))
        own, moved = own[going], moved[going]
    first, stop, own, moved = map(np.concatenate, zip(*found, strict=True))
    return first, stop, own, moved
