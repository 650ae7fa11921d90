"""An interval that holds at every sample size at once, from a mixture of constant bets.

It rests on Ville's inequality for nonnegative martingales, which is cited second-hand.
"""

from __future__ import annotations

import math

import numpy as np

from streambound.bounds.arrays import EPS, Floats, Ints, chunks, occupied, of_rows, row_sums

# Any grid fixed in advance is valid. This one reaches the bets of 1 / n that suit one rare event
# among 2^48, and a finer one gains nothing. Changing it moves intervals that people are watching.
BETS = 0.95 / 1.5 ** np.arange(88)
_WEIGHTS = 1 / (np.arange(88) + 4.5) ** 2
LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) - 1e-12


def upper(counts: Ints, values: Floats, delta: float) -> Floats:
    """Upper ends that ever fall below the mean, as counts grow, with chance at most `delta`.

    Let y be an event's distance below the top value and q a candidate for its mean. A bet b
    multiplies wealth by 1 + b (y / q - 1) at each event, which is fair at the true q. By Ville's
    inequality the bets' average wealth then ever reaches 1 / delta with chance at most delta.
    Wealth falls as q rises, so every q under the one where it equals 1 / delta is ruled out.

    Each row may have its own values, if all have the same first and last.
    """
    top = float(values.flat[-1])
    spread = top - values.flat[0]
    depths = (top - values) / spread
    q = np.zeros(len(counts))
    (below_top,) = np.nonzero(((counts > 0) & (depths > 0)).any(axis=1))
    for part in chunks(len(below_top), counts.shape[1] * len(BETS)):
        rows = below_top[part]
        q[rows] = _solve(*occupied(counts[rows], of_rows(depths, rows)), -math.log(delta))
    end: Floats = top - spread * q
    return end


def _solve(k: Floats, y: Floats, goal: float) -> Floats:
    """The q at which log wealth is `goal`, or less.

    Log wealth is convex in log q, so every Newton step lands on the safe side of the root.
    """
    n = row_sums(k)
    mean = row_sums(k * y) / n
    variance = row_sums(k * (y - mean[:, None]) ** 2) / n
    rate = (goal + 3) / n
    q = mean / (1 + np.sqrt(2 * rate * variance) / mean + rate)
    live = np.arange(len(q))
    for _ in range(60):
        log_wealth, slope = _log_wealth(k[live], y[live] / q[live, None])
        step = (log_wealth - goal) / slope
        # The floor keeps y / q finite, and is far too small to move an end off the top value.
        q[live] = np.maximum(q[live] * np.exp(step), 1e-150)
        live = live[(np.abs(log_wealth - goal) > 1e-6) & (np.abs(step) > 8 * EPS)]
        if not len(live):
            break
    return q * (1 - 8 * EPS)


def _log_wealth(k: Floats, ratio: Floats) -> tuple[Floats, Floats]:
    """The mixture's log wealth at y / q = `ratio`, and how fast it falls with log q."""
    # Categories go first: numpy adds along the first axis in order, whatever the number of rows.
    k, ratio = (np.ascontiguousarray(x.T)[:, :, None] for x in (k, ratio))
    gain = BETS * (ratio - 1)
    logs = (k * np.log1p(gain)).sum(axis=0) + LOG_WEIGHTS
    slopes = (k * ratio / (1 + gain)).sum(axis=0) * BETS
    peak = logs.max(axis=1)
    shares = np.exp(logs - peak[:, None])
    total = row_sums(shares)
    return peak + np.log(total), row_sums(shares * slopes) / total
