"""Bound a mean from counts: the entry point for callers who have already counted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from streambound.bounds.compute import interval_of, intervals
from streambound.bounds.inputs import Counts, aligned, checked_counts
from streambound.bounds.means import sample_mean, sample_means
from streambound.bounds.rule import Rule
from streambound.support.declared import SupportLike


@dataclass(frozen=True)
class Interval:
    """Where a mean lies. Each field is a number for one sample, and an array for several.

    Attributes
    ----------
    low, high
        The ends. They are never NaN.
    mean
        The sample's mean, from midpoints for bins. An empty sample has None, or NaN in an array.
    n
        The sample's size.
    """

    low: Any
    high: Any
    mean: Any
    n: Any


def mean_bounds(
    counts: Counts,
    values: SupportLike,
    *,
    method: str = "nest",
    delta: float = 0.05,
    side: str = "both",
    clusters: int | None = None,
    failures: int | None = None,
) -> Interval:
    """An interval that misses the true mean with chance at most `delta`, at any sample size.

    The events must be independent draws from one distribution over `values`, and every setting
    must be chosen without looking at the counts.

    Parameters
    ----------
    counts
        How many events had each value, or a table with one such row per sample. A mapping, a
        pandas Series or a data frame is matched by its labels, where they are declared values.
    values
        Every possible value, seen or not: numbers in any order or a dict from label to number,
        with plain `counts` in the same order, or a `Support`, with them by ascending value.
    method, delta, side, clusters, failures
        As in `Rule`.

    Raises
    ------
    InputError
        If the counts, the values or a setting cannot be used.

    Examples
    --------
    >>> r = mean_bounds([60, 30, 10], {"free": 0, "basic": 9.99, "pro": 24.99})
    >>> round(r.low, 2), round(r.mean, 2), round(r.high, 2), r.n
    (3.56, 5.5, 7.98, 100)
    >>> mean_bounds([[3, 5, 2], [0, 0, 0]], [1, 2, 3], method="gaffke").high.round(4).tolist()
    [2.4186, 3.0]
    """
    rule = Rule(method, delta, side, clusters, failures)
    support, table = aligned(counts, values, checked_counts)
    if table.ndim == 2:
        low, high = intervals(table, support, rule)
        return Interval(low, high, sample_means(table, support.values), table.sum(axis=1))
    n = int(table.sum())
    mean = sample_mean(table.tolist(), support.values.tolist()) if n else None
    return Interval(*interval_of(table.tolist(), support, rule), mean, n)
