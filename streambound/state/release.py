"""Differentially private releases: noisy counts, drawn once, that answer every later read."""

from __future__ import annotations

import math
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Sample
from streambound.errors import require
from streambound.query import Key
from streambound.sampling.base import Counts, Rows, stored_array, within
from streambound.sampling.reservoir import MAX_EVENTS
from streambound.state.counts import Dump, FixedCounts, KeyedCounts
from streambound.state.keys import key_from_json
from streambound.state.noise import add_noise

# Changing one value takes 1 from a count and adds 1 to another.
SENSITIVITY = 2


def noise_scale(epsilon: float, n: int, population: int) -> float:
    """Return the Laplace scale that spends `epsilon` on a secret uniform sample of size n.

    Sampling amplifies privacy: a mechanism of epsilon0 on n of N has epsilon = ln(1 +
    (n/N)(e^epsilon0 - 1)).
    """
    on_sample = epsilon if n == population else math.log1p(math.expm1(epsilon) * population / n)
    # Rounding must not spend more than was asked.
    return SENSITIVITY / on_sample * (1 + 1e-12)


class Release(FixedCounts):
    """The noisy counts of a closed window. A private metric keeps nothing else of that window.

    Reading them spends no privacy budget. `withheld` is the number of keys that were too small to
    release. With `secret_n`, the true sizes are private too, and `n` is the noisy total.
    """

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
        super().__init__(keys, noisy, seen)
        self.epsilon = epsilon
        self.withheld = withheld
        self._secret_n = secret_n
        self._n = n
        self._scale = scale

    @classmethod
    def of(
        cls, samples: KeyedCounts, epsilon: float, min_size: int, *, seen_is_exact: bool
    ) -> Self:
        """Add noise to the counts of each key that has at least `min_size` events or subscribers.

        Sampling lowers the noise only if `seen_is_exact`, because that needs the size of the
        population.
        """
        (rows,) = np.nonzero(samples.seen(np.arange(len(samples))) >= min_size)
        # The order in which keys arrived would tell who was active, and when.
        rows = np.array(sorted(rows.tolist(), key=samples.index.name), np.int64)
        seen = samples.seen(rows)
        counts, n, *_ = samples.sample(rows, "process")
        sizes = zip(n.tolist(), (seen if seen_is_exact else n).tolist(), strict=True)
        scales = np.array([noise_scale(epsilon, *size) for size in sizes], np.float64)
        for scale in np.unique(scales).tolist():
            counts[scales == scale] = add_noise(counts[scales == scale], scale)
        keys = [samples.index.keys[row] for row in rows.tolist()]
        withheld = len(samples) - len(rows)
        return cls(keys, seen, n, scales, counts, epsilon=epsilon, withheld=withheld)

    @classmethod
    def of_people(cls, keys: list[Key], counts: Counts, scale: float, epsilon: float) -> Self:
        """Add noise to these counts for person-level privacy. A key's size is its noisy total."""
        noisy = add_noise(counts, scale)
        n = noisy.sum(axis=1).clip(0)
        scales = np.full(len(keys), scale)
        return cls(keys, n, n, scales, noisy, epsilon=epsilon, withheld=0, secret_n=True)

    def only(self, rows: Rows) -> Self:
        """Return a release with only these rows."""
        return self.load(self.dump(rows), self._counts.shape[1], secret_n=self._secret_n)

    def total(self) -> int:
        """Return the sum of all the noisy counts."""
        return int(self._counts.sum())

    def sample(self, rows: Rows, target: str) -> Sample:
        whole = np.zeros(len(rows), np.bool_)
        return Sample(self._counts[rows], self._n[rows], whole, self._scale[rows], self._secret_n)

    def stored_size(self) -> int:
        return self._counts.size + 3 * len(self)

    def dump(self, rows: Rows | None = None) -> Dump:
        rows = np.arange(len(self)) if rows is None else rows
        arrays = {"seen": self._seen, "n": self._n, "scale": self._scale, "noisy": self._counts}
        facts = {"epsilon": self.epsilon, "withheld": self.withheld}
        keys = [self.index.keys[row] for row in rows.tolist()]
        return {"keys": keys, **{name: array[rows] for name, array in arrays.items()}, **facts}

    @classmethod
    def load(cls, state: Dump, categories: int, *, secret_n: bool = False) -> Self:
        keys = list(map(key_from_json, state["keys"]))
        seen, n = (stored_array(state, name, np.int64, len(keys)) for name in ("seen", "n"))
        scale = stored_array(state, "scale", np.float64, len(keys))
        flat = {"noisy": state["noisy"].reshape(-1)}
        noisy = stored_array(flat, "noisy", np.int64, len(keys) * categories)
        least_n = 0 if secret_n else 1
        valid = within(n, least_n, MAX_EVENTS) and within(scale, 1e-3, 1e8)
        require(valid and within(noisy, -MAX_EVENTS, 2 * MAX_EVENTS), "a release is out of range")
        epsilon = float(state["epsilon"])
        withheld = int(state["withheld"])
        noisy = noisy.reshape(-1, categories)
        return cls(
            keys, seen, n, scale, noisy, epsilon=epsilon, withheld=withheld, secret_n=secret_n
        )
