"""Intervals from counts that are already known to be valid."""

from __future__ import annotations

import numpy as np

from streambound.bounds import nest
from streambound.bounds.arrays import Floats, Ints, chunks
from streambound.bounds.plan import plan_for
from streambound.bounds.rule import Rule
from streambound.support import Support


def intervals(counts: Ints, support: Support, rule: Rule) -> tuple[Floats, Floats]:
    """An interval for each row that misses its mean with chance at most ``rule.delta``.

    A row's result depends on no other row. An empty row gets the whole support.

    Parameters
    ----------
    counts
        A row per sample and a column per category, by ascending value. It is not checked: use
        `mean_bounds` for counts from outside.

    Returns
    -------
    low, high
    """
    plan = plan_for(support, rule)
    low, high = plan.unknown(len(counts))
    for part in chunks(len(counts), len(support)):
        for rows, option in plan.groups(counts[part].sum(axis=1)):
            block = counts[part].take(rows, axis=0)
            for end in plan.ends:
                found = plan.method.upper(block[:, end.order], end.values, plan.delta, *option)
                (low if end.lower else high)[part][rows] = end.restore(found)
    return low, high


def interval_of(counts: list[int], support: Support, rule: Rule) -> tuple[float, float]:
    """`intervals` for one row, with the same result to the last bit.

    Examples
    --------
    >>> low, high = interval_of([4, 9, 7], Support.of([0, 10, 11]), Rule())
    >>> round(low, 4), round(high, 4)
    (5.4486, 10.1565)
    """
    if rule.method != "nest" or len(counts) > 128:
        lows, highs = intervals(np.array([counts], dtype=np.int64), support, rule)
        return float(lows[0]), float(highs[0])
    plan = plan_for(support, rule)
    low, high = plan.edges
    for end in plan.ends:
        found = end.restore_one(nest.upper_of(counts[end.order], end.gaps, end.spread, plan.delta))
        if end.lower:
            low = found
        else:
            high = found
    return low, high
