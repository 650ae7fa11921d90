"""How an experiment was meant to divide its subjects, and whether it did."""

from __future__ import annotations

from contextlib import suppress
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Ints
from streambound.bounds.compute import intervals
from streambound.bounds.rule import Rule
from streambound.errors import bad
from streambound.support import Support

FALSE_WARNING = 0.001
_MOST_UNEVEN = 1e9


def split_of(given: object) -> float | None:
    """The planned size of an arm over its baseline's.

    >>> split_of("10:90"), split_of(2)
    (0.1111111111111111, 2.0)
    """
    if given is None:
        return None
    with suppress(ValueError, ZeroDivisionError, OverflowError):
        if isinstance(given, str | Real) and not isinstance(given, bool):
            ours, mark, theirs = str(given).replace("/", ":").partition(":")
            size = float(ours) / (float(theirs) if mark else 1)
            if float(ours) > 0 and 1 / _MOST_UNEVEN <= size <= _MOST_UNEVEN:
                return size
    raise bad(
        "split",
        given,
        "the planned size of an arm over its baseline's, such as 1 or 10:90",
    )


def contradicts(split: float, ours: Ints, theirs: Ints, level: float) -> NDArray[np.bool_]:
    """Under the planned split, two growing arms ever do so with chance at most `level`.

    >>> contradicts(1, np.array([5100, 5300]), np.array([4900, 4700]), FALSE_WARNING).tolist()
    [False, True]
    """
    low, high = intervals(np.column_stack([theirs, ours]), Support([0, 1]), Rule("anytime", level))
    planned = split / (1 + split)
    return (planned < low) | (high < planned)
