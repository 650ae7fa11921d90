"""Bins that can stand in for a range, and round ranges to suggest."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import count, takewhile

import numpy as np

from streambound.fields import MOST_BITS_IGNORED, MOST_CELLS
from streambound.support.declared import Support

_BINS = 128
_STEPS_OFFERED = 10
_ROUND_FACTORS = (1, 1.5, 2, 3, 5)


@lru_cache(maxsize=64)
def as_bins(support: Support) -> Support:
    """Return the bins in which a method with no proof for ranges reads one. Others stay the same.

    The bins depend on the range alone, as those methods require, and are finest near 0. Each edge
    is also an edge of every cell that a histogram can have, so each bin's count is exact.
    """
    if not support.is_range:
        return support
    low, high = support.extremes
    anchor = min(max(0.0, low), high)
    ends = [end for end in (low, high) if end != anchor]
    # The first step is tiny, so that events of exactly 0 are valued at next to nothing.
    steps = np.append(2.0**-40, np.linspace(0, 1, _BINS // len(ends) + 1)[1:] ** 2)
    edges = np.concatenate([anchor + (end - anchor) * steps for end in ends])
    ignored = np.uint64(_most_bits_ignored(low, high))
    edges = (edges.view(np.uint64) >> ignored << ignored).view(np.float64)
    return Support.from_edges(np.unique([low, high, *edges[(low < edges) & (edges < high)]]))


def round_range(least: float, most: float) -> str:
    """Write a range with round ends that holds these numbers, and 0.

    >>> round_range(2.5, 1286.01), round_range(-12, 0.4)
    ('0..1500', '-15..0.5')
    """
    low, high = -round_up(-least), round_up(most)
    return f"{low:z.15g}..{high if high > low else 1:.15g}"


def round_up(number: float) -> float:
    """Return the least round number that is at least this one and at least 0."""
    return next(_round_numbers(number, _ROUND_FACTORS)) if number > 0 else 0.0


def offered_bins(low: float, high: float) -> str:
    """Write bins for this range. They are finer near 0, which has a narrow bin of its own.

    >>> offered_bins(0, 500)
    '0,0.001,2,3,5,10,15,20,30,50..500:50'
    >>> offered_bins(1, 5)
    '1..5:0.2'
    """
    has_zero = low <= 0 <= high
    least_step = (high - low) / (_STEPS_OFFERED if has_zero else 2 * _STEPS_OFFERED)
    step = next(_round_numbers(least_step, (1, 2, 2.5, 5)))
    fine = []
    if has_zero:
        tiny = float(f"1e{math.floor(math.log10(step)) - 4}")
        fine = [
            tiny,
            *takewhile(lambda each: each < step, _round_numbers(step / 30, _ROUND_FACTORS)),
        ]
    steps = range(math.floor(low / step), math.ceil(high / step) + 1)
    inner = [float(f"{at * step:.15g}") for at in steps if at] + fine + [-each for each in fine]
    # The ends stay as they are, since a cap moves numbers onto them.
    edges = sorted({low, high, *(edge for edge in inner if low < edge < high)})
    texts = [f"{edge:z.15g}" for edge in edges]
    in_step = [
        at for at, gap in enumerate(np.diff(edges)) if edges[at] >= 0 and math.isclose(gap, step)
    ]
    if len(in_step) > 1 and in_step[-1] - in_step[0] < len(in_step):
        first, last = in_step[0], in_step[-1] + 1
        texts[first : last + 1] = [f"{texts[first]}..{texts[last]}:{step:.15g}"]
    return ",".join(texts)


def _round_numbers(least: float, factors: Sequence[float]) -> Iterator[float]:
    """Yield in ascending order each factor times each power of ten, from `least` on."""
    for power in count(math.floor(math.log10(least))):
        numbers = (float(f"{factor}e{power}") for factor in factors)
        yield from (number for number in numbers if number >= least)


def _most_bits_ignored(low: float, high: float) -> int:
    """Return how many of a float's last bits a histogram of this range can come to ignore."""
    if low <= 0 <= high:
        return MOST_BITS_IGNORED
    first, last = sorted(np.abs([low, high]).view(np.uint64).tolist())
    fits = (n for n in range(MOST_BITS_IGNORED) if (last >> n) - (first >> n) < MOST_CELLS)
    return next(fits, MOST_BITS_IGNORED)
