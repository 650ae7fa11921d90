"""An upper bound on P(X >= s), for X a binomial count plus discrete Laplace noise.

For any c between 0 and 1 / scale, average E[exp(z (X - s))] / (1 - exp(-z)) over the N points
z = c + 2 pi i k / N. The result is exactly the sum over all integers j of exp(c j N) times
P(X >= s + j N). The term j = 0 is the tail and the others are positive, so a coarse grid can only
overstate it. With c at the saddle point a few nodes near k = 0 carry nearly everything, whatever
n and the scale are; the rest shrink as k grows, and a bound on them is added.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import EPS, Floats, row_sums

_ALIAS = 11.0  # The terms j != 0 are held to about exp(-11) of the level.
_CUT_OFF = 2e-4  # The share of the tail that the nodes left out may add.
_BLOCKS = (8, 8, 16, 32, 64, *[128] * 24)


class NoisyCount(NamedTuple):
    """Observed counts `s` of `n` events, each with `terms` noise terms of scale 1 / `decay`."""

    s: Floats
    n: Floats
    terms: Floats
    decay: Floats

    def take(self, rows: NDArray[np.intp]) -> NoisyCount:
        return NoisyCount(*(column[rows] for column in self))


def log_tail(count: NoisyCount, p: Floats, log_level: float) -> tuple[Floats, Floats]:
    """A bound on log P(X >= s) at probability `p`, tight near `log_level`, and its slope in p."""
    s, n, _, decay = count
    c = _saddle(count, p)
    log_peak = _log_chernoff(count, p, c)
    further = np.minimum(2 * c, (c + decay) / 2)
    depth = _ALIAS - np.minimum(log_peak, log_level)
    needed = np.maximum(depth / c, (depth + _log_chernoff(count, p, further)) / (further - c))
    points = 2 * np.ceil(needed / 2) + 1

    # Each factor has the form 1 - exp(-rate +- i theta); its size grows with theta up to pi.
    rates = (decay - c, decay + c, c)
    knee = np.sinh(np.minimum(decay + c, 100) / 2) ** 2
    sign, share, seen = _rarer_side(s, n, p)
    tilted = share * np.exp(sign * c) / (1 + share * np.expm1(sign * c))
    total, mass, rest = np.ones(len(p)), np.ones(len(p)), np.zeros(len(p))
    slope = 1 / (1 + p * np.expm1(c)) * np.expm1(c)
    live, first = np.arange(len(p)), 1
    for block in _BLOCKS:
        at = live[:, None]
        k = np.arange(first, first + block)
        theta = 2 * np.pi * k / points[at]
        sine, haversine = np.sin(theta), np.sin(theta / 2) ** 2
        w = tilted[at]
        shrink = np.minimum(4 * w * (1 - w) * haversine, 1 - EPS)
        log_size = n[at] / 2 * np.log1p(-shrink)
        phase = sign[at] * (n[at] * np.arctan2(w * sine, 1 - 2 * w * haversine) - seen[at] * theta)
        powers = (count.terms[at], count.terms[at], np.ones(1))
        for rate, power, turn in zip(rates, powers, (1, -1, -1), strict=True):
            odds = np.exp(-rate[at]) / -np.expm1(-rate[at])
            log_size -= power / 2 * np.log1p(4 * odds * (1 + odds) * haversine)
            phase += turn * power * np.arctan2(odds * sine, 1 + 2 * odds * haversine)
        size = np.where(2 * k < points[at], 2 * np.exp(log_size), 0.0)  # Nodes k and -k together.
        real, imaginary = size * np.cos(phase), size * np.sin(phase)
        total[live] += row_sums(real)
        mass[live] += row_sums(size)
        grown = np.expm1(c[at]) + np.exp(c[at]) * (1j * sine - 2 * haversine)
        ratio = grown / (1 + p[at] * grown)
        slope[live] += row_sums(real * ratio.real - imaginary * ratio.imag)

        # Later nodes are no larger than the last, and fall at least as one noise factor does.
        falling = (knee[live] + haversine[:, -1]) * points[live] ** 2 / (4 * k[-1])
        rest[live] = size[:, -1] * np.minimum(points[live] / 2, falling)
        live, first = live[rest[live] > _CUT_OFF * total[live]], first + block
        if not len(live):
            break
    rounding = mass * (1e-10 + 256 * EPS * (np.sqrt(seen) + (seen + n * share) * c))
    bound = total + rest + rounding
    return log_peak + np.log(bound / (points * -np.expm1(-c))), n * slope / bound


def _rarer_side(s: Floats, n: Floats, p: Floats) -> tuple[Floats, Floats, Floats]:
    """Count failures where successes are most of n, so that no two terms of size n cancel."""
    flip = 2 * s > n
    return np.where(flip, -1.0, 1.0), np.where(flip, 1 - p, p), np.where(flip, n - s, s)


def _log_chernoff(count: NoisyCount, p: Floats, c: Floats) -> Floats:
    """log E[exp(c (X - s))]."""
    s, n, terms, decay = count
    sign, share, seen = _rarer_side(s, n, p)
    binomial = n * np.log1p(share * np.expm1(sign * c)) - sign * seen * c
    noise = np.expm1(-decay) ** 2 / (np.expm1(c - decay) * np.expm1(-c - decay))
    log: Floats = binomial + terms * np.log(noise)
    return log


def _saddle(count: NoisyCount, p: Floats) -> Floats:
    """The c at which the node k = 0 is least, to about 1%, by bisection on its log odds."""
    s, n, terms, decay = count
    most = np.minimum(decay, 12.0)
    odds, step = np.full(len(p), -10.0), 11.0
    for _ in range(12):
        c = most / (1 + np.exp(-odds))
        binomial = n * p - s + n * p * (1 - p) * np.expm1(c) / (1 + p * np.expm1(c))
        noise = 1 / np.expm1(-c - decay) - 1 / np.expm1(c - decay)
        odds += np.where(binomial + terms * noise < 1 / np.expm1(c), step, -step)
        step /= 2
    saddle: Floats = most / (1 + np.exp(-odds))
    return saddle
