"""The rules for sorting rows and for judging them against a threshold.

The command line and the service both use them, so that they agree.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

VERDICTS = ("above", "below", "undecided")
DIFF_VERDICTS = ("higher", "lower", "undecided")
_ABOVE, _BELOW, _UNDECIDED = range(3)  # The indices in both of those tuples.
SORTS = ("key", "seen", "n", "mean", "estimate", "low", "high", "width")


def verdict_of(found: Mapping[str, Any], threshold: float) -> Any:
    """Compare intervals with a threshold, and return each verdict's index in `VERDICTS`.

    `found` is one row, or a dict of columns. An interval that touches the threshold is undecided,
    and so is any row of a partial window.
    """
    verdict = np.where(found["high"] < threshold, _BELOW, _UNDECIDED)
    verdict = np.where(found["low"] > threshold, _ABOVE, verdict)
    return np.where(found.get("partial", False), _UNDECIDED, verdict)


def figure_of(found: Mapping[str, Any], name: str) -> Any:
    """Return the number to sort by, for the sort `name` from `SORTS` other than "key".

    `found` is one row, or a dict of columns. A comparison must be given one row at a time.
    """
    if "baseline" in found:
        # A ratio may have no upper end, and a comparison may have no estimate.
        high, estimate = found["high"], found["estimate"]
        found = {**found, "seen": found["n"], "high": np.inf if high is None else high}
        found["mean"] = found["estimate"] = found["low"] if estimate is None else estimate
    if name == "width":
        return found["high"] - found["low"]
    return found.get(name, found["mean"])
