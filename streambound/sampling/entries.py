"""Subscribers' running figures, and their reduction to the smallest hashes of each key."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.sampling.aggregates import Aggregate

# The order of an enrolment, which any event follows.
BEFORE_ALL = np.iinfo(np.int64).min


class Entries(NamedTuple):
    """One subscriber's figure in one key, for each position. `orders` are times, or counts."""

    keys: NDArray[np.int64]
    hashes: NDArray[np.uint64]
    figures: NDArray[np.float64]
    orders: NDArray[np.int64]

    def pick(self, positions: Any) -> Entries:
        return Entries._make(column[positions] for column in self)


def no_entries() -> Entries:
    return Entries._make(np.zeros(0, kind) for kind in (np.int64, np.uint64, np.float64, np.int64))


def concatenate(parts: Iterable[Entries]) -> Entries:
    return Entries._make(map(np.concatenate, zip(*parts, strict=True)))


def run_starts(*columns: NDArray[Any]) -> NDArray[np.int64]:
    """Where a run of equal rows begins."""
    differs = np.zeros(len(columns[0]), np.bool_)
    differs[:1] = True
    for column in columns:
        differs[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(differs)


def ranks(lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    """0, 1, 2, ... within each of several runs."""
    starts: NDArray[np.int64] = np.repeat(lengths.cumsum() - lengths, lengths)
    return np.arange(len(starts)) - starts


def order_by_key(keys: NDArray[np.int64], hashes: NDArray[np.uint64]) -> NDArray[np.int64]:
    """Positions sorted by key and then by hash, with one sort where `np.lexsort` takes two.

    A key, the start of a hash and a position are sorted as one number. The few that this leaves
    out of order are then sorted in full.
    """
    key_bits, low_bits = int(keys.max(initial=1)).bit_length() or 1, len(keys).bit_length()
    if key_bits + low_bits > 60:
        return np.lexsort((hashes, keys))
    spare = 64 - (int(hashes.max(initial=1)).bit_length() or 1)
    packed = (hashes << spare >> key_bits + low_bits << low_bits).view(np.int64)
    packed |= keys << 64 - key_bits
    packed |= np.arange(len(keys))
    _sort(packed.view(np.uint64))
    order = packed & (1 << low_bits) - 1
    starts, in_order = packed.view(np.uint64) >> low_bits, hashes[order]
    if len(mixed := starts[1:][(starts[1:] == starts[:-1]) & (in_order[1:] < in_order[:-1])]):
        first, end = (starts.searchsorted(np.unique(mixed), side) for side in ("left", "right"))
        at = np.repeat(first, end - first) + ranks(end - first)
        order[at] = order[at[np.lexsort((in_order[at], starts[at]))]]
    return order


def _sort(numbers: NDArray[np.uint64]) -> None:
    """What is held comes in order already, and a stable sort only merges such runs."""
    if len(descents := np.flatnonzero(numbers[1:] < numbers[:-1])) > len(numbers) / 50:
        numbers[descents[0] + 1 :].sort()
    numbers.sort(kind="stable")


def combine(entries: Entries, aggregate: Aggregate, keep: int) -> Entries:
    """One entry for each of a key's `keep` smallest hashes, sorted by key and then by hash."""
    if not len(entries.keys):
        return entries
    order = order_by_key(entries.keys, entries.hashes)
    keys, hashes, figures = entries.keys[order], entries.hashes[order], entries.figures[order]
    starts = run_starts(keys, hashes)
    latest = np.zeros(len(starts), np.int64)
    if aggregate.ordered:
        orders = entries.orders[order]
        latest = np.maximum.reduceat(orders, starts)
        # A tie goes to the higher value, so that the order of input cannot matter.
        figures[orders < np.repeat(latest, np.diff(starts, append=len(keys)))] = -np.inf
    if aggregate.averages:
        latest = np.add.reduceat(entries.orders[order], starts)
    fold = np.add if aggregate.adds else np.maximum
    merged = Entries(keys[starts], hashes[starts], fold.reduceat(figures, starts), latest)
    per_key = np.diff(run_starts(merged.keys), append=len(starts))
    if per_key.max() <= keep:
        return merged
    kept = per_key.clip(0, keep)
    return merged.pick(np.repeat(per_key.cumsum() - per_key, kept) + ranks(kept))


def reduce_batch(entries: Entries, key_count: int, aggregate: Aggregate, keep: int) -> Entries:
    """The same as `combine`, without sorting the events whose hashes are far too large."""
    events = np.bincount(entries.keys, minlength=key_count)
    share = 1.25 * keep / np.maximum(events, 1)
    if not (share < 0.25).any():
        return combine(entries, aggregate, keep)
    high_bits = (entries.hashes >> np.uint64(33)).astype(np.int32)
    searched = np.zeros(key_count, np.int64)
    found = np.zeros(key_count, np.int64)
    parts = []
    while (short := (found < keep) & (searched < 2**31) & (events > 0)).any():
        # Widen each short key's band of hashes by what its last band turned up.
        limit = np.where(short, np.ceil(np.minimum(share, 1) * 2**31), searched).astype(np.int64)
        band = np.flatnonzero(high_bits < np.where(short, limit, 0).take(entries.keys))
        band = band[high_bits[band] >= searched.take(entries.keys[band])]
        parts.append(combine(entries.pick(band), aggregate, keep))
        found += np.bincount(parts[-1].keys, minlength=key_count)
        searched = limit
        share *= np.where(short, 1.25 * keep / np.maximum(found, 1), 1)
    merged = concatenate(parts)
    merged = merged.pick(np.argsort(merged.keys, kind="stable"))
    return merged.pick(ranks(found) < keep)
