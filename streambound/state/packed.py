"""Keyed counts as a run of numbers for each key, which can be cut, joined and recoded.

The runs are made from a `dump`, and turned back into one, whatever kind of counts it is of.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streambound.sampling.entries import ranks
from streambound.sampling.reservoir import CATEGORY_MASK

Ints = NDArray[np.int64]

_TYPES = {"hashes": np.uint64, "figures": np.float64, "scale": np.float64}
_ARRAYS = {
    "events": ("cells", "counts", "settled", "anchor", "slots"),
    "subscribers": ("hashes", "figures", "orders"),
    "release": ("seen", "n", "scale", "noisy"),
}


class Recoding(NamedTuple):
    """From one declaration of values to one with more.

    Attributes
    ----------
    categories
        What each category becomes.
    steps
        Where subscribers' figures are totals, what one step of a total becomes.
    """

    categories: Ints
    steps: float | None = None

    def inverse(self) -> Recoding:
        """Of a recoding that only reorders."""
        return Recoding(np.argsort(self.categories), self.steps and 1 / self.steps)

    def figures(self, figures: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.steps is None:
            return np.where(figures < 0, figures, self.categories[figures.clip(0).astype(np.int64)])
        # Whole steps must stay whole, and a fraction of one must survive the way back.
        return figures if self.steps == 1 else np.round(figures * self.steps, 9)


class PackedRows(NamedTuple):
    """Row i of `lengths` says how many of key i's `words` belong to each array of its kind."""

    keys: list[Any]
    lengths: Ints
    words: Ints

    @classmethod
    def of(cls, dump: dict[str, Any], categories: int, recoding: Recoding | None) -> Self:
        rows, arrays = len(dump["keys"]), dict(dump)
        if "cells" in dump:
            owners, arrays["cells"] = np.divmod(dump["cells"], categories)
            filled, sampled = (np.bincount(at, minlength=rows) for at in (owners, dump["sampled"]))
            slots = dump["slots"].size // max(len(dump["sampled"]), 1)
            kind, lengths = "events", [filled, filled, sampled, sampled, sampled * slots]
        elif "hashes" in dump:
            arrays.setdefault("orders", np.zeros(0, np.int64))
            kind, lengths = (
                "subscribers",
                [*[dump["lengths"]] * 2, dump["lengths"] * ("orders" in dump)],
            )
        else:
            kind, lengths = "release", [np.full(rows, each) for each in (1, 1, 1, categories)]
        table = np.column_stack(lengths).astype(np.int64)
        runs, arrays = (
            cls(dump["keys"], table, np.empty(table.sum(), np.int64)),
            _recoded(arrays, recoding),
        )
        for name, places in zip(_ARRAYS[kind], runs.places(), strict=True):
            runs.words[places] = np.ascontiguousarray(arrays[name]).reshape(-1).view(np.int64)
        return runs

    @classmethod
    def concatenated(cls, parts: Sequence[PackedRows]) -> Self:
        keys = [key for part in parts for key in part.keys]
        lengths, words = ([part[at] for part in parts] for at in (1, 2))
        return cls(
            keys, np.concatenate(lengths, dtype=np.int64), np.concatenate(words, dtype=np.int64)
        )

    def dump(self, categories: int, recoding: Recoding | None) -> dict[str, Any]:
        (names,) = (names for names in _ARRAYS.values() if len(names) == self.lengths.shape[1])
        found = zip(names, self.places(), strict=True)
        arrays = {name: self.words[at].view(_TYPES.get(name, np.int64)) for name, at in found}
        dump: dict[str, Any] = {
            "keys": self.keys,
            "lengths": self.lengths[:, 0],
            **_recoded(arrays, recoding),
        }
        if "cells" in dump:
            dump["cells"] += np.repeat(np.arange(len(self.keys)) * categories, self.lengths[:, 0])
            dump["sampled"] = np.flatnonzero(self.lengths[:, 2])
        return dump

    def cut(self, ends: Sequence[int]) -> list[PackedRows]:
        """The keys up to each of `ends`."""
        words = np.append(0, self.lengths.sum(axis=1, dtype=np.int64).cumsum())
        return [
            PackedRows(
                self.keys[start:end], self.lengths[start:end], self.words[words[start] : words[end]]
            )
            for start, end in zip([0, *ends], ends, strict=False)
        ]

    def places(self) -> list[Ints]:
        """Where each array's numbers are among the words."""
        starts = (self.lengths.cumsum() - self.lengths.reshape(-1)).reshape(self.lengths.shape)
        return [np.repeat(at, n) + ranks(n) for at, n in zip(starts.T, self.lengths.T, strict=True)]


def _recoded(arrays: dict[str, Any], recoding: Recoding | None) -> dict[str, Any]:
    if recoding and "cells" in arrays:
        slots, categories = arrays["slots"], recoding.categories
        slots = slots & ~CATEGORY_MASK | categories[slots & CATEGORY_MASK]
        return arrays | {"cells": categories[arrays["cells"]], "slots": slots}
    if recoding and "figures" in arrays:
        return arrays | {"figures": recoding.figures(arrays["figures"])}
    return arrays
