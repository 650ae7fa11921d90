"""Evidence from two samples at once against "A's mean is at most a, and B's at least b".

Each test gives a p-value, rounded up, that rises with a and falls with b.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from streambound.bounds import anytime
from streambound.bounds.arrays import Floats, Ints, Points, chunks, row_sums
from streambound.bounds.dirichlet import positive_tail

_ROUGH, _FINE = 1e-3, 1e-5
_LARGEST_WEIGHT = 1e30


def one_look(
    first: Points, second: Points, a: Floats, b: Floats, *, ratio: bool, rough: bool = False
) -> Floats:
    """Gaffke's p-value, for the events of both samples weighted by one over their number."""
    p = np.ones(len(a))
    for part in chunks(len(a), 6 * first.counts.shape[1]):
        arms = first.rows(part), second.rows(part)
        gains = _gains(*arms, a[part], b[part], ratio=ratio)
        counts = [arm.counts for arm in arms]
        weights = [
            gain / k.sum(axis=1, keepdims=True) for gain, k in zip(gains, counts, strict=True)
        ]
        # The worst that one more event could do. To overstate it only raises p.
        worst = np.maximum(-weights[0][:, 0], -weights[1][:, -1])
        worst = np.maximum(worst, np.maximum(weights[0][:, -1], weights[1][:, 0]) / _LARGEST_WEIGHT)
        k = np.column_stack([np.ones(len(worst)), *counts])
        with np.errstate(all="ignore"):
            r = np.where(
                k > 0, np.column_stack([worst, *(-w for w in weights)]) / worst[:, None], 1
            )
            can_reject = (k * r).min(axis=1) < -1e-9
            if arms[0].spread is not None and arms[1].spread is not None:
                can_reject &= _passes_guard(k, r) | ~(arms[0].spread | arms[1].spread)
            (some,) = np.nonzero(can_reject)
            tail = positive_tail(k[some], r[some], _ROUGH if rough else _FINE)
            # A tail that could not be confirmed has an infinite error, and so counts as 1.
            p[part][some] = np.fmin(1, np.exp(tail.log) * (1 + tail.error))
    return p


def any_time(
    first: Points, second: Points, a: Floats, b: Floats, *, ratio: bool, split: float
) -> Floats:
    """One over the wealth of bets on both samples, those on the larger planned one scaled down."""
    p, spread = np.ones(len(a)), second.extremes[1] - first.extremes[0]
    for part in chunks(len(a), 2 * len(anytime.BETS)):
        gains = _gains(first.rows(part), second.rows(part), a[part], b[part], ratio=ratio)
        ours, theirs = (gain if ratio else gain / spread for gain in gains)
        logs = anytime.LOG_WEIGHTS + _log_wealth(first.counts[part], ours, min(1, 1 / split))
        logs += _log_wealth(second.counts[part], theirs, min(1, split))
        peak = np.maximum(logs.max(axis=1), 0)
        # The floor spares slow subnormal numbers, and adds less than the weights' own margin.
        total = peak + np.log(row_sums(np.exp(np.maximum(logs - peak[:, None], -100))))
        p[part] = np.exp(-total.clip(0, 700))
    return p


def _passes_guard(k: Floats, r: Floats) -> NDArray[np.bool_]:
    """Return where spreading the events can only have raised the p-value.

    With t = -r, that is where sum(k t) + 2 min t - max t >= 0. The first column is no event.
    """
    against = np.where(k[:, 1:] > 0, r[:, 1:], -np.inf).max(axis=1)
    return np.asarray(row_sums(k * r) + 2 * against - r.min(axis=1) <= 0)


def _gains(
    first: Points, second: Points, a: Floats, b: Floats, *, ratio: bool
) -> tuple[Floats, Floats]:
    """How far each value speaks against the pair. At the true means these average 0."""
    ours, theirs = first.values - a[:, None], b[:, None] - second.values
    return (ours / a[:, None], theirs / b[:, None]) if ratio else (ours, theirs)


def _log_wealth(counts: Ints, gains: Floats, scale: float) -> Floats:
    """Of each bet. One that some value could ruin is dropped."""
    bets, total = anytime.BETS * scale, np.zeros((len(counts), len(anytime.BETS)))
    for column in np.flatnonzero(counts.any(axis=0)):
        won = np.maximum(gains[:, column, None] * bets, -1 + 1e-12)
        total += counts[:, column, None] * np.log1p(won, out=won)
    total[gains.min(axis=1, keepdims=True) * bets <= -1 + 1e-12] = -np.inf
    return total
