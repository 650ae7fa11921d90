"""Array helpers whose result for a row never depends on the other rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.histograms import Histograms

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
    histograms
        For a range, where the events lie. `counts` then has the one category.
    """

    counts: Ints
    n: Ints
    whole: NDArray[np.bool_]
    noise: Floats | None = None
    secret_n: bool = False
    histograms: Histograms | None = None

    @classmethod
    def of(cls, counts: Ints) -> Sample:
        """Plain draws, with no noise."""
        return cls(counts, counts.sum(axis=1), np.zeros(len(counts), np.bool_))

    @classmethod
    def concatenated(cls, parts: Sequence[Sample]) -> Sample:
        """Return the rows of several samples of one metric, one after another."""
        counts, n, whole, noise, secret_n, histograms = zip(*parts, strict=True)
        return cls(
            np.concatenate(counts),
            np.concatenate(n),
            np.concatenate(whole),
            None if noise[0] is None else np.concatenate(noise),
            secret_n[0],
            histograms[0] and Histograms.concatenated(histograms),
        )

    def rows(self, rows: Ints | NDArray[np.bool_]) -> Sample:
        noise = None if self.noise is None else self.noise[rows]
        histograms = self.histograms and self.histograms.rows(rows)
        columns = self.counts[rows], self.n[rows], self.whole[rows]
        return Sample(*columns, noise, self.secret_n, histograms)

    def placed(self, where: NDArray[np.bool_]) -> Sample:
        """Return a sample that has these rows at the places `where`, and empty ones elsewhere."""

        def spaced(column: NDArray[Any]) -> NDArray[Any]:
            whole = np.zeros((len(where), *column.shape[1:]), column.dtype)
            whole[where] = column
            return whole

        noise = None if self.noise is None else spaced(self.noise)
        if histograms := self.histograms:
            starts, lengths, cells = histograms
            histograms = Histograms(spaced(starts), spaced(lengths), cells)
        columns = spaced(self.counts), spaced(self.n), spaced(self.whole)
        return Sample(*columns, noise, self.secret_n, histograms)


class Points(NamedTuple):
    """Samples as counts of ascending values, of which the first and last are the possible extremes.

    Attributes
    ----------
    values
        One list for all rows, or a row of values for each row of counts.
    spread
        Which rows had their events moved apart, as in `bounds.spreading`. None if none had.
    """

    counts: Ints
    values: Floats
    spread: NDArray[np.bool_] | None = None

    def rows(self, rows: Ints | slice) -> Points:
        spread = None if self.spread is None else self.spread[rows]
        return Points(self.counts[rows], of_rows(self.values, rows), spread)

    def mirrored(self) -> Points:
        """Return the samples of minus each value."""
        return Points(self.counts[:, ::-1], -self.values[..., ::-1], self.spread)

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest possible value."""
        return float(self.values.flat[0]), float(self.values.flat[-1])

    def seen_extremes(self) -> tuple[Floats, Floats]:
        """Return each row's least and greatest value that has events."""
        least = np.where(self.counts > 0, self.values, np.inf).min(axis=1)
        return least, np.where(self.counts > 0, self.values, -np.inf).max(axis=1)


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
    own = values[order] if values.ndim == 1 else np.take_along_axis(values, order, axis=1)
    return kept, np.where(kept > 0, own, 0.0)


def of_rows(values: Floats, rows: Ints | NDArray[np.bool_] | slice) -> Floats:
    """Pick these rows' values, unless one list serves all rows."""
    return values if values.ndim == 1 else values[rows]
