"""Intervals from counts that carry discrete Laplace noise, covering sampling and noise together."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from streambound.bounds import gaffke, nest
from streambound.bounds.arrays import EPS, Floats, Ints, chunks
from streambound.bounds.cache import lower_limits
from streambound.bounds.clustering import cluster_ends
from streambound.bounds.compute import plan_for
from streambound.bounds.noisy import worst_counts
from streambound.bounds.noisy.allowances import planned_n
from streambound.bounds.noisy.tail import NoisyCount, log_tail
from streambound.bounds.rule import Rule
from streambound.errors import InputError
from streambound.support import Support

NOISY_METHODS = ("nest", "merged", "gaffke")

_LARGEST_SCALE = 1e15  # Noise this large could wrap around in 64 bits, and says nothing anyway.
_TOLERANCE = 1e-3  # A limit is final once its tail is within this share of the level.


def check_method(method: str) -> None:
    if method not in NOISY_METHODS:
        raise InputError(
            f"method {method!r} cannot allow for the noise of a private release; "
            f"with epsilon, use nest, merged or gaffke",
            setting="method",
            value=method,
        )


def noisy_intervals(
    noisy_counts: Ints,
    n: ArrayLike,
    scale: ArrayLike,
    support: Support,
    rule: Rule,
    *,
    secret_n: bool = False,
) -> tuple[Floats, Floats]:
    """An interval for each row that misses with chance at most ``rule.delta``, noise included.

    A noisy cumulative count is a binomial count plus noise, and its law rises with the binomial's
    probability. Inverting that law takes the place of binomial inversion in the nest.

    Parameters
    ----------
    noisy_counts
        A row per sample and a column per category. To each count was added independent noise x
        with chance proportional to ``exp(-abs(x) / scale)``.
    n, scale
        Each row's true number of events, and its noise's scale. A scale of 0 means no noise.
    secret_n
        The true numbers are not known, so `n` is not used.

    Returns
    -------
    low, high

    Examples
    --------
    >>> counts = np.array([[63, 108, 271, 338, 222]])
    >>> low, high = noisy_intervals(counts, [1000], [2.0], Support.of("1..5"), Rule())
    >>> low.round(2).tolist(), high.round(2).tolist()
    ([3.42], [3.67])
    """
    check_method(rule.method)
    sizes = np.broadcast_to(np.asarray(n, dtype=np.int64), len(noisy_counts))
    scales = np.broadcast_to(np.asarray(scale, dtype=np.float64), len(noisy_counts))
    if not (scales >= 0).all() or (sizes < 0).any():
        raise InputError("each row's n and noise scale must be a number that is at least 0")
    if secret_n:
        sizes = np.array(list(map(planned_n, scales.tolist())), np.int64)
    sizes = np.where(scales > _LARGEST_SCALE, 0, sizes)

    plan, m = plan_for(support, rule), len(support)
    low, high = plan.unknown(len(sizes))
    for part in chunks(len(sizes), m):
        for rows, clusters in plan.groups(sizes[part]):
            for end in plan.ends:
                counts, own = noisy_counts[part][rows][:, end.order], scales[part][rows]
                known = None if secret_n else sizes[part][rows]
                tops = cluster_ends(end.values, *clusters) if clusters else np.arange(m)
                if rule.method == "gaffke":
                    found = _gaffke(counts, known, own, end.values, plan.delta)
                elif len(tops) > 1:
                    t = limits_by_cut(counts, known, own, tops[:-1], plan.delta / (len(tops) - 1))
                    # Where all limits hold together, each bounds the later cuts too.
                    found = nest.largest_mean(np.maximum.accumulate(t, axis=1), end.values[tops])
                else:
                    continue
                (low if end.lower else high)[part][rows] = end.restore(found)
    # The ends can cross only when a limit has failed, and then the gap between them is as good.
    return np.minimum(low, high), np.maximum(low, high)


def _gaffke(counts: Ints, n: Ints | None, scales: Floats, values: Floats, delta: float) -> Floats:
    ends = np.empty(len(counts))
    for scale in np.unique(scales).tolist():
        rows = scales == scale
        if not scale:
            ends[rows] = gaffke.upper(counts[rows].clip(0), values, delta)
        elif n is None:
            ends[rows] = worst_counts.upper_of_secret_n(counts[rows], values, scale, delta)
        else:
            ends[rows] = worst_counts.upper(counts[rows], n[rows], values, scale, delta)
    return ends


def limits_by_cut(counts: Ints, n: Ints | None, scale: Floats, cuts: Ints, level: float) -> Floats:
    """Lower limits on the probability of the categories up to each of `cuts`. n may be secret."""
    if n is None:
        t: Floats = np.zeros((len(counts), len(cuts)))
        for own in np.unique(scale).tolist():
            t[scale == own] = worst_counts.limits_of_secret_n(
                counts[scale == own], cuts, own, level
            )
        return t
    n, m = np.where(scale > _LARGEST_SCALE, 0, n), counts.shape[1]
    s = worst_counts.cumulative(counts, n, cuts)
    s = np.clip(s, 0, n[:, None])  # Lowering s lowers the limit, and any s up to 0 gives 0.

    t = np.zeros(s.shape)
    if (exact := scale == 0).any():
        t[exact] = lower_limits(n[exact], s[exact], level)
    rows, columns = np.nonzero((s > 0) & ~exact[:, None])
    count = NoisyCount(
        s[rows, columns].astype(np.float64),
        n[rows].astype(np.float64),
        np.minimum(cuts + 1, m - 1 - cuts)[columns].astype(np.float64),
        1 / np.maximum(scale[rows], 1e-3),  # At this scale the chance of any noise is under 1e-400.
    )
    for part in chunks(len(rows), 32):
        block = NoisyCount(*(column[part] for column in count))
        t[rows[part], columns[part]] = _invert(block, min(level, 0.5))
    return t


def _invert(count: NoisyCount, level: float) -> Floats:
    """The largest p at which a bound on P(X >= s) was seen to be at most `level`, or 0."""
    s, n, terms, decay = count
    goal = math.log(level) - 1e-9
    variance = s * (1 - s / n) + terms * 2 * np.exp(-decay) / np.expm1(-decay) ** 2
    p = np.clip((s - 0.5 + ndtri(level) * np.sqrt(variance)) / n, 0, 1 - 4 * EPS)
    low, high = np.zeros(len(s)), s / n
    tried_zero = np.zeros(len(s), dtype=bool)
    live = np.arange(len(s))
    for _ in range(40):
        log, slope = log_tail(count.take(live), p, goal)
        safe = log <= goal
        low[live[safe]], high[live[~safe]] = p[safe], p[~safe]
        tried_zero[live[p == 0]] = True
        below, above = low[live], high[live]
        newton = p + (goal - _TOLERANCE / 2 - log) / np.maximum(slope, 1e-300 * (1 + np.abs(log)))
        p = np.where((below < newton) & (newton < above), newton, (below + above) / 2)
        # The noise alone may explain s, and then the limit is 0 exactly.
        p[(newton <= 0) & (below == 0) & ~tried_zero[live]] = 0
        closed = above - below <= 1e-4 * (s[live] / n[live] - below) + 4 * EPS
        going = ~closed & ~(safe & (log > goal - _TOLERANCE))
        live, p = live[going], p[going]
        if not len(live):
            break
    return np.maximum(low - 2 * EPS, 0)  # 1 - p is rounded on its way into the tail.
