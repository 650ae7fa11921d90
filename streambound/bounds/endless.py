"""How a chance of error is shared among the windows of a stream that has no end."""

from __future__ import annotations

import math


def unspent(windows: int) -> float:
    """The share of delta that is left after so many windows of a stream with no end.

    >>> [round(unspent(windows), 2) for windows in (0, 1, 100, 10_000)]
    [1.0, 0.86, 0.3, 0.15]
    """
    return math.log(4) / math.log(windows + 4)


def share_of_window(earlier: int) -> float:
    """The share of the window that follows so many. All windows' shares add up to 1."""
    return unspent(earlier) * math.log1p(1 / (earlier + 4)) / math.log(earlier + 5)
