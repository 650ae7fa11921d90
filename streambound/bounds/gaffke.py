"""Gaffke's bound: a quantile of the mean under Dirichlet weights.

N. Gaffke conjectured its coverage in 2005, and N. Vlassis and P. S. Thomas (arXiv:2607.08415) are
reported to prove it. Both are cited second-hand.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy.special import betaincinv, ndtri

from streambound.bounds import nest
from streambound.bounds.arrays import EPS, Floats, Ints, chunks, occupied, of_rows, row_sums
from streambound.bounds.cache import lower_limits
from streambound.bounds.dirichlet import lower_tail
from streambound.errors import StreamboundWarning

_ROUGH, _FINE = 1e-3, 2e-8
_STEPS = 60
_LARGEST_DELTA = 0.999  # Past it, the integral's error would swamp 1 - delta.


def upper(counts: Ints, values: Floats, delta: float) -> Floats:
    """Upper ends that fall below the mean with chance at most `delta`.

    The end is the 1 - delta quantile of values . D, where D is Dirichlet with the counts as weights
    and one more on the top value. The methods page says where the proof of coverage stands.

    Warns
    -----
    StreamboundWarning
        Where the quantile cannot be confirmed. The end is then the nest's, which is never lower.

    Examples
    --------
    >>> upper(np.array([[3, 5, 2]]), np.array([1.0, 2.0, 3.0]), 0.025).round(4).tolist()
    [2.4186]
    """
    ends: Floats = nest.upper(counts, values, delta)
    # Distances below the top keep their precision when the quantile is very close to it.
    depths = values[-1] - values
    below = np.where(depths > 0, counts, 0)
    n, kinds = counts.sum(axis=1), np.count_nonzero(below, axis=1)
    deepest = depths[np.argmax(below > 0, axis=1)]
    q = np.zeros(len(counts))

    if (beta := kinds == 1).any():  # Two values have weight: this is Clopper and Pearson's limit.
        k = below[beta].sum(axis=1, keepdims=True)
        q[beta] = lower_limits(n[beta], k, delta)[:, 0]
    general = kinds > 1
    q[general] = _depths(counts[general], depths, np.full(len(counts), delta)[general])

    if np.isnan(q).any():
        warnings.warn(
            "gaffke could not confirm an end of an interval, so it gave the nest's, "
            "which is valid but wider",
            StreamboundWarning,
            stacklevel=2,
        )
    np.fmin(ends, values[-1] - deepest * q, out=ends)
    return ends


def upper_at(counts: Ints, values: Floats, deltas: Floats) -> Floats:
    """`upper` with a delta for each row. An end that cannot be confirmed is the top value.

    Each row may have its own values, if all have the same top value.
    """
    depths, ends = values[..., -1:] - values, np.full(len(counts), values[..., -1])
    deepest = np.where(counts > 0, depths, 0.0).max(axis=1)
    rows = deepest > 0
    found = _depths(counts[rows], of_rows(depths, rows), deltas[rows])
    ends[rows] -= deepest[rows] * np.nan_to_num(found)
    return ends


def _depths(counts: Ints, depths: Floats, deltas: Floats) -> Floats:
    """How far each end is below the top, as a share of its deepest event's distance; or NaN."""
    q = np.empty(len(counts))
    for part in chunks(len(counts), 6 * counts.shape[1]):
        own = of_rows(depths, part)
        a, y = occupied(np.where(own > 0, counts[part], 0), own)
        a = np.column_stack([counts[part].sum(axis=1) + 1 - row_sums(a), a])
        y = np.column_stack([np.zeros(len(y)), y / y[:, :1]])
        q[part] = _quantile(a, y, np.minimum(deltas[part], _LARGEST_DELTA))
    return q


def _quantile(a: Floats, y: Floats, delta: Floats) -> Floats:
    """The `delta` quantile of y . D, rounded down, or NaN. Each row's y runs from 0 to 1.

    The weights are at least 1, so y . D has a log-concave distribution function. A Newton step on
    its log therefore never lands above the quantile, from whichever side it starts.
    """
    goal = np.log(delta)
    # y . D is at least the weight on y = 1, whose distribution function is at most n times q.
    low, high = delta / row_sums(a), np.ones(len(a))
    q = _start(a, y, delta)
    q = np.where((low < q) & (q < high), q, np.sqrt(low))
    found = np.full(len(a), np.nan)
    live = np.arange(len(a))
    for attempt in range(_STEPS):
        tail = lower_tail(a[live], y[live], q, _FINE if attempt else _ROUGH)
        known = np.isfinite(tail.error)
        excess = tail.log - goal[live]
        step = excess / tail.slope
        close = np.abs(excess) < 5e-5 * np.minimum(1, np.abs(tail.log))
        done = known & (close | (np.abs(step) < 4 * EPS)) & (attempt > 0)
        doubt = tail.error[done] + 2 * tail.slope_error[done] * np.abs(excess[done])
        found[live[done]] = q[done] * (1 - step[done] - doubt / tail.slope[done] - 8 * EPS)

        # The bracket only steers the search: no answer rests on it.
        sure = np.abs(excess) > tail.error
        low = np.where(sure & (excess < 0), q, low)
        high = np.where(sure & (excess > 0), q, high)
        newton = q * np.exp(np.clip(-step, -50, 50))
        halved = np.sqrt(np.where(known, low * high, low * q))
        q = np.where(known & (low < newton) & (newton < high), newton, halved)
        live, q, low, high = live[~done], q[~done], low[~done], high[~done]
        if not len(live):
            break
    return found


def _start(a: Floats, y: Floats, delta: Floats) -> Floats:
    """The quantile of the Beta distribution with the same mean and variance."""
    total = row_sums(a)
    mean, rest = row_sums(a * y) / total, row_sums(a * (1 - y)) / total
    variance = row_sums(a * (y - mean[:, None]) ** 2) / (total * (total + 1))
    size = mean * rest / variance - 1
    start: Floats = mean + ndtri(delta) * np.sqrt(variance)
    skewed = np.minimum(mean, rest) * size < 1e6  # Elsewhere betaincinv is slow, and adds nothing.
    start[skewed] = betaincinv((mean * size)[skewed], (rest * size)[skewed], delta[skewed])
    return start
