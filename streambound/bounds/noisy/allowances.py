"""How far discrete Laplace noise can go, and how to share delta out over its classes.

Allowances are nested, and the noise's class is the first that it stays within. Noise is independent
of the sample, so an end that holds at each class's level, on the worst counts within that class's
allowance, misses with a chance of at most the average level. Nothing here may rest on the data.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from streambound.bounds.arrays import Floats, Ints, chunks
from streambound.bounds.noisy.tail import NoisyCount, log_tail

_CLASSES = 16
# The range over this stands in for the standard deviation. It affects only the width.
_RANGE_IN_DEVIATIONS = 4
# Past these, a union bound is quicker than following the sums, and keeps its digits.
_MOST_WORK, _LEAST_CHANCE = 500, 1e-8


class Classes(NamedTuple):
    """A row of `allowances` for each of `levels`."""

    allowances: Ints
    levels: Floats


def chance_over(allowances: Ints, terms: Ints, scale: float) -> Floats:
    """A bound on the chance that a sum of so many noise terms is above each allowance."""
    decay = 1 / max(scale, 1e-3)
    over, sizes = np.broadcast_arrays(allowances + 1.0, terms + 0.0)
    found = np.asarray(np.exp(-decay * over) / (1 + math.exp(-decay)) * (1 + 1e-12))
    several = np.flatnonzero(sizes > 1)
    for part in chunks(len(several), 32):
        s, own = over.flat[at := several[part]], sizes.flat[at]
        count = NoisyCount(s, 4 * s, own, np.full(len(s), decay))
        found.flat[at] = np.exp(log_tail(count, np.zeros(len(s)), 0.0)[0])
    return found.clip(0, 1)


def least_allowance(chances: Floats, terms: Ints, scale: float) -> Ints:
    """The least that a sum of so many noise terms is above with at most each chance."""
    chances, terms = np.broadcast_arrays(chances, terms)
    # Chernoff's bound at half of the decay, with room to spare.
    high = np.ceil(2 * scale * (terms / 3 - np.log(chances)) + 1).astype(np.int64)
    low = np.full(high.shape, -1)
    while (left := high - low > 1).any():
        middle = (low[left] + high[left]) // 2
        enough = chance_over(middle, terms[left], scale) <= chances[left]
        high[left], low[left] = (
            np.where(enough, middle, high[left]),
            np.where(enough, low[left], middle),
        )
    return np.asarray(high)


@lru_cache(maxsize=256)
def of_cumulative_counts(values: tuple[float, ...], n: int, scale: float, delta: float) -> Classes:
    """Where n is public, each cumulative count is summed from whichever end is nearer."""
    m, cuts = len(values), np.arange(1, len(values))
    terms, left = np.minimum(cuts, m - cuts), 2 * cuts <= m

    def failure(allowances: Ints) -> Floats:
        if m * scale > _MOST_WORK or delta < _LEAST_CHANCE:
            return np.asarray(chance_over(allowances, terms, scale).sum(axis=1))
        stays = [_stay(row[left], scale) * _stay(row[~left][::-1], scale) for row in allowances]
        return np.asarray(1 - np.array(stays) + 1e-13 * m)

    return _design(np.array(values), np.diff(values), terms, n, scale, delta, failure)


@lru_cache(maxsize=256)
def of_counts(values: tuple[float, ...], scale: float, delta: float) -> Classes:
    """Where n is secret, each count has one allowance, in the direction that could hurt."""
    v, terms = np.array(values), np.ones(len(values), np.int64)

    def failure(allowances: Ints) -> Floats:
        return np.asarray(-np.expm1(np.log1p(-chance_over(allowances, terms, scale)).sum(axis=1)))

    return _design(
        v, np.abs(v - (v[0] + v[-1]) / 2), terms, planned_n(scale), scale, delta, failure
    )


@lru_cache(maxsize=256)
def of_two_sums(m: int, scale: float, delta: float) -> Classes:
    """For a share of a secret n. Column j is the allowance of a sum of j + 1 counts."""
    shift = _deviation(scale) * math.sqrt(2 * m / planned_n(scale))
    steps = np.linspace(0, -ndtri(_spare(shift, delta) / 2), _CLASSES)
    each = ndtr(-steps)
    allowances = least_allowance(each[:, None], np.arange(1, m), scale)
    return Classes(allowances, _levels(each * (2 - each), steps * shift, delta))


def planned_n(scale: float) -> int:
    """The size that levels are shared out for, where the real one is secret."""
    return round(1000 * max(scale, 1))


def _design(
    values: Floats,
    costs: Floats,
    terms: Ints,
    n: int,
    scale: float,
    delta: float,
    failure: Callable[[Ints], Floats],
) -> Classes:
    deviations = _deviation(scale) * np.sqrt(terms)
    spread = (values[-1] - values[0]) / _RANGE_IN_DEVIATIONS * math.sqrt(n)

    def allowances(steps: Floats) -> Ints:
        return np.asarray(np.floor(steps[:, None] * deviations + 0.5).astype(np.int64))

    def suffices(step: float) -> bool:
        return bool(failure(allowances(np.array([step])))[0] <= spare)

    spare, top = _spare(float(costs @ deviations) / spread, delta), 2.0
    while not suffices(top):
        top *= 2
    for gap in top / 2.0 ** np.arange(2, 7):
        top -= gap * suffices(top - gap)
    nested = np.unique(allowances(np.linspace(0, top, _CLASSES)), axis=0)
    return Classes(nested, _levels(failure(nested), nested @ costs / spread, delta))


def _spare(shift: float, delta: float) -> float:
    """The part of delta for noise that is in no class."""
    return delta * min(max(shift**2 / 2, 0.01), 0.6)


def _levels(failures: Floats, shifts: Floats, delta: float) -> Floats:
    """Rising levels whose ends would about agree, and whose average is within delta."""
    failures = np.minimum.accumulate(failures.clip(0, 1))
    chances, left = -np.diff(failures, prepend=1), delta * (1 - 1e-6) - failures[-1]

    def levels(z: float) -> Floats:
        return np.asarray(ndtr(shifts - z).clip(delta * 1e-9, 0.5))

    low, high = -5.0, shifts[-1] + 40
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if chances @ levels(middle) <= left else (middle, high)
    return levels(high)


def _deviation(scale: float) -> float:
    """Of one noise term, and never so small that no allowance could reach 1."""
    return max(math.sqrt(2 * math.exp(-1 / scale)) / -math.expm1(-1 / scale), 1e-3)


def _stay(allowances: Ints, scale: float) -> float:
    """A lower bound on the chance that each partial sum of the noise is within its allowance."""
    reach, ratio = int(30 * scale) + 1, math.exp(-1 / scale)
    step = (1 - ratio) / (1 + ratio) * ratio ** np.abs(np.arange(-reach, reach + 1))
    law, least = np.ones(1), 0
    for allowance in allowances.tolist():
        least -= reach
        law = np.convolve(law, step)[: allowance - least + 1]
        if (extra := -2 * reach - least) > 0:
            # To raise the lowest sums can only lower the chance.
            law[extra] += law[:extra].sum()
            law, least = law[extra:], least + extra
    return float(law.sum())
