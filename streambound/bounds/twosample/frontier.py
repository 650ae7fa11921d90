"""The lower end of a difference or a ratio of two means: how far in all pairs stay rejected.

A little of delta buys a corner, where A's mean is at its least and B's at its most. The search
walks in from there while a test of `pooled` rejects every node of a line across the corner. Any
pair that is a node's spacing behind the line is worse than some node, and so is rejected too.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri

from streambound.bounds import anytime, gaffke, spreading
from streambound.bounds.arrays import EPS, Floats, Ints, Points, chunks
from streambound.bounds.twosample import pooled

_SPACES = 256
_NODES = np.arange(_SPACES + 1) / _SPACES
# The search stops within this many standard deviations of the goal.
_CLOSE = 1e-6
_STEPS, _MOST_CHOSEN = 60, 40
_AROUND = np.array([-24, -8, -3, -1, 0, 1, 3, 8, 24])

_Excess = Callable[[Ints, Floats], Floats]


def lower(
    first: Points, second: Points, delta: float, *, ratio: bool, split: float | None
) -> Floats:
    """Ends that are above the first mean less, or over, the second with chance at most `delta`.

    With a planned `split` that is the chance that they ever are, as the counts grow.
    """
    base = 0.0 if ratio else first.extremes[0]
    scale = math.ldexp(1.0, math.frexp(second.extremes[1] - base)[1])
    moved = spreading.rounding(first) + spreading.rounding(second)
    first, second = (arm._replace(values=(arm.values - base) / scale) for arm in (first, second))
    found = np.empty(len(first.counts))
    for part in chunks(len(found), _SPACES + first.counts.shape[1]):
        line = _Line(first.rows(part), second.rows(part), delta, ratio, split)
        found[part] = line.end()
    # More than the rounding of the values, of the nodes, and of each event's distance from them.
    if ratio:
        return found * (1 - np.where(moved > 0, 16384, 512) * EPS)
    return scale * (found - 32 * EPS) - moved


class _Line:
    """At a distance s from the corner, the node f has moved A's mean by s f, and B's the rest."""

    def __init__(
        self, first: Points, second: Points, delta: float, ratio: bool, split: float | None
    ) -> None:
        self._first, self._second, self._ratio = first, second, ratio
        smaller = np.minimum(first.counts.sum(axis=1), second.counts.sum(axis=1))
        share = np.full(len(smaller), 0.05) if split else (smaller**-0.5).clip(0.01, 0.1)
        self._split = split
        # In large samples all nodes are nearly level. Stopping just short lets a rough test pass.
        self._room = np.where((smaller >= 2000) & (not split), 2e-4, 0)
        self._goal = ndtri((1 - share) * delta)

        def upper(arm: Points) -> Floats:
            if split:
                return anytime.upper(arm.counts, arm.values, float(share[0]) * delta / 2)
            end = gaffke.upper_at(arm.counts, arm.values, share * delta / 2)
            return np.maximum(end, spreading.guard(arm))

        least = -upper(first.mirrored()) * (1 - 4 * EPS)
        self._b = np.minimum(upper(second) + 4 * EPS, second.extremes[1])
        self._a = np.maximum(least, first.extremes[0])

    def end(self) -> Floats:
        (rows,) = np.nonzero((self._a > 1e-140) | (not self._ratio))
        reach = np.zeros(len(self._a))
        reach[rows] = self._estimate(rows)
        # The two outer nodes nearly always bind. Where another does, its neighbourhood joins them.
        nodes = np.tile([0.0, 1.0], (len(rows), 1))
        while len(rows):
            reach[rows] = _furthest(partial(self._worst, rows, nodes), reach[rows])
            excess = self._excess(rows, reach[rows], _NODES)
            failed = (excess.max(axis=1) > 0) & (reach[rows] > 0)
            around = (excess.argmax(axis=1)[:, None] + _AROUND).clip(0, _SPACES)
            nodes = np.column_stack([nodes, _NODES[around]])[failed]
            rows = rows[failed]
            if nodes.shape[1] > _MOST_CHOSEN:
                nodes = np.tile(_NODES, (len(rows), 1))
        reach *= 1 - 1 / _SPACES
        return np.asarray(
            self._a / self._b * np.exp(reach) if self._ratio else self._a - self._b + reach
        )

    def _estimate(self, rows: Ints) -> Floats:
        """The distance at which the line meets the samples' means. No end is sought past it."""
        ours, theirs = (
            (arm.counts * arm.values).cumsum(axis=1)[:, -1] / arm.counts.sum(axis=1)
            for arm in (self._first.rows(rows), self._second.rows(rows))
        )
        a, b = self._a[rows], self._b[rows]
        far = (
            np.log(ours / a * b / np.maximum(theirs, b / 1000))
            if self._ratio
            else ours - a + b - theirs
        )
        return np.asarray(np.maximum(far, 0))

    def _worst(self, rows: Ints, nodes: Floats, at: Ints, reach: Floats) -> Floats:
        return np.asarray(
            self._excess(rows[at], reach, nodes[at]).max(axis=1) + self._room[rows[at]]
        )

    def _excess(self, rows: Ints, reach: Floats, nodes: Floats) -> Floats:
        """Each node's p-value over the goal, in standard deviations. Above 0 it is not rejected."""
        up, down = reach[:, None] * nodes, reach[:, None] * (1 - nodes)
        a, b = self._a[rows, None], self._b[rows, None]
        a, b = (a * np.exp(up), b * np.exp(-down)) if self._ratio else (a + up, b - down)
        each = np.repeat(rows, a.shape[1])
        means = np.minimum(a, self._first.extremes[1]), np.maximum(b, self._second.extremes[0])

        def under(test: Callable[..., Floats], at: Ints | slice) -> Floats:
            arms = self._first.rows(each[at]), self._second.rows(each[at])
            p = test(*arms, *(mean.ravel()[at] for mean in means), ratio=self._ratio)
            return np.asarray(ndtri(p.clip(1e-300, 1 - 1e-12)) - self._goal[each[at]])

        if self._split:
            found = under(partial(pooled.any_time, split=self._split), slice(None))
        elif a.shape[1] < len(_NODES):
            found = under(pooled.one_look, slice(None))
        else:
            # Most nodes are rejected with room to spare, even by a p-value rounded far up.
            found = under(partial(pooled.one_look, rough=True), slice(None))
            (near,) = np.nonzero(found > 0)
            found[near] = under(pooled.one_look, near)
        return found.reshape(a.shape)


