"""Tells which messages of a Segment batch came before, and which metrics may still count them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from streambound.service.storage.feeds import MessageIds


class Repeats:
    """Looks up one batch's ids, and stores them. Use it while holding the feed's write locks.

    Parameters
    ----------
    ids
        Each message's id, or None if it has none.
    names
        The metrics of the feed.

    Attributes
    ----------
    duplicates
        After `store`, the number of messages that had come before, and that no metric counted now.
    """

    def __init__(self, stored: MessageIds, ids: Sequence[bytes | None], names: list[str]) -> None:
        self._stored = stored
        # The position of the first message with each id. Going backwards lets the first win.
        firsts = {each: at for at, each in reversed(list(enumerate(ids))) if each}
        known = stored.known(list(firsts))
        self._new = {at: each for each, at in firsts.items() if each not in known}
        self._repeated = {at for at, each in enumerate(ids) if each and at not in self._new}
        self._left_out_by = stored.left_out_by(known, names)
        self._firsts = firsts
        self.duplicates = len(self._repeated)

    def for_metric(self, name: str) -> tuple[set[int], set[int]]:
        """Return the positions that a metric must pass over, and the repeats that it may count."""
        again = {self._firsts[each] for each, names in self._left_out_by.items() if name in names}
        return self._repeated - again, again

    def store(self, left_out: Mapping[str, set[int]], now: float) -> None:
        """Remember the ids, with the positions that each metric has now left out."""
        of_new: defaultdict[bytes, list[str]] = defaultdict(list)
        for name, positions in left_out.items():
            for at in positions & self._new.keys():
                of_new[self._new[at]].append(name)
        self._stored.remember(self._new.values(), now, of_new)
        changed = {}
        for each, before in self._left_out_by.items():
            if (
                still := {name for name in before if self._firsts[each] in left_out[name]}
            ) != before:
                changed[each] = still
        self._stored.update(changed)
        self.duplicates -= len(changed)
