"""Differentially private releases: noisy counts, drawn once, that answer every later read."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import row_sums
from streambound.bounds.noisy import NOISY_METHODS, noisy_intervals
from streambound.errors import InputError, import_extra, require
from streambound.keys import Key, KeyIndex, key_from_json
from streambound.query import Bound, Query
from streambound.samples import Figures, KeyedSamples, unseen
from streambound.sampling.base import Counts, Rows, stored_array, within
from streambound.sampling.reservoir import MAX_EVENTS
from streambound.support import Support

# Changing one value takes 1 from a count and adds 1 to another.
SENSITIVITY = 2
_QUERIES_REMEMBERED = 8


def check_private_query(method: str, target: str) -> None:
    if method not in NOISY_METHODS:
        raise InputError(
            f"method {method!r} does not cover the noise of a private release; "
            f"with epsilon, use {' or '.join(NOISY_METHODS)}"
        )
    if target != "process":
        raise InputError(
            f"target {target!r} needs slot counts, which reveal too much of one event; "
            "with epsilon, use target 'process'"
        )


def noise_scale(epsilon: float, n: int, population: int) -> float:
    """The scale that spends `epsilon` on a secret uniform sample of n from a population.

    A mechanism of epsilon0 on such a sample has epsilon = ln(1 + (n/N)(e^epsilon0 - 1)).
    """
    on_sample = epsilon if n == population else math.log1p(math.expm1(epsilon) * population / n)
    # Rounding must not spend more than was asked.
    return SENSITIVITY / on_sample * (1 + 1e-12)


def laplace_measurement(scale: float) -> Any:
    dp = import_extra("opendp.prelude", "privacy")
    dp.enable_features("contrib")
    space = dp.vector_domain(dp.atom_domain(T="i64")), dp.l1_distance(T="i64")
    return dp.m.make_laplace(*space, scale=scale)


def add_noise(counts: Counts, scale: float) -> Counts:
    noisy = laplace_measurement(scale)(counts.reshape(-1).tolist())
    return np.array(noisy, np.int64).reshape(counts.shape)


class Release:
    """All that is kept of one closed window. Reading it, in any way, spends nothing."""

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
    ) -> None:
        self.index = KeyIndex()
        self.index.extend(keys)
        self.epsilon, self.withheld = epsilon, withheld
        self._seen, self._n, self._scale, self._noisy = seen, n, scale, noisy
        self._results: dict[Query, NDArray[np.float64]] = {}

    @classmethod
    def of(
        cls, samples: KeyedSamples[Any], epsilon: float, min_size: int, *, seen_is_exact: bool
    ) -> Self:
        """Release every key that has at least `min_size` events or subscribers."""
        sampler, rows = samples.sampler, np.arange(len(samples))
        sampler.settle(rows)
        rows = rows[sampler.seen(rows) >= min_size]
        # The order in which keys arrived would tell who was active, and when.
        rows = np.array(sorted(rows.tolist(), key=samples.index.name), np.int64)
        seen, counts = sampler.seen(rows), sampler.counts(rows, "process")
        n = counts.sum(axis=1)
        sizes = zip(n.tolist(), (seen if seen_is_exact else n).tolist(), strict=True)
        scales = np.array([noise_scale(epsilon, *size) for size in sizes], np.float64)
        for scale in np.unique(scales).tolist():
            counts[scales == scale] = add_noise(counts[scales == scale], scale)
        keys = [samples.index.keys[row] for row in rows.tolist()]
        withheld = len(samples) - len(rows)
        return cls(keys, seen, n, scales, counts, epsilon=epsilon, withheld=withheld)

    def __len__(self) -> int:
        return len(self.index)

    def counts(self, key: Key, target: str) -> Counts:
        row = self.index.rows.get(key)
        return np.zeros(self._noisy.shape[1], np.int64) if row is None else self._noisy[row].copy()

    def noisy_counts(self, rows: Rows) -> tuple[Counts, NDArray[np.float64]]:
        """The rows' counts, and the scale of the noise in them."""
        return self._noisy[rows], self._scale[rows]

    def bound(self, key: Key, query: Query) -> Bound:
        row, rule = self.index.rows.get(key), query.rule
        if row is None:
            return unseen(key, query)
        seen, n, *ends = (column.item() for column in self.figures(query, np.array([row])))
        mean, low, high = ends
        return Bound(key, int(seen), int(n), mean, low, high, rule.method, rule.delta, query.target)

    def figures(self, query: Query, rows: Rows | None = None) -> Figures:
        rows = np.arange(len(self)) if rows is None else rows
        if query not in self._results:
            if len(self._results) >= _QUERIES_REMEMBERED:
                del self._results[next(iter(self._results))]
            self._results[query] = np.full((2, len(self)), np.nan)
        ends = self._results[query]
        if len(new := rows[np.isnan(ends[0, rows])]):
            ends[:, new] = noisy_intervals(
                self._noisy[new], self._n[new], self._scale[new], query.support, query.rule
            )
        low, high = ends[:, rows]
        mean = np.clip(self._means(rows, query.support), low, high)
        return Figures(self._seen[rows], self._n[rows], mean, low.copy(), high.copy())

    def _means(self, rows: Rows, support: Support) -> NDArray[np.float64]:
        # Measured from the values' centre, the noise in the counts' total cancels.
        centre = support.values.mean()
        return np.asarray(
            centre + row_sums(self._noisy[rows] * (support.values - centre)) / self._n[rows]
        )

    def dump(self) -> dict[str, Any]:
        arrays = {"seen": self._seen, "n": self._n, "scale": self._scale, "noisy": self._noisy}
        facts = {"epsilon": self.epsilon, "withheld": self.withheld}
        return {"keys": self.index.keys, **arrays, **facts}

    @classmethod
    def load(cls, state: dict[str, Any], categories: int) -> Self:
        keys = list(map(key_from_json, state["keys"]))
        seen, n = (stored_array(state, name, np.int64, len(keys)) for name in ("seen", "n"))
        scale = stored_array(state, "scale", np.float64, len(keys))
        noisy = stored_array(state, "noisy", np.int64, len(keys) * categories)
        require(within(n, 1, MAX_EVENTS) and within(scale, 1e-3, 1e4), "a release is out of range")
        facts = {"epsilon": float(state["epsilon"]), "withheld": int(state["withheld"])}
        return cls(keys, seen, n, scale, noisy.reshape(-1, categories), **facts)  # type: ignore[arg-type]
