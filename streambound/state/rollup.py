"""Subtotals and the total. Such a key is the tuple of its leading parts, so the total's is ()."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streambound.query import Key
from streambound.state.keys import parts_of


def with_subtotals(keys: Sequence[Key], columns: int) -> tuple[list[Key], NDArray[np.int64]]:
    """These keys and all their subtotals; and for each level, each key's place among those."""
    places = {key: place for place, key in enumerate(keys)}
    homes = [
        [places.setdefault(_leading(key, level), len(places)) for key in keys]
        for level in range(columns)
    ]
    return list(places), np.array([*homes, range(len(keys))], np.int64)


def flattened(keys: Sequence[Key], columns: int) -> tuple[list[Key], NDArray[np.int64]]:
    """Each key with blanks for its rolled-up parts, and how many parts are not rolled up."""
    parts = list(map(parts_of, keys))
    padded = [(*key, *[None] * (columns - len(key))) for key in parts]
    levels = np.fromiter(map(len, parts), np.int64, len(parts))
    return [key if columns > 1 else key[0] for key in padded], levels


def _leading(key: Key, level: int) -> Key:
    return key[:level] if isinstance(key, tuple) else ()
