"""The Bonferroni nest of Bax and Ouimet, *Bounding Means of Discrete Distributions*."""

from __future__ import annotations

from itertools import accumulate

import numpy as np

from streambound.bounds.arrays import Floats, Ints, row_sums
from streambound.bounds.cache import lower_limits, lower_limits_of


def upper(counts: Ints, values: Floats, delta: float) -> Floats:
    """Upper ends that fall below the mean with chance at most `delta`.

    Each of the m - 1 cumulative probabilities gets a lower limit at level delta / (m - 1).

    Examples
    --------
    >>> upper(np.array([[4, 9, 7]]), np.array([0.0, 10.0, 11.0]), 0.025).round(4).tolist()
    [10.1565]
    """
    return largest_mean(limits(counts, delta / (len(values) - 1)), values)


def limits(counts: Ints, level: float) -> Floats:
    """The paper's t_1 ... t_(m-1): lower limits on p_1 + ... + p_i."""
    cumulative = np.cumsum(counts, axis=1)
    return lower_limits(cumulative[:, -1], cumulative[:, :-1], level)


def largest_mean(t: Floats, values: Floats) -> Floats:
    """The paper's sum of (t_i - t_(i-1)) v_i, summed by parts."""
    mean: Floats = values[-1] - row_sums(t * np.diff(values))
    return mean


def upper_of(counts: list[int], gaps: list[float], top: float, delta: float) -> float:
    """`upper` for one row, operation for operation, in plain Python: numpy's calls cost more."""
    cumulative = list(accumulate(counts))
    t = lower_limits_of(cumulative.pop(), cumulative, delta / len(gaps))
    below_top = 0.0
    for i, gap in enumerate(gaps):  # Not sum(), which compensates since Python 3.12.
        below_top += t[i] * gap
    return top - below_top
