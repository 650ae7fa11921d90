"""How an experiment was meant to divide its subjects, and whether it did."""

from __future__ import annotations

from contextlib import suppress
from numbers import Real

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc

from streambound.bounds.arrays import Floats, Ints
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


def contradicts(
    split: float, ours: Ints, theirs: Ints, level: float, *, anytime: bool
) -> NDArray[np.bool_]:
    """Test arms' sizes against the plan. If it was followed, that errs with chance `level`.

    For one look this is the exact binomial test. With `anytime`, that is the chance that two
    growing arms ever fail it.

    >>> sizes = np.array([2996, 2700]), np.array([3332, 3332])
    >>> [contradicts(1, *sizes, FALSE_WARNING, anytime=a).tolist() for a in (False, True)]
    [[True, True], [False, True]]
    """
    planned = split / (1 + split)
    if anytime:
        counts = np.column_stack([theirs, ours])
        low, high = intervals(counts, Support([0, 1]), Rule("anytime", level))
        return (planned < low) | (high < planned)
    tails = _at_least(ours, theirs, planned), _at_least(theirs, ours, 1 / (1 + split))
    return np.asarray(np.minimum(*tails) <= level / 2)


def _at_least(successes: Ints, failures: Ints, chance: float) -> Floats:
    """The chance of so many successes or more, in as many trials."""
    return np.where(successes > 0, betainc(successes.clip(1), failures + 1, chance), 1.0)
