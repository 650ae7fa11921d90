"""Maurer and Pontil's bound from the range and the sample variance. Cited from Bax and Ouimet."""

from __future__ import annotations

import math

import numpy as np

from streambound.bounds.arrays import Floats, Ints, row_sums


def upper(counts: Ints, values: Floats, delta: float) -> Floats:
    """Upper ends that fall below the mean with chance at most `delta`."""
    n = counts.sum(axis=1)
    # One event has no variance. Its range term alone then passes the top value, as 7 ln 2 > 3.
    freedom = np.maximum(n - 1, 1)
    mean = row_sums(counts / n[:, None] * values)
    variance = row_sums(counts * (values - mean[:, None]) ** 2) / freedom
    log = math.log(2 / delta)
    end: Floats = (
        mean + np.sqrt(2 * variance * log / n) + 7 * (values[-1] - values[0]) * log / (3 * freedom)
    )
    return end
