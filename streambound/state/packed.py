"""A dump rearranged so that each key's numbers lie together, for storage on disk.

In this form, keys can be split off, joined and recoded in the same way for samples of events,
histograms, samples of subscribers and private releases.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streambound.sampling.entries import ranks
from streambound.sampling.reservoir import CATEGORY_MASK
from streambound.state.counts import Dump

Ints = NDArray[np.int64]

_TYPES = {"hashes": np.uint64, "figures": np.float64, "scale": np.float64}
# The arrays of each kind of dump, in the order in which they are packed.
_ARRAYS = {
    "events": ("cells", "counts", "settled", "anchor", "slots"),
    "subscribers": ("hashes", "figures", "orders"),
    "range": ("histograms",),
    "release": ("seen", "n", "scale", "noisy"),
}


class Recoding(NamedTuple):
    """Maps the categories of a metric to those that it has after more values are declared.

    Attributes
    ----------
    categories
        The new number of each old category.
    steps
        If subscribers' values are totals, the number of new steps in one old step.
    """

    categories: Ints
    steps: float | None = None

    def inverse(self) -> Recoding:
        """Return the opposite recoding. This one must only reorder the categories."""
        return Recoding(np.argsort(self.categories), self.steps and 1 / self.steps)

    def figures(self, figures: NDArray[np.float64]) -> NDArray[np.float64]:
        """Recode subscribers' values. A negative category means "no value", and is left alone."""
        if self.steps is None:
            return np.where(figures < 0, figures, self.categories[figures.clip(0).astype(np.int64)])
        # Round to 9 places: whole steps stay whole, and fractions survive the inverse recoding.
        return figures if self.steps == 1 else np.round(figures * self.steps, 9)


class PackedRows(NamedTuple):
    """The numbers of several keys in one flat array, key after key.

    Attributes
    ----------
    lengths
        For each key, how many of its numbers belong to each array of the dump.
    words
        All the numbers, each viewed as a 64-bit integer.
    """

    keys: list[Any]
    lengths: Ints
    words: Ints

    @classmethod
    def of(cls, dump: Dump, categories: int, recoding: Recoding | None) -> Self:
        """Pack a dump that has this many categories, and apply the recoding if there is one."""
        rows = len(dump["keys"])
        arrays = dict(dump)
        if "cells" in dump:
            kind = "events"
            row_of_cell, arrays["cells"] = np.divmod(dump["cells"], categories)
            filled = np.bincount(row_of_cell, minlength=rows)
            sampled = np.bincount(dump["sampled"], minlength=rows)
            slots = dump["slots"].size // max(len(dump["sampled"]), 1)
            lengths = [filled, filled, sampled, sampled, sampled * slots]
        elif "hashes" in dump:
            kind = "subscribers"
            arrays.setdefault("orders", np.zeros(0, np.int64))
            sizes = dump["lengths"]
            lengths = [sizes, sizes, sizes if "orders" in dump else np.zeros_like(sizes)]
        elif "histograms" in dump:
            kind = "range"
            lengths = [dump["lengths"]]
        else:
            kind = "release"
            lengths = [np.full(rows, each) for each in (1, 1, 1, categories)]
        table = np.column_stack(lengths).astype(np.int64)
        packed = cls(dump["keys"], table, np.empty(table.sum(), np.int64))
        arrays = _recoded(arrays, recoding)
        for name, places in zip(_ARRAYS[kind], packed.places(), strict=True):
            packed.words[places] = np.ascontiguousarray(arrays[name]).reshape(-1).view(np.int64)
        return packed

    @classmethod
    def concatenated(cls, parts: Sequence[PackedRows]) -> Self:
        keys = [key for part in parts for key in part.keys]
        lengths = np.concatenate([part.lengths for part in parts], dtype=np.int64)
        words = np.concatenate([part.words for part in parts], dtype=np.int64)
        return cls(keys, lengths, words)

    def dump(self, categories: int, recoding: Recoding | None) -> Dump:
        """Unpack to a dump with this many categories, and apply the recoding if there is one."""
        # Each kind of dump has a different number of arrays.
        (names,) = (names for names in _ARRAYS.values() if len(names) == self.lengths.shape[1])
        found = zip(names, self.places(), strict=True)
        arrays = {name: self.words[at].view(_TYPES.get(name, np.int64)) for name, at in found}
        dump: Dump = {
            "keys": self.keys,
            "lengths": self.lengths[:, 0],
            **_recoded(arrays, recoding),
        }
        if "cells" in dump:
            dump["cells"] += np.repeat(np.arange(len(self.keys)) * categories, self.lengths[:, 0])
            dump["sampled"] = np.flatnonzero(self.lengths[:, 2])
        return dump

    def cut(self, ends: Sequence[int]) -> list[PackedRows]:
        """Split the keys into consecutive slices, which stop at the positions in `ends`."""
        offsets = np.append(0, self.lengths.sum(axis=1, dtype=np.int64).cumsum())
        return [
            PackedRows(
                self.keys[start:end],
                self.lengths[start:end],
                self.words[offsets[start] : offsets[end]],
            )
            for start, end in zip([0, *ends], ends, strict=False)
        ]

    def places(self) -> list[Ints]:
        """Return, for each array of the dump, the positions of its numbers in `words`."""
        starts = (self.lengths.cumsum() - self.lengths.reshape(-1)).reshape(self.lengths.shape)
        return [np.repeat(at, n) + ranks(n) for at, n in zip(starts.T, self.lengths.T, strict=True)]


def _recoded(arrays: dict[str, Any], recoding: Recoding | None) -> dict[str, Any]:
    if recoding and "cells" in arrays:
        slots = arrays["slots"]
        categories = recoding.categories
        slots = slots & ~CATEGORY_MASK | categories[slots & CATEGORY_MASK]
        return arrays | {"cells": categories[arrays["cells"]], "slots": slots}
    if recoding and "figures" in arrays:
        return arrays | {"figures": recoding.figures(arrays["figures"])}
    return arrays
