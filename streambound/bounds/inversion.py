"""Binomial inversion, checked against the forward function and rounded down."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import betainc, betaincinv, cython_special, ndtri

from streambound.bounds.arrays import EPS, Floats, Ints

# Room for the error of betainc, and for rounding in the division of delta.
_SHRINK = 1 - 1e-11
_LARGE = 1e4


def invert(n: Ints, k: Ints, level: float) -> Floats:
    """Lower limits on a probability, each too high with chance at most `level`.

    This is the paper's p-(n, k, level): the `level` quantile of Beta(k, n - k + 1), and 0 at k = 0.

    Examples
    --------
    >>> invert(np.array([10, 10]), np.array([0, 5]), 0.025).round(4).tolist()
    [0.0, 0.1871]
    """
    limits = np.zeros(len(k))
    some = k > 0
    a, b = k[some].astype(np.float64), (n - k + 1)[some].astype(np.float64)
    level *= _SHRINK
    p = np.empty(len(a))
    small = np.minimum(a, b) < _LARGE
    p[small] = betaincinv(a[small], b[small], level)
    if not small.all():
        p[~small] = _nearly_normal(a[~small], b[~small], level)
    # betaincinv can be far off (by a factor of 2 at a = 1000, b = 1e9 in scipy 1.17), so a guess
    # counts only where betainc finds the root within a hair of it. A NaN fails both comparisons.
    hair = _hair(a, b, p)
    confirmed = (betainc(a, b, np.maximum(p - hair, 0)) <= level) & (
        betainc(a, b, np.minimum(p + hair, 1)) >= level
    )
    if not confirmed.all():
        p[~confirmed] = _search(a[~confirmed], b[~confirmed], level)
        hair = _hair(a, b, p)
    limits[some] = np.maximum(p - 2 * hair, 0)
    return limits


def invert_one(n: int, k: int, level: float) -> float | None:
    """`invert` for one limit, to the last bit, or None where its first guess will not do.

    A growing key needs a few new limits at each read, and numpy's calls would cost the most.
    """
    if k == 0:
        return 0.0
    a, b, level = float(k), float(n - k + 1), level * _SHRINK
    if min(a, b) >= _LARGE:
        return None
    p: float = cython_special.betaincinv(a, b, level)
    hair = 1e-10 * (min(p, 1 - p) / math.sqrt(min(a, b))) + 4 * EPS * p + EPS * min(b * p, 1.0)
    below = cython_special.betainc(a, b, max(p - hair, 0.0))
    if below <= level <= cython_special.betainc(a, b, min(p + hair, 1.0)):
        return max(p - 2 * hair, 0.0)
    return None


def _nearly_normal(a: Floats, b: Floats, level: float) -> Floats:
    """A guess at the quantile for large a and b, where betaincinv can take a millisecond."""
    z, total = ndtri(level), a + b
    deviation = np.sqrt(a * b / (total + 1)) / total
    skew = 2 * (b - a) / np.sqrt(a * b * total)
    p: Floats = a / total + deviation * (z + skew * (z * z - 1) / 6)
    for _ in range(3):  # Newton's method on the normal score, which is nearly linear in p.
        score = np.clip(ndtri(betainc(a, b, p)), -40, 40)
        p -= (score - z) * deviation * (1 + skew * z / 3)
    return p


def _hair(a: Floats, b: Floats, p: Floats) -> Floats:
    """About a ten-billionth of the Beta's standard deviation, plus what betainc loses.

    That is a few ulps of p, and the rounding of 1 - p where it raises that to the power b.
    """
    deviation = np.minimum(p, 1 - p) / np.sqrt(np.minimum(a, b))
    hair: Floats = 1e-10 * deviation + 4 * EPS * p + EPS * np.minimum(b * p, 1)
    return hair


def _search(a: Floats, b: Floats, level: float) -> Floats:
    """The largest float at which betainc is seen to be at most `level`, or 0."""
    # Positive floats sort as their bits do, so 62 halvings reach neighbours at any magnitude.
    low = np.zeros(len(a), dtype=np.int64)
    high = np.ones(len(a)).view(np.int64)
    for _ in range(62):
        middle = (low + high) // 2
        safe = betainc(a, b, middle.view(np.float64)) <= level
        low, high = np.where(safe, middle, low), np.where(safe, high, middle)
    return low.view(np.float64)
