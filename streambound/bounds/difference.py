"""Bound a difference or a ratio of two means, for callers who have already counted."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from streambound.bounds.arrays import Sample
from streambound.bounds.inputs import Counts, aligned, checked_counts
from streambound.bounds.rule import Rule
from streambound.bounds.statistics import STATISTICS
from streambound.bounds.twosample.contrast import Contrast
from streambound.bounds.twosample.sample_ratio import split_of
from streambound.errors import InputError
from streambound.support.declared import SupportLike
from streambound.text.normalize import delta_of


@dataclass(frozen=True)
class Difference:
    """Where one mean less, or over, another lies. Fields are numbers, or for several pairs arrays.

    Attributes
    ----------
    low, high
        The ends. They are never NaN, and a ratio's `high` may be infinite.
    estimate
        From the samples' means. For an empty sample or 0 over 0: None, or masked in an array.
    n, baseline_n
        The sizes of the first and the second sample.

    Examples
    --------
    >>> difference_bounds([0, 0], [3, 4], [0, 1])
    Difference(low=-1.0, high=1.0, estimate=None, n=0, baseline_n=7)
    """

    low: Any
    high: Any
    estimate: Any
    n: Any
    baseline_n: Any


def difference_bounds(
    a: Counts,
    b: Counts,
    values: SupportLike,
    *,
    method: str = "gaffke",
    delta: float = 0.05,
    confidence: float | None = None,
    side: str = "both",
    split: float | str | None = None,
) -> Difference:
    """An interval that misses the mean of `a` less that of `b` with chance at most `delta`.

    That holds at any two sample sizes. All events of both samples must be independent, and those
    of each sample alike.

    Parameters
    ----------
    a, b
        Counts as in `mean_bounds`. Either may be a table with a row for each pair.
    values, delta, confidence, side
        As in `mean_bounds`.
    method
        ``"gaffke"`` is for one look. ``"anytime"`` holds however often you look at counts that
        grow, if an event's value has no bearing on when it is reported. Any other method subtracts
        two intervals, which is wider, and holds even if one sample depends on the other.
    split
        For ``"anytime"``, the planned size of `a` over that of `b`, such as 1 or ``"10:90"``.
        It is 1 if left out. A wrong one costs only width.

    Returns
    -------
    A `Difference` of numbers, or for a table of counts one of arrays.

    Raises
    ------
    InputError
        If the counts, the values or a setting cannot be used.

    Examples
    --------
    >>> r = difference_bounds([18, 12], [25, 5], [0, 1])
    >>> round(r.low, 3), round(r.estimate, 3), round(r.high, 3)
    (-0.035, 0.233, 0.476)
    """
    return _bound(a, b, values, Rule(method, delta_of(delta, confidence), side), split, ratio=False)


def ratio_bounds(
    a: Counts,
    b: Counts,
    values: SupportLike,
    *,
    method: str = "gaffke",
    delta: float = 0.05,
    confidence: float | None = None,
    side: str = "both",
    split: float | str | None = None,
) -> Difference:
    """An interval that misses the mean of `a` over that of `b` with chance at most `delta`.

    Parameters
    ----------
    a, b, values, method, delta, confidence, side, split
        As in `difference_bounds`. No value may be negative.

    Returns
    -------
    A `Difference`. Its `high` is infinite while the mean of `b` may be 0.

    Raises
    ------
    InputError
        If the counts, the values or a setting cannot be used.

    Examples
    --------
    >>> r = ratio_bounds([18, 12], [25, 5], [0, 1])
    >>> round(r.low, 3), round(r.estimate, 3), round(r.high, 3)
    (0.883, 2.4, 8.256)
    """
    return _bound(a, b, values, Rule(method, delta_of(delta, confidence), side), split, ratio=True)


def _bound(
    a: Counts, b: Counts, values: SupportLike, rule: Rule, split: object, *, ratio: bool
) -> Difference:
    (support, ours), (_, theirs) = (aligned(each, values, checked_counts) for each in (a, b))
    if ours.ndim == theirs.ndim == 2 and len(ours) != len(theirs):
        raise InputError(
            f"a has {len(ours):,} rows of counts and b has {len(theirs):,}; give a row of each for "
            "every pair, or one plain list to compare with all rows of the other"
        )
    first, second = map(Sample.of, np.broadcast_arrays(*np.atleast_2d(ours, theirs)))
    found = Contrast(STATISTICS["mean"], support, rule, ratio, split_of(split)).best(first, second)
    if ours.ndim == theirs.ndim == 1:
        low, high, estimate = (column.item() for column in found[:3])
        known = None if math.isnan(estimate) else estimate
        return Difference(low, high, known, first.n.item(), second.n.item())
    undefined, estimates = np.isnan(found.estimate), found.estimate
    if undefined.any():
        estimates = np.ma.array(
            np.where(undefined, 0, estimates), mask=undefined, fill_value=np.nan
        )
    return Difference(found.low, found.high, estimates, first.n, second.n)
