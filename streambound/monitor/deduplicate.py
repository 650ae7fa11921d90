"""Finding repeated events by their ids, across all the batches of a run."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.arrow_columns import as_column, bytes_of, offsets_of
from streambound.errors import EventError
from streambound.monitor.ingest.fields import Faults, IdRule
from streambound.monitor.ingest.ids import id_texts
from streambound.sampling.siphash import KEY_BYTES, siphash
from streambound.support.observed import INVALID
from streambound.text.normalize import ID_RULE

Hashes = NDArray[np.uint64]


class Deduplicator:
    """Remembers the event ids that it has seen, so that repeats can be dropped.

    It keeps two 64-bit hashes of each id. With only one, a collision in some large input would drop
    an event that is no repeat.

    Parameters
    ----------
    name
        What messages call the column of ids.
    unit_rule
        The rule by which the engine reads subscribers' ids.

    Attributes
    ----------
    blank
        How many rows had no id, and so were kept.
    """

    def __init__(self, name: str, unit_rule: int = ID_RULE) -> None:
        self._name = name
        self._unit_rule = unit_rule
        self.blank = 0
        self._keys = [os.urandom(KEY_BYTES), os.urandom(KEY_BYTES)]
        self._unit_keys = [os.urandom(KEY_BYTES), os.urandom(KEY_BYTES)]
        # The hashes seen so far. Each run is sorted by its first hash, and is over twice as long
        # as the next run.
        self._runs: list[tuple[Hashes, Hashes]] = []

    def first_rows(self, ids: Any, units: Any = None) -> NDArray[np.int64]:
        """Return the rows to keep, which are those whose id is new or blank.

        If `units` gives each row's subscriber, an id is a repeat only within the same subscriber.
        """
        first, second, faults = self._hashed(ids, self._keys, ID_RULE)
        kept = np.zeros(len(first), np.bool_)
        for _, codes, explain in faults:
            invalid = np.flatnonzero(codes == INVALID)
            if len(invalid):
                row = invalid.item(0)
                raise EventError(explain(row), row, self._name)
            kept |= codes < 0
        self.blank += int(kept.sum())
        if units is not None:
            unit_first, unit_second, faults = self._hashed(units, self._unit_keys, self._unit_rule)
            first, second = first ^ unit_first, second ^ unit_second
            # A subscriber's id that cannot be used may have the text of another's. The engine
            # will skip or refuse its row.
            for fault in faults:
                kept |= fault.codes < 0
        order = np.flatnonzero(~kept)
        order = order[np.argsort(first[order], kind="stable")]
        first, second = first[order], second[order]
        new = np.ones(len(order), np.bool_)
        new[1:] = (first[1:] != first[:-1]) | (second[1:] != second[:-1])
        for firsts, seconds in self._runs:
            at = firsts.searchsorted(first).clip(max=len(firsts) - 1)
            new &= (firsts[at] != first) | (seconds[at] != second)
        kept[order[new]] = True
        if new.any():
            self._remember(first[new], second[new])
        return np.flatnonzero(kept)

    def _hashed(
        self, ids: Any, keys: list[bytes], rule: int
    ) -> tuple[Hashes, Hashes, list[Faults]]:
        faults: list[Faults] = []
        text, rows = id_texts(self._name, as_column(ids, self._name), faults, IdRule(rule))
        first, second = (siphash(key, bytes_of(text), offsets_of(text))[rows] for key in keys)
        return first, second, faults

    def _remember(self, first: Hashes, second: Hashes) -> None:
        """Add sorted hashes as a new run, merging into it the runs that are not much longer."""
        while self._runs and len(self._runs[-1][0]) <= 2 * len(first):
            firsts, seconds = self._runs.pop()
            at = firsts.searchsorted(first)
            first, second = np.insert(firsts, at, first), np.insert(seconds, at, second)
        self._runs.append((first, second))
