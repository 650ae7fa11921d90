"""The nearly uniform nest of Bax and Ouimet, which lets a few of its limits fail."""

from __future__ import annotations

import numpy as np

from streambound.bounds import nest
from streambound.bounds.arrays import Floats, Ints, chunks
from streambound.errors import InputError, LimitError

_MAX_STEPS = 2 * 10**9  # A few seconds for one end of one row.


def upper(counts: Ints, values: Floats, delta: float, failures: int) -> Floats:
    """Upper ends that fall below the mean with chance at most `delta`.

    Each limit of the nest gets `failures` + 1 times its level. By Markov's inequality more than
    `failures` of them fail with chance at most `delta`, and the end allows for the worst such set.
    """
    m = len(values)
    t = nest.limits(counts, (failures + 1) * delta / (m - 1))
    ends = nest.largest_mean(t, values)
    for part in chunks(len(t), (failures + 1) * (m - failures)):
        ends[part] += _worst_increase(t[part], values, failures)
    return ends


def _worst_increase(t: Floats, values: Floats, failures: int) -> Floats:
    """The paper's c(m, a).

    ``best[j, row, r]`` is the largest increase from j failures below a limit that holds, with r
    other limits holding below it. That is the limit on categories 0 to r + j.
    """
    held = len(values) - failures
    p = np.diff(t, axis=1, prepend=0.0)
    best = np.zeros((failures + 1, len(t), held))
    # After step j, run[i] is the paper's Delta(j - i, r + j), and mass[i] the mass that it moves.
    run = np.zeros((failures, len(t), held))
    mass = np.zeros_like(run)
    gaps = np.diff(values)
    for j in range(1, failures + 1):
        last = slice(j - 1, j - 1 + held)
        mass[:j] += p[:, last]
        run[:j] += mass[:j] * gaps[last]
        best[j, :, 0] = run[0, :, 0]
        best[j, :, 1:] = (best[:j, :, :-1] + run[:j, :, 1:]).max(axis=0)
        np.maximum.accumulate(best[j], axis=1, out=best[j])  # The case h = 0.
    return best[failures, :, -1]


def check(m: int, failures: int) -> None:
    """Refuse a number of failures that leaves no limit standing, or would take minutes a row."""
    most = max(m - 2, 0)
    if failures > most:
        raise InputError(
            f"failures={failures} leaves no limit standing among {m} distinct values: "
            f"give 0 to {most}, or leave it out for a default"
        )
    if failures**2 * (m - failures) > _MAX_STEPS:
        raise LimitError(
            f"failures={failures} would take too long with {m} distinct values: "
            f"give at most {int((_MAX_STEPS / m) ** 0.5)}, or leave it out for a default"
        )


def candidates(m: int) -> list[int]:
    """The numbers of failures that the default is chosen from."""
    return [a for a in (*range(17), 20, 24, 32, 40, 48, 64) if a <= m - 2]
