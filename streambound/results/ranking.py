"""Ordering rows, and judging them against a threshold, alike in every front."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

VERDICTS = ("above", "below", "undecided")
DIFF_VERDICTS = ("higher", "lower", "undecided")
SORTS = ("key", "seen", "n", "mean", "estimate", "low", "high", "width")


def verdict_of(found: Mapping[str, Any], threshold: float) -> Any:
    """Judge one row, or columns of them, and give the places of the verdicts in `VERDICTS`.

    An interval that touches the threshold decides nothing, and neither does a partial window.
    """
    side = np.where(found["low"] > threshold, 0, np.where(found["high"] < threshold, 1, 2))
    return np.where(found.get("partial", False), 2, side)


def figure_of(found: Mapping[str, Any], name: str) -> Any:
    """What one row, or a column of them, is sorted by."""
    if "baseline" in found:
        # Only a ratio's top, and an estimate with nothing to go on, can be None.
        high, estimate = found["high"], found["estimate"]
        found = {**found, "seen": found["n"], "high": np.inf if high is None else high}
        found["mean"] = found["estimate"] = found["low"] if estimate is None else estimate
    return found["high"] - found["low"] if name == "width" else found.get(name, found["mean"])
