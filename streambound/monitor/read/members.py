"""The subscribers behind a window's rows, and those of them who are in two windows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Floats, Ints
from streambound.sampling.base import Rows
from streambound.sampling.entries import order_by_key


class Members(NamedTuple):
    """Sampled subscribers, each with the least and the most that their value can be.

    The two differ only where a value is known by its bin. `rows` count the rows asked for.
    """

    rows: Rows
    hashes: NDArray[np.uint64]
    least: Floats
    most: Floats


class InBoth(NamedTuple):
    """The subscribers who are in both windows.

    Attributes
    ----------
    rows
        The row of each, among those asked for.
    after, before
        The least and the most that their value can be in each window.
    n
        Their number in each row.
    weights
        How many subscribers each item stands for, where that is not one.
    """

    rows: Rows
    after: tuple[Floats, Floats]
    before: tuple[Floats, Floats]
    n: Ints
    weights: Ints | None = None


def in_both(after: Members, before: Members, rows: int) -> InBoth:
    """Match the subscribers of two windows by row and hash.

    Each window's sample has the lowest hashes. Those in both samples are therefore a fair sample
    of those in both windows.
    """
    keys = np.concatenate([after.rows, before.rows])
    hashes = np.concatenate([after.hashes, before.hashes])
    order = order_by_key(keys, hashes)
    keys, hashes = keys[order], hashes[order]
    (first,) = np.nonzero((keys[1:] == keys[:-1]) & (hashes[1:] == hashes[:-1]))
    ours = np.minimum(order[first], order[first + 1])
    theirs = np.maximum(order[first], order[first + 1]) - len(after.rows)
    return InBoth(
        keys[first],
        (after.least[ours], after.most[ours]),
        (before.least[theirs], before.most[theirs]),
        np.bincount(keys[first], minlength=rows),
    )
