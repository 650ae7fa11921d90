"""Array helpers whose result for a row never depends on the other rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

EPS = 2.0**-52
_CHUNK_CELLS = 1 << 16


def chunks(rows: int, cells_per_row: int) -> Iterator[slice]:
    """Cut rows into runs small enough for their temporaries to stay in the processor's cache."""
    step = max(1, _CHUNK_CELLS // cells_per_row)
    return (slice(start, start + step) for start in range(0, rows, step))


def row_sums(terms: Floats) -> Floats:
    """Add each row from left to right.

    ``sum`` and ``@`` add in an order that varies with shape and layout, and so do their last bits.
    """
    if len(terms) < 16 * terms.shape[1]:
        return np.cumsum(terms, axis=1)[:, -1]
    total = terms[:, 0].copy()
    for column in terms.T[1:]:
        total += column
    return total


def occupied(counts: Ints, values: Floats) -> tuple[Floats, Floats]:
    """List each row's non-empty categories as (counts, values), padded with zeros in both."""
    present = counts > 0
    order = np.argsort(~present, axis=1, kind="stable")[:, : present.sum(axis=1).max(initial=1)]
    kept = np.take_along_axis(counts, order, axis=1).astype(np.float64)
    return kept, np.where(kept > 0, values[order], 0.0)
