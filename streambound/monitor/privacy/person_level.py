"""A release that hides whether a person took part in a window, with all of their events."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from streambound.bounds.noisy.allowances import least_allowance
from streambound.query import Key
from streambound.sampling.base import Counts
from streambound.sampling.entries import order_by_key, ranks, run_starts
from streambound.sampling.siphash import KEY_BYTES, siphash
from streambound.state.keyed import KeyedSamples, SampleFactory
from streambound.state.keys import parts_of
from streambound.state.release import Release
from streambound.state.rollup import with_subtotals


def threshold(count: int, terms: int, scale: float, delta: float) -> int:
    """The least total that a count, plus so many noise terms, reaches with chance at most delta."""
    return count + 1 + least_allowance(np.array([delta]), np.array([terms]), scale).item()


@dataclass(frozen=True)
class PersonMechanism:
    """A person has one figure in each of at most `keys_per_person` keys of each level of a rollup.

    Attributes
    ----------
    public_keys
        Those to release. If None, keys are selected under `delta`.
    columns, rollup
        The number of key columns, and whether there are subtotals.
    """

    epsilon: float
    delta: float | None
    keys_per_person: int
    public_keys: list[Key] | None
    columns: int
    rollup: bool
    min_size: int

    @property
    def sensitivity(self) -> int:
        """How many counts one person can raise, each by 1."""
        if not self.columns:
            return 1
        return self.keys_per_person * self.columns + 1 if self.rollup else self.keys_per_person

    @property
    def scale(self) -> float:
        # Rounding must not spend more than was asked.
        return self.sensitivity / self.epsilon * (1 + 1e-12)

    def listed(self) -> list[Key] | None:
        if self.public_keys is None:
            return None if self.columns else [None]
        return with_subtotals(self.public_keys, self.columns * self.rollup)[0]

    def release(self, samples: KeyedSamples[Any], maker: SampleFactory, *, public: bool) -> Release:
        """Unless the window is `public`, whether it has any row must hide a person too."""
        listed, categories = self.listed(), len(maker.support)
        keys = sorted(samples.index.keys if listed is None else listed, key=json.dumps)
        counts = self.bounded_counts(samples, maker, keys)
        occupied = counts.any(axis=1)
        if listed is not None:
            release = Release.of_people(keys, counts, self.scale, self.epsilon)
            shown = public or (
                occupied.any()
                and release.total() >= self._threshold(self.sensitivity, counts.size, 1)
            )
            return release.only(np.arange(len(keys) * bool(shown)))
        # A key whose people all count elsewhere must be as if it had none.
        keys, counts = [keys[row] for row in np.flatnonzero(occupied).tolist()], counts[occupied]
        if (total := public and self.rollup) and () not in keys:
            keys, counts = [*keys, ()], np.vstack([counts, np.zeros(categories, np.int64)])
        release = Release.of_people(keys, counts, self.scale, self.epsilon)
        least = max(self._threshold(1, categories, self.sensitivity), self.min_size)
        sure = np.array([total and key == () for key in keys], np.bool_)
        return release.only(np.flatnonzero(sure | (release.seen(np.arange(len(keys))) >= least)))

    def bounded_counts(
        self, samples: KeyedSamples[Any], maker: SampleFactory, keys: list[Key]
    ) -> Counts:
        """Each person keeps the keys whose hash with theirs is smallest, whoever else is there."""
        assert maker.figures
        places = np.flatnonzero((rows := samples.index.find(keys)) >= 0)
        entries = samples.sampler.sample(rows[places])
        homes, categories = places[entries.keys], len(maker.support)
        names = b"".join(hashlib.sha256(json.dumps(key).encode()).digest()[:8] for key in keys)
        # The ids were hashed under the secret key already.
        pairs = (entries.hashes ^ np.frombuffer(names, "<u8")[homes]).astype("<u8").view(np.uint8)
        priorities = siphash(bytes(KEY_BYTES), pairs, 8 * np.arange(len(homes) + 1))
        levels = np.array([len(parts_of(key)) for key in keys], np.int64)[homes]
        kept = np.zeros(len(homes), np.bool_)
        for level in np.unique(levels).tolist():
            (own,) = np.nonzero(levels == level)
            people = np.unique(entries.hashes[own], return_inverse=True)[1]
            order = order_by_key(people, priorities[own])
            lengths = np.diff(run_starts(people[order]), append=len(order))
            kept[own[order[ranks(lengths) < self.keys_per_person]]] = True
        cells = homes[kept] * categories + maker.figures.place(entries.figures[kept]).categories
        return np.bincount(cells, minlength=len(keys) * categories).reshape(-1, categories)

    def _threshold(self, count: int, terms: int, chances: int) -> int:
        assert self.delta
        return threshold(count, terms, self.scale, self.delta / chances)
