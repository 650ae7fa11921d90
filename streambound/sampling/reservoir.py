"""A reservoir with replacement: each slot is an independent uniform draw from a key's events.

Events are numbered from 1, and a slot holds its event's number above its category. Slot j
only ever uses the j-th number of a draw, and draws are named by event totals, which only
grow. So even two shards with one seed merge into independent slots.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from streambound.sampling.randomness import uniforms

Slots = NDArray[np.int64]

CATEGORY_BITS = 14
CATEGORY_MASK = (1 << CATEGORY_BITS) - 1
MAX_EVENTS = 10**14


def fill(counts: NDArray[np.int64], size: int, stream: bytes) -> Slots:
    """Draw every slot from events that were so far only counted."""
    return _holding(_picks(int(counts.sum()), size, stream), counts, 0)


def next_replacements(anchor: int, size: int, stream: bytes) -> NDArray[np.int64]:
    """For each slot, the first event after number `anchor` that takes it.

    A slot outlasts event t with probability anchor / t.
    """
    last_spared = anchor / uniforms(stream, f"next {anchor}", size)
    return np.minimum(last_spared, 2 * MAX_EVENTS).astype(np.int64) + 1


def advance(
    slots: Slots, anchor: int, settled: int, pending: NDArray[np.int64], stream: bytes
) -> Slots:
    """Let a batch of events, which follows event number `settled`, compete for the slots."""
    total = settled + int(pending.sum())
    first = next_replacements(anchor, len(slots), stream)
    taken = first <= total
    # Each later event then has its usual 1 / total chance of being the last to take the slot.
    last = np.maximum(first, _picks(total, len(slots), stream))
    advanced = slots.copy()
    advanced[taken] = _holding(last[taken], pending, settled)
    return advanced


def join(ours: Slots, our_events: int, theirs: Slots, their_events: int, stream: bytes) -> Slots:
    """The reservoir of two streams together."""
    total = our_events + their_events
    keep = uniforms(stream, f"join {total}", len(ours)) * total < our_events
    return np.where(keep, ours, theirs + (our_events << CATEGORY_BITS))


def slot_counts(slots: Slots, categories: int, *, distinct: bool) -> NDArray[np.int64]:
    """Count the slots by category, or the distinct events in them."""
    if distinct:
        if (events := int(slots.max()) >> CATEGORY_BITS) < 16 * len(slots):
            # Each event has one category, so marking them is quicker than sorting them.
            marks = np.zeros(events + 1, np.int16)
            marks[slots >> CATEGORY_BITS] = (slots & CATEGORY_MASK) + 1
            return np.bincount(marks, minlength=categories + 1)[1:]
        ordered = np.sort(slots)
        slots = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    return np.bincount(slots & CATEGORY_MASK, minlength=categories)


def _picks(total: int, size: int, stream: bytes) -> NDArray[np.int64]:
    below = (uniforms(stream, f"pick {total}", size) * total).astype(np.int64)
    return np.minimum(below, total - 1) + 1


def _holding(numbers: NDArray[np.int64], counts: NDArray[np.int64], before: int) -> Slots:
    # The order within a batch does not matter, so its events are numbered by category.
    if counts.sum() < 16 * len(numbers):
        categories = np.arange(len(counts)).repeat(counts).take(numbers - (before + 1))
    else:
        categories = counts.cumsum().searchsorted(numbers - before)
    return numbers << CATEGORY_BITS | categories
