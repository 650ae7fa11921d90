"""Evidence that a mean has lately fallen below a threshold, however long it was healthy before.

This is a Shiryaev-Roberts detector over constant bets, as J. Shin, A. Ramdas and A. Rinaldo are
reported to describe it (cited second-hand), with old stakes slowly written off.
"""

from __future__ import annotations

import math

import numpy as np

from streambound.bounds import anytime
from streambound.bounds.arrays import Floats, Ints

BETS = 24
_WEIGHTS = np.exp(anytime.LOG_WEIGHTS[:BETS])


class Detector:
    """While each event's mean is at least `threshold`, any `horizon` steps in a row hold an alarm
    with chance at most `delta`. The threshold must be under the top of the ascending `values`.

    Each step stakes 1 / 2H, and keeps H / (H + 1) of what was there. What is carried into any
    stretch is then worth at most 1/2 on average, and the stretch's own stakes add 1/2. Without
    the write-off, stakes that neither win nor lose would add up to an alarm in H / delta steps.
    """

    def __init__(self, values: Floats, threshold: float, horizon: int, delta: float) -> None:
        """`values` is one list, or has a row for each row of the counts."""
        falls = (threshold - values) / (values[..., -1:] - threshold)
        self._gains = np.log1p(falls[..., None] * anytime.BETS[:BETS])
        self._stakes = np.log(_WEIGHTS / _WEIGHTS.sum() / (2 * horizon))
        self._kept, self._delta = -math.log1p(1 / horizon), delta

    def step(self, evidence: Floats, counts: Ints) -> Floats:
        """Each row's log wealth by bet, after a pane's counts. It begins at minus infinity."""
        return self.staked(evidence) + self.gains(counts)

    def staked(self, evidence: Floats) -> Floats:
        """Each row's log wealth once a new step has begun."""
        return np.asarray(np.logaddexp(evidence + self._kept, self._stakes))

    def gains(self, counts: Ints) -> Floats:
        """What these events add to each row's log wealth. A step may have any number of such."""
        if self._gains.ndim == 2:
            return np.asarray(counts @ self._gains)
        return np.asarray((counts[:, :, None] * self._gains).sum(axis=1))

    def alarms(self, evidence: Floats) -> Ints:
        return alarms(evidence, self._delta)


def alarms(evidence: Floats, delta: float) -> Ints:
    """The rows whose wealth, over all bets, has reached 1 / delta."""
    goal = 1e-9 - math.log(delta)
    (rows,) = np.nonzero(evidence.max(axis=1) >= goal - math.log(BETS))
    return np.asarray(rows[np.logaddexp.reduce(evidence[rows], axis=1) >= goal])
