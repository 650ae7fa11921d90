"""Array helpers whose result for a row never depends on the other rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

EPS = 2.0**-52
_CHUNK_NUMBERS = 1 << 16


class Sample(NamedTuple):
    """Counts by ascending value, a row for each key, and what is known of how they came about.

    Attributes
    ----------
    n
        Each row's true size, which noisy counts do not add up to.
    whole
        Whether the row is everything that its statistic is of, and not a draw from it.
    noise
        The scale of the discrete Laplace noise in each row's counts, if there is any.
    secret_n
        Whether the true sizes are withheld, so that `n` is only the noisy total.
    """

    counts: Ints
    n: Ints
    whole: NDArray[np.bool_]
    noise: Floats | None = None
    secret_n: bool = False

    @classmethod
    def of(cls, counts: Ints) -> Sample:
        """Plain draws, with no noise."""
        return cls(counts, counts.sum(axis=1), np.zeros(len(counts), np.bool_))

    def rows(self, rows: Ints | NDArray[np.bool_]) -> Sample:
        noise = None if self.noise is None else self.noise[rows]
        return Sample(self.counts[rows], self.n[rows], self.whole[rows], noise, self.secret_n)


def chunks(rows: int, numbers_per_row: int) -> Iterator[slice]:
    """Cut rows into runs small enough for their temporaries to stay in the processor's cache."""
    step = max(1, _CHUNK_NUMBERS // numbers_per_row)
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
