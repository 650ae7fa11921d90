"""The keys of a rollup's subtotals and total.

A subtotal's key is the tuple of the leading parts that its keys share. The total's key is ().
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streambound.query import Key
from streambound.state.keys import parts_of


def with_subtotals(keys: Sequence[Key], columns: int) -> tuple[list[Key], NDArray[np.int64]]:
    """Return these keys followed by their subtotals, and a table of positions in that list.

    The table's item [level, i] is the position of key i cut to `level` parts. Its last row is for
    the keys themselves.
    """
    places = {key: place for place, key in enumerate(keys)}
    rows_by_level = [
        [places.setdefault(_leading(key, level), len(places)) for key in keys]
        for level in range(columns)
    ]
    return list(places), np.array([*rows_by_level, range(len(keys))], np.int64)


def flattened(keys: Sequence[Key], columns: int) -> tuple[list[Key], NDArray[np.int64]]:
    """Return the keys padded with None to their full length, and the level of each.

    A key's level is the number of its parts that are not rolled up.
    """
    parts = list(map(parts_of, keys))
    padded = [(*key, *[None] * (columns - len(key))) for key in parts]
    levels = np.fromiter(map(len, parts), np.int64, len(parts))
    return [key if columns > 1 else key[0] for key in padded], levels


def _leading(key: Key, level: int) -> Key:
    return key[:level] if isinstance(key, tuple) else ()
