"""Keeps all rows in memory, so that those of some subscribers at a time can be taken out."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.query import Key
from streambound.sampling.entries import order_by_key
from streambound.spans import Times
from streambound.state.latest import key_rank
from streambound.subscribers.figures import Floats, Ints
from streambound.subscribers.ids import Codes
from streambound.windows import LATEST

# What a row does. An ending with no subscription's id ends all of its subscriber's. A row
# that `where` leaves out does nothing, and is kept only for a warning.
HOLDS, ENDS, ENDS_ALL, LEFT_OUT = range(4)

# A subscriber's bucket is the first byte of their code.
_BUCKETS = 256
# About so many rows are worked on at once, which keeps them in the processor's cache.
_ROWS_AT_ONCE = 1 << 16


class SubscriptionRows(NamedTuple):
    """Usable rows. A column that the metric does not name is 0, and such an end is `OPEN`.

    Attributes
    ----------
    keys
        Positions in a list of keys.
    values
        NaN where the value is missing. Such a row can still give its end to a row that it repeats.
    roles
        `HOLDS`, `ENDS`, `ENDS_ALL` or `LEFT_OUT`.
    """

    ids: Codes
    subscriptions: Codes
    starts: Times
    ends: Times
    keys: NDArray[np.int32]
    values: Floats
    roles: NDArray[np.int8]

    @classmethod
    def joined(cls, parts: list[Any]) -> SubscriptionRows:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def pick(self, rows: Ints | NDArray[np.bool_] | slice) -> SubscriptionRows:
        ids = self.ids[rows]
        # A column that is one number throughout stays so, and takes no memory.
        rest = (c[rows] if any(c.strides) else np.broadcast_to(c[:1], len(ids)) for c in self[1:])
        return SubscriptionRows._make([ids, *rest])


class Bucketed(NamedTuple):
    """One batch's rows in order of bucket, with where each bucket begins and the last one ends."""

    rows: SubscriptionRows
    offsets: Ints

    @classmethod
    def of(cls, rows: SubscriptionRows) -> Bucketed:
        buckets = (rows.ids >> np.uint64(56)).astype(np.uint8)
        offsets = np.append(0, np.bincount(buckets, minlength=_BUCKETS).cumsum())
        return cls(rows.pick(buckets.argsort(kind="stable")), offsets)


class RowStore:
    """The rows of all batches.

    Attributes
    ----------
    oldest
        The earliest time from which a row holds.
    """

    def __init__(self) -> None:
        self._batches: list[Bucketed] = []
        self._places: dict[Key, int] = {}
        self._ranks = np.zeros(0, np.int32)
        self.oldest = LATEST

    def add(self, batches: list[Bucketed], keys: list[Key]) -> int:
        """Keep batches whose rows refer to these `keys`. Return the number of keys so far."""
        # Rows that are left out have key 0, whether or not there is one.
        places = np.array(
            [self._places.setdefault(k, len(self._places)) for k in keys] or [0], np.int32
        )
        for rows, offsets in batches:
            self._batches.append(Bucketed(rows._replace(keys=places[rows.keys]), offsets))
            self.oldest = int(rows.starts.min(initial=self.oldest, where=rows.roles == HOLDS))
        return len(self._places)

    def close(self) -> list[Key]:
        """Return the keys that `rows_of` refers to. Their order settles ties, in any input."""
        keys = sorted(self._places, key=key_rank)
        self._ranks = np.argsort([self._places[key] for key in keys] or [0]).astype(np.int32)
        return keys

    def parts(self) -> list[tuple[int, int]]:
        """Return runs of buckets that together hold all rows."""
        rows = sum(len(batch.rows.ids) for batch in self._batches)
        count = min(-(-rows // _ROWS_AT_ONCE), _BUCKETS)
        return list(pairwise(np.linspace(0, _BUCKETS, count + 1).astype(int).tolist()))

    def rows_of(self, part: tuple[int, int]) -> SubscriptionRows:
        """Return the rows of one of `parts`, sorted by subscriber."""
        first, stop = part
        rows = SubscriptionRows.joined(
            [[c[offsets[first] : offsets[stop]] for c in own] for own, offsets in self._batches]
        )
        # Without the bits that a part's codes share, a quick sort tells nearly all apart.
        spread = rows.ids - (np.uint64(first) << np.uint64(56))
        rows = rows.pick(order_by_key(np.zeros(len(spread), np.int64), spread))
        return rows._replace(keys=self._ranks[rows.keys])
