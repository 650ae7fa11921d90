"""Hoeffding's bound, which uses only the range of the values. Cited from Bax and Ouimet."""

from __future__ import annotations

import math

import numpy as np

from streambound.bounds.arrays import Floats, Ints, row_sums


def upper(counts: Ints, values: Floats, delta: float) -> Floats:
    """Upper ends that fall below the mean with chance at most `delta`."""
    n = counts.sum(axis=1)
    mean = row_sums(counts / n[:, None] * values)
    end: Floats = mean + (values[-1] - values[0]) * np.sqrt(-math.log(delta) / (2 * n))
    return end