def _furthest(excess: _Excess, high: Floats) -> Floats:
    """For each row, a distance up to `high` at which the excess was seen to be at most 0; or 0."""
    everyone, low, high = np.arange(len(high)), np.zeros(len(high)), high.copy()
    at_low, at_high = excess(everyone, low), excess(everyone, high)
    low[at_high <= 0] = high[at_high <= 0]
    (live,) = np.nonzero((at_low < 0) & (at_high > 0))
    for step in range(1, _STEPS):
        if not len(live):
            break
        # False position as Anderson and Bjorck mend it, with a bisection now and then.
        share = (-_CLOSE / 2 - at_low[live]) / (at_high[live] - at_low[live]) if step % 6 else 0.5
        tried = low[live] + (high[live] - low[live]) * np.clip(share, 1e-9, 1 - 1e-9)
        found = excess(live, tried)
        passed = found <= 0
        for moved, own, other, side in (
            (low, at_low, at_high, passed),
            (high, at_high, at_low, ~passed),
        ):
            rows = live[side]
            with np.errstate(divide="ignore", invalid="ignore"):
                shrink = 1 - found[side] / own[rows]
            other[rows] *= np.where(shrink > 0, shrink, 0.5)
            moved[rows], own[rows] = tried[side], found[side]
        live = live[~(passed & (found > -_CLOSE)) & (high[live] - low[live] > 1e-7 * high[live])]
    return low
