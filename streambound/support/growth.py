"""Whether counts under one declaration of values keep their meaning under another."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from streambound.errors import show
from streambound.support.declared import Support, range_support
from streambound.text.formatting import counted


def obstacle(old: Support, new: Support, capped: int = 0) -> str | None:
    """Why events that were counted under `old` cannot be read under `new`, if that is so.

    For a range, `capped` is the number of those events that were moved onto an end.
    """
    if old.is_range != new.is_range:
        return "a range cannot take the place of values or bins, or they of a range"
    if old.is_range:
        return _range_obstacle(old, new, capped)
    if old.binned != new.binned:
        return "values and bins cannot take each other's place"
    for label, value in old.labels.items():
        if label not in new.labels:
            return f"the label {show(label)} is gone, and values can only be added"
        if new.labels[label] != value:
            return (
                f"{show(label)} was {value:.15g}, and earlier events were counted at that; "
                f"declare {new.labels[label]:.15g} under a new label"
            )
    ends = [(side.cap, side.lower[0], side.upper[-1]) for side in (old, new)]
    if (old.cap or new.cap) and ends[0] != ends[1]:
        return "the cap has moved, and the mean of earlier events is of their capped values"
    at = places(old, new).clip(max=len(new) - 1)
    for lost in np.flatnonzero((new.lower[at] != old.lower) | (new.upper[at] != old.upper))[:1]:
        if old.binned:
            edges = f"{old.lower[lost]:.15g} to {old.upper[lost]:.15g}"
            return f"the bin {edges} has changed, and where its events lay in it is not known"
        return f"the value {old.values[lost]:.15g} is gone, and values can only be added"
    return None


def _range_obstacle(old: Support, new: Support, capped: int) -> str | None:
    if new.lower[0] > old.lower[0] or new.upper[0] < old.upper[0]:
        return "a range can only be widened"
    if capped and old != new:
        return f"the cap has moved {counted(capped, 'event')}, and where they lay is not known"
    return None


def places(old: Support, new: Support) -> NDArray[np.int64]:
    """Each old category's place among the new."""
    return np.searchsorted(new.lower, old.lower).astype(np.int64)


def common(ours: Support, theirs: Support) -> Support:
    """What both can follow: the larger, or all labels where each has added its own. Else ours."""
    if ours.is_range and theirs.is_range:
        ends = [*ours.extremes, *theirs.extremes]
        return range_support([min(ends), max(ends)], cap=ours.cap or theirs.cap)
    if not obstacle(theirs, ours) or ours.cap != theirs.cap:
        return ours
    if not obstacle(ours, theirs):
        return theirs
    if ours.labels.keys() & theirs.labels.keys():
        both = Support({**theirs.labels, **ours.labels}, cap=ours.cap)
        return ours if obstacle(ours, both) else both
    return ours
