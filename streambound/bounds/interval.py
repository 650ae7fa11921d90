"""Bound a mean from counts: the entry point for callers who have already counted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from streambound.bounds.compute import interval_of, intervals
from streambound.bounds.inputs import Counts, aligned, checked_counts
from streambound.bounds.rule import Rule
from streambound.bounds.statistics.means import sample_mean, sample_means
from streambound.support.declared import SupportLike
from streambound.text.normalize import delta_of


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

    Examples
    --------
    >>> mean_bounds([0, 0], [0, 1])
    Interval(low=0.0, high=1.0, mean=None, n=0)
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
    confidence: float | None = None,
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
    method
        One of these, whose sources are below.

        - ``"nest"``: exact limits on cumulative shares; fast, and good for few values [1].
        - ``"merged"``, ``"nearly_uniform"``: forms of the nest for many values [1].
        - ``"gaffke"``: a Dirichlet quantile; never wider than the nest [2].
        - ``"anytime"``: holds however often you look at counts that grow [3].
        - ``"box"``, ``"hoeffding"``, ``"maurer_pontil"``: for comparison, as given in [1].
    delta, confidence
        The chance that the interval misses, between 0 and 1, or that it does not.
    side
        ``"both"``, ``"upper"`` or ``"lower"``. An end not asked for is the edge of the support.
    clusters, failures
        The settings of ``"merged"`` and ``"nearly_uniform"``. Left out, they are chosen from the
        values, `delta` and the sample size, never from how the counts fall.

    Returns
    -------
    An `Interval` of numbers, or for a table of counts one of arrays.

    Raises
    ------
    InputError
        If the counts, the values or a setting cannot be used.

    References
    ----------
    [1] E. Bax and F. Ouimet, Bounding Means of Discrete Distributions.
    [2] Conjectured by N. Gaffke (2005). N. Vlassis and P. S. Thomas (arXiv:2607.08415) are
        reported to prove it; both are cited second-hand.
    [3] A mixture of bets, and Ville's inequality for nonnegative martingales, cited second-hand.

    Examples
    --------
    >>> r = mean_bounds([60, 30, 10], {"free": 0, "basic": 9.99, "pro": 24.99})
    >>> round(r.low, 2), round(r.mean, 2), round(r.high, 2), r.n
    (3.56, 5.5, 7.98, 100)
    >>> mean_bounds([[3, 5, 2], [0, 0, 0]], [1, 2, 3], method="gaffke").high.round(4).tolist()
    [2.4186, 3.0]
    """
    rule = Rule(method, delta_of(delta, confidence), side, clusters, failures)
    support, table = aligned(counts, values, checked_counts)
    if table.ndim == 2:
        low, high = intervals(table, support, rule)
        return Interval(low, high, sample_means(table, support.values), table.sum(axis=1))
    n = int(table.sum())
    mean = sample_mean(table.tolist(), support.values.tolist()) if n else None
    return Interval(*interval_of(table.tolist(), support, rule), mean, n)
