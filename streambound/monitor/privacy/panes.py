"""The panes of a private metric, whose reads see only what was released."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Self

from streambound.errors import MergeError
from streambound.metric import Metric
from streambound.monitor.panes.disk import CatalogEntry, DiskPanes
from streambound.monitor.panes.key_limit import KeyLimit
from streambound.monitor.panes.roster import ALWAYS
from streambound.monitor.panes.samples import Panes, StoredPanes
from streambound.monitor.panes.store import OpenStore, PaneCounts, PaneStore
from streambound.sampling.randomness import secret_from
from streambound.state.counts import Dump
from streambound.state.keyed import SampleFactory
from streambound.state.release import Release


class PrivatePanes(Panes):
    """Keeps a private metric's samples apart from the store that reads see.

    A pane is in the sample store, always in memory, until it is released. Its samples are then
    erased, and its noisy counts go into `store`.
    """

    shows_roster = False
    # Whether a release's sizes are noisy too.
    _secret_sizes = False

    def __init__(
        self,
        metric: Metric,
        factory: SampleFactory,
        secret: bytes,
        open_store: OpenStore,
        key_limit: KeyLimit,
    ) -> None:
        super().__init__(metric, factory, secret, open_store, key_limit)
        self._sample_store = PaneStore(self)

    @property
    def has_releases(self) -> bool:
        return bool(self.readable)

    @property
    def unreleased_from(self) -> int:
        return max(self.readable, default=ALWAYS) + 1

    def pane(self, pane: int) -> PaneCounts:
        return self.store.get(pane) if pane in self.readable else self.factory.blank(self.secret)

    def withheld(self) -> int:
        """Return how many keys the releases have left out for being too small."""
        return sum(each.withheld for each in (self.store.catalog | self.store.in_memory).values())

    @contextmanager
    def releasing(self, releases: dict[int, Release], erased: Collection[int]) -> Iterator[None]:
        """Erase samples and add releases, and undo both if the block fails."""
        try:
            with self._sample_store.undoing_on_error(), self.store.undoing_on_error():
                self._sample_store.remove(set(erased))
                for pane, release in releases.items():
                    self.store.put(pane, release)
                self.invalidate()
                yield
        finally:
            self.note_removal()

    def first_kept_in_memory(self, first_in_use: int) -> float:
        return math.inf  # A release never changes again.

    def check_merge(self, other: Self) -> None:
        ours, theirs = self.store.in_memory.keys(), other.store.in_memory.keys()
        if self.pane_ids & theirs or other.pane_ids & ours:
            raise MergeError(
                "cannot merge private states once one has released a window that both hold; "
                "merge shards before they release"
            )
        super().check_merge(other)

    def merge(self, other: Self) -> None:
        for pane, release in other.store.in_memory.items():
            self.store.put(pane, release)
        super().merge(other)

    def dump(self, panes: Iterable[int]) -> StoredPanes:
        """Return the releases of these panes, and the samples of every unreleased pane.

        The samples are always included, because they are never written to disk as pieces.
        """
        released = sorted(set(panes) - self.samples.keys())
        state = super().dump(self.samples)
        state["releases"] = [{"pane": pane, **self.store.get(pane).dump()} for pane in released]
        return state

    def restore(self, pane: int, entry: CatalogEntry, disk: DiskPanes) -> PaneCounts:
        return self._from_disk(next(disk.dumps(pane, whole=True), {}), entry.withheld)

    def restore_stacked(self, dump: Dump, panes: list[int]) -> PaneCounts:
        return self._from_disk(dump, 0)

    def _from_disk(self, dump: Dump, withheld: int) -> PaneCounts:
        if not dump:
            return self.factory.blank(self.secret)
        return self._release_of(dump | {"epsilon": self.metric.epsilon, "withheld": withheld})

    def _release_of(self, dump: Dump) -> Release:
        return Release.load(dump, self.categories, secret_n=self._secret_sizes)

    def _load_releases(self, releases: list[Dump]) -> None:
        for dump in releases:
            self.store.put(dump["pane"], self._release_of(dump))

    def _gains_by_merge(self, other: Self) -> Counter[int]:
        releases = {pane: len(release) for pane, release in other.store.in_memory.items()}
        return super()._gains_by_merge(other) + Counter(releases)

    def _new_secret(self, pane: int) -> bytes:
        # Which events a sample held must be erased along with it, so no other secret may give this.
        return secret_from(None)


class PersonPanes(PrivatePanes):
    """The panes of a metric that hides people, whose releases do not give their exact sizes."""

    _secret_sizes = True
