"""Person-level privacy: a release that hides whether a person has any events in a window."""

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
    """Return the lowest threshold that a noisy count reaches with chance at most `delta`.

    The noisy count is `count` plus `terms` independent draws of discrete Laplace noise of this
    scale.
    """
    return count + 1 + least_allowance(np.array([delta]), np.array([terms]), scale).item()


@dataclass(frozen=True)
class PersonMechanism:
    """Limits what each person adds to a window's counts, adds noise, and selects the keys to show.

    A person adds one value to each of at most `keys_per_person` keys, at each level of a rollup.

    Attributes
    ----------
    public_keys
        The keys to release. If None, a key is released when its noisy size reaches a threshold,
        which `delta` sets.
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
        """The number of counts that one person can raise, each by 1."""
        if not self.columns:
            return 1
        return self.keys_per_person * self.columns + 1 if self.rollup else self.keys_per_person

    @property
    def scale(self) -> float:
        """The scale of the Laplace noise in each count."""
        # Rounding must not spend more than was asked.
        return self.sensitivity / self.epsilon * (1 + 1e-12)

    def listed(self) -> list[Key] | None:
        """Return the public keys with their subtotals, or None if keys come from the data."""
        if self.public_keys is None:
            return None if self.columns else [None]
        return with_subtotals(self.public_keys, self.columns if self.rollup else 0)[0]

    def release(
        self, samples: KeyedSamples[Any], factory: SampleFactory, *, public: bool
    ) -> Release:
        """Return the noisy counts of one window.

        `public` says that the window's existence is no secret. Otherwise even having rows could
        reveal a person, so the window has rows only if a noisy total reaches a threshold.
        """
        listed = self.listed()
        categories = len(factory.support)
        keys = sorted(samples.index.keys if listed is None else listed, key=json.dumps)
        counts = self.bounded_counts(samples, factory, keys)
        occupied = counts.any(axis=1)
        if listed is not None:
            release = Release.of_people(keys, counts, self.scale, self.epsilon)
            shown = public or (
                occupied.any()
                and release.total() >= self._threshold(self.sensitivity, counts.size, 1)
            )
            return release.only(np.arange(len(keys) if shown else 0))
        # A key whose people are all counted under other keys must look like one with no people.
        keys = [keys[row] for row in np.flatnonzero(occupied).tolist()]
        counts = counts[occupied]
        shows_total = public and self.rollup
        if shows_total and () not in keys:
            keys = [*keys, ()]
            counts = np.vstack([counts, np.zeros(categories, np.int64)])
        release = Release.of_people(keys, counts, self.scale, self.epsilon)
        least = max(self._threshold(1, categories, self.sensitivity), self.min_size)
        always_shown = np.array([shows_total and key == () for key in keys], np.bool_)
        return release.only(
            np.flatnonzero(always_shown | (release.seen(np.arange(len(keys))) >= least))
        )

    def bounded_counts(
        self, samples: KeyedSamples[Any], factory: SampleFactory, keys: list[Key]
    ) -> Counts:
        """Return the exact counts of these keys, with each person limited to `keys_per_person`.

        A person keeps the keys for which a hash of the person and the key is smallest. That choice
        does not depend on anyone else's data.
        """
        assert factory.subscriber_values
        rows = samples.index.find(keys)
        places = np.flatnonzero(rows >= 0)
        entries = samples.sampler.sample(rows[places])
        key_codes = places[entries.keys]
        categories = len(factory.support)
        key_hashes = b"".join(hashlib.sha256(json.dumps(key).encode()).digest()[:8] for key in keys)
        # The ids were hashed under the secret key already.
        pairs = (
            (entries.hashes ^ np.frombuffer(key_hashes, "<u8")[key_codes])
            .astype("<u8")
            .view(np.uint8)
        )
        priorities = siphash(bytes(KEY_BYTES), pairs, 8 * np.arange(len(key_codes) + 1))
        levels = np.array([len(parts_of(key)) for key in keys], np.int64)[key_codes]
        kept = np.zeros(len(key_codes), np.bool_)
        for level in np.unique(levels).tolist():
            (at_level,) = np.nonzero(levels == level)
            people = np.unique(entries.hashes[at_level], return_inverse=True)[1]
            order = order_by_key(people, priorities[at_level])
            lengths = np.diff(run_starts(people[order]), append=len(order))
            kept[at_level[order[ranks(lengths) < self.keys_per_person]]] = True
        cells = (
            key_codes[kept] * categories
            + factory.subscriber_values.place(entries.figures[kept]).categories
        )
        return np.bincount(cells, minlength=len(keys) * categories).reshape(-1, categories)

    def _threshold(self, count: int, terms: int, chances: int) -> int:
        """Return the threshold when `delta` is shared among this many chances to pass it."""
        assert self.delta
        return threshold(count, terms, self.scale, self.delta / chances)
