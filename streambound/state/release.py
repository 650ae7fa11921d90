"""Differentially private releases: noisy counts, drawn once, that answer every later read."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Sample
from streambound.errors import require
from streambound.query import Key
from streambound.sampling.base import Counts, Rows, stored_array, within
from streambound.sampling.reservoir import MAX_EVENTS
from streambound.state.counts import KeyedCounts, ResultCache
from streambound.state.keys import KeyIndex, key_from_json
from streambound.state.noise import add_noise

# Changing one value takes 1 from a count and adds 1 to another.
SENSITIVITY = 2


def noise_scale(epsilon: float, n: int, population: int) -> float:
    """The scale that spends `epsilon` on a secret uniform sample of n from a population.

    A mechanism of epsilon0 on such a sample has epsilon = ln(1 + (n/N)(e^epsilon0 - 1)).
    """
    on_sample = epsilon if n == population else math.log1p(math.expm1(epsilon) * population / n)
    # Rounding must not spend more than was asked.
    return SENSITIVITY / on_sample * (1 + 1e-12)


class Release:
    """The `KeyedCounts` that are all that is kept of a closed window. Reading spends nothing."""

    def __init__(
        self,
        keys: list[Key],
        seen: Counts,
        n: Counts,
        scale: NDArray[np.float64],
        noisy: Counts,
        *,
        epsilon: float,
        withheld: int,
        secret_n: bool = False,
    ) -> None:
        self.index, self.cache = KeyIndex(), ResultCache()
        self.index.extend(keys)
        self.epsilon, self.withheld, self._secret_n = epsilon, withheld, secret_n
        self._seen, self._n, self._scale, self._noisy = seen, n, scale, noisy

    @classmethod
    def of(
        cls, samples: KeyedCounts, epsilon: float, min_size: int, *, seen_is_exact: bool
    ) -> Self:
        """Release every key that has at least `min_size` events or subscribers."""
        (rows,) = np.nonzero(samples.seen(np.arange(len(samples))) >= min_size)
        # The order in which keys arrived would tell who was active, and when.
        rows = np.array(sorted(rows.tolist(), key=samples.index.name), np.int64)
        seen, (counts, n, *_) = samples.seen(rows), samples.sample(rows, "process")
        sizes = zip(n.tolist(), (seen if seen_is_exact else n).tolist(), strict=True)
        scales = np.array([noise_scale(epsilon, *size) for size in sizes], np.float64)
        for scale in np.unique(scales).tolist():
            counts[scales == scale] = add_noise(counts[scales == scale], scale)
        keys = [samples.index.keys[row] for row in rows.tolist()]
        withheld = len(samples) - len(rows)
        return cls(keys, seen, n, scales, counts, epsilon=epsilon, withheld=withheld)

    @classmethod
    def of_people(cls, keys: list[Key], counts: Counts, scale: float, epsilon: float) -> Self:
        """Every one of these keys, with its noisy total in place of its size."""
        noisy = add_noise(counts, scale)
        n, scales = noisy.sum(axis=1).clip(0), np.full(len(keys), scale)
        return cls(keys, n, n, scales, noisy, epsilon=epsilon, withheld=0, secret_n=True)

    def only(self, rows: Rows) -> Self:
        return self.load(self.dump(rows), self._noisy.shape[1], secret_n=self._secret_n)

    def total(self) -> int:
        return int(self._noisy.sum())

    def __len__(self) -> int:
        return len(self.index)

    def seen(self, rows: Rows) -> Counts:
        return self._seen[rows]

    def stamps(self, rows: Rows) -> Counts:
        return np.ones_like(rows)

    def sample(self, rows: Rows, target: str) -> Sample:
        return Sample(self._noisy[rows], self._n[rows], rows < 0, self._scale[rows], self._secret_n)

    def peek(self, row: int, target: str) -> tuple[int, int, bool]:
        return 1, self._seen.item(row), False

    def row_counts(self, row: int, target: str) -> list[int]:
        return list(self._noisy[row].tolist())

    def stored_size(self) -> int:
        return self._noisy.size + 3 * len(self)

    def dump(self, rows: Rows | None = None) -> dict[str, Any]:
        rows = np.arange(len(self)) if rows is None else rows
        arrays = {"seen": self._seen, "n": self._n, "scale": self._scale, "noisy": self._noisy}
        facts = {"epsilon": self.epsilon, "withheld": self.withheld}
        keys = [self.index.keys[row] for row in rows.tolist()]
        return {"keys": keys, **{name: array[rows] for name, array in arrays.items()}, **facts}

    @classmethod
    def load(cls, state: dict[str, Any], categories: int, *, secret_n: bool = False) -> Self:
        keys = list(map(key_from_json, state["keys"]))
        seen, n = (stored_array(state, name, np.int64, len(keys)) for name in ("seen", "n"))
        scale = stored_array(state, "scale", np.float64, len(keys))
        flat = {"noisy": state["noisy"].reshape(-1)}
        noisy = stored_array(flat, "noisy", np.int64, len(keys) * categories)
        sound = within(n, not secret_n, MAX_EVENTS) and within(scale, 1e-3, 1e8)
        require(sound and within(noisy, -MAX_EVENTS, 2 * MAX_EVENTS), "a release is out of range")
        facts = {
            "secret_n": secret_n,
            "epsilon": float(state["epsilon"]),
            "withheld": int(state["withheld"]),
        }
        return cls(keys, seen, n, scale, noisy.reshape(-1, categories), **facts)  # type: ignore[arg-type]
