"""Ends from the worst counts that the noise could be hiding, class by class of `allowances`."""

from __future__ import annotations

import numpy as np

from streambound.bounds import gaffke
from streambound.bounds.arrays import Floats, Ints, chunks
from streambound.bounds.cache import lower_limits
from streambound.bounds.noisy import allowances


def cumulative(noisy: Ints, n: Ints, cuts: Ints) -> Ints:
    """Where n is public, the counts above a cut tell as much, with less noise if they are fewer."""
    sums = np.cumsum(noisy, axis=1)
    from_above = n[:, None] - (sums[:, -1:] - sums[:, cuts])
    return np.where(2 * (cuts + 1) <= noisy.shape[1], sums[:, cuts], from_above)


def upper(noisy: Ints, n: Ints, values: Floats, scale: float, delta: float) -> Floats:
    """Gaffke's end, which rises as events move up, for rows of public sizes that are not 0."""
    sums, ends = cumulative(noisy, n, np.arange(len(values) - 1)), np.empty(len(n))
    plans = 2 ** np.rint(np.log2(n)).astype(np.int64)
    for plan in np.unique(plans).tolist():
        classes = allowances.of_cumulative_counts(tuple(values.tolist()), plan, scale, delta)
        alike = np.flatnonzero(plans == plan)
        for rows in map(alike.__getitem__, chunks(len(alike), classes.allowances.size)):
            least = (sums[rows, None] - classes.allowances).clip(0, n[rows, None, None])
            least = np.maximum.accumulate(least, axis=2).reshape(-1, len(values) - 1)
            sizes = np.repeat(n[rows], len(classes.levels))[:, None]
            counts = np.diff(least, prepend=0, append=sizes)
            found = gaffke.upper_at(counts, values, np.tile(classes.levels, len(rows)))
            ends[rows] = found.reshape(len(rows), -1).max(axis=1)
    return ends


def upper_of_secret_n(noisy: Ints, values: Floats, scale: float, delta: float) -> Floats:
    """At an end t, Gaffke's tail grows with the counts above t and falls with the others.

    So the worst counts are fewer up to t and more past it. The end is raised until it holds for
    the counts that are worst at it.
    """
    classes, ends = allowances.of_counts(tuple(values.tolist()), scale, delta), np.empty(len(noisy))
    places, kinds = np.arange(len(values)), len(classes.levels)
    for part in chunks(len(noisy), classes.allowances.size):
        counts, rows = np.repeat(noisy[part], kinds, axis=0), len(noisy[part])
        slack, levels = np.tile(classes.allowances, (rows, 1)), np.tile(classes.levels, rows)
        guess = counts.clip(0) @ values / counts.clip(0).sum(axis=1).clip(1)
        cuts, found = _cuts(values, guess), np.full(len(counts), values[0])
        live = np.arange(len(counts))
        while len(live):
            signs = np.where(places < cuts[live, None], -1, 1)
            worst = (counts[live] + signs * slack[live]).clip(0)
            found[live] = np.maximum(found[live], gaffke.upper_at(worst, values, levels[live]))
            tried, cuts = cuts, _cuts(values, found)
            live = live[cuts[live] != tried[live]]
        ends[part] = found.reshape(rows, kinds).max(axis=1)
    return ends


def limits_of_secret_n(noisy: Ints, cuts: Ints, scale: float, level: float) -> Floats:
    """For each cut alone, a lower limit on the share of the categories up to and with it."""
    m, sums = noisy.shape[1], np.cumsum(noisy, axis=1)
    below, above = sums[:, cuts], sums[:, -1:] - sums[:, cuts]
    limits = np.ones(below.shape)
    for slack, own in zip(*allowances.of_two_sums(m, scale, level), strict=True):
        least, most = (below - slack[cuts]).clip(0), (above + slack[m - 2 - cuts]).clip(0)
        found = lower_limits((least + most).clip(1).reshape(-1), least.reshape(-1, 1), float(own))
        limits = np.minimum(limits, found.reshape(below.shape))
    return limits


def _cuts(values: Floats, ends: Floats) -> Ints:
    return np.asarray(values.searchsorted(ends, "right").clip(1, len(values) - 1))
