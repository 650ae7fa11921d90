"""Each key's sample for each pane of time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any, Self, TypedDict

from streambound.errors import require
from streambound.metric import Metric, stored_subtotals
from streambound.monitor.digest import Digest, Part
from streambound.monitor.panes.disk import CatalogEntry, DiskPanes, retry_on_damage
from streambound.monitor.panes.key_limit import Growth, KeyLimit
from streambound.monitor.panes.room import part_that_fits
from streambound.monitor.panes.roster import ALWAYS, Roster, Samples
from streambound.monitor.panes.store import OpenStore, PaneCounts
from streambound.query import Key
from streambound.sampling.randomness import derive
from streambound.state.counts import Dump
from streambound.state.keyed import SampleFactory
from streambound.state.keys import check_room
from streambound.system.memory_limit import check_memory

_WINDOWS_CACHED = 4


class StoredPanes(TypedDict):
    """The panes in a snapshot. Each pane's dump has its number under ``pane``."""

    panes: list[Dump]
    releases: list[Dump]
    roster: Dump


class Panes:
    """Counts events into each key's sample for each pane, and merges panes into windows.

    A metric without windows uses pane 0. A private metric has a subclass, whose reads see only the
    noisy counts that were released.

    Attributes
    ----------
    store
        Keeps the panes that reads see.
    generation
        Changes whenever the set of panes or the roster does.
    on_change
        Is told of the first pane whose events are about to change.
    on_damage
        Is told of a stored pane that was found damaged.
    """

    # Whether a pane with no event is read as the roster, with everyone at 0.
    shows_roster = True

    def __init__(
        self,
        metric: Metric,
        factory: SampleFactory,
        secret: bytes,
        open_store: OpenStore,
        key_limit: KeyLimit,
    ) -> None:
        self.metric = metric
        self.factory = factory
        self.secret = secret
        self.key_limit = key_limit
        self.roster = Roster(lambda: self.factory.blank(secret))
        self.store = open_store(self)
        self.generation = 0
        self.on_change: Callable[[int], None] = lambda _: None
        self.on_damage: Callable[[int], None] = lambda _: None
        # Where the samples that still take events are kept.
        self._sample_store = self.store
        self._secrets: dict[int, bytes] = {}
        self._cached_windows: dict[range, PaneCounts] = {}
        self._keys_in_memory = -1, 0

    @property
    def samples(self) -> dict[int, Samples]:
        """The samples that are in memory, by pane."""
        return self._sample_store.in_memory

    @property
    def readable(self) -> Collection[int]:
        """The numbers of the panes that reads see."""
        return self.store.pane_ids

    @property
    def pane_ids(self) -> set[int]:
        """The numbers of all panes, readable or not."""
        return {*self.samples, *self.readable}

    @property
    def has_releases(self) -> bool:
        return False

    @property
    def unreleased_from(self) -> int:
        """The pane after the last one that was released."""
        return ALWAYS + 1

    def pane(self, pane: int) -> PaneCounts:
        """Return what a read of one pane sees."""
        return self.store.get(pane) if pane in self.readable else self.roster.at(pane)

    def samples_of(self, pane: int) -> Samples:
        """Return a pane's samples in memory, or the roster that it would begin with."""
        return self.samples[pane] if pane in self.samples else self.roster.at(pane)

    def window(self, panes: range) -> PaneCounts:
        """Return what a read of these panes sees. The last few that took any work are cached."""
        if len(panes) == 1 and not self.store.is_evicted(panes.start):
            return self.pane(panes.start)
        found = self._cached_windows.pop(panes, None)
        if found is None and len(panes) == 1:
            found = self.pane(panes.start)
        elif found is None:
            sources = ((self.pane(pane), None) for pane in panes if pane in self.readable)
            found = self.merged_window(panes, sources, None)
        if len(self._cached_windows) >= _WINDOWS_CACHED:
            del self._cached_windows[next(iter(self._cached_windows))]
        self._cached_windows[panes] = found
        return found

    def merged_window(
        self, panes: range, sources: Iterable[tuple[Samples, Any]], keys: list[Key] | None
    ) -> Samples:
        """Merge a sliding window of these keys, from the given rows of its panes' samples."""
        merged = self.blank_window(panes.start)
        for samples, rows in sources:
            merged.merge(samples, rows)
        if len(self.roster) and panes[-1] not in self.readable:
            roster = self.roster.at(panes[-1])
            merged.merge(roster, roster.index.held(keys))
        return merged

    def blank_window(self, number: int) -> Samples:
        return self.factory.blank(derive(self.secret, f"window {number}"))

    def keys_in(self, pane: int) -> int:
        """Return the number of keys that a read of this pane sees, without loading it."""
        if self.store.is_evicted(pane):
            return self.store.catalog[pane].keys
        return len(self.pane(pane))

    def keys_in_memory(self) -> int:
        """Return the number of keys in the roster and in all panes in memory."""
        if self._keys_in_memory[0] != self.generation:
            panes = {**self.samples, **self.store.in_memory}
            total = len(self.roster) + sum(map(len, panes.values()))
            self._keys_in_memory = self.generation, total
        return self._keys_in_memory[1]

    def most_keys(self, first: int) -> int:
        """Return the most keys that a pane from this one on has, or that a new one begins with."""
        return max([len(self.roster), *map(len, self._samples_from(first).values())])

    def room_for_rosters(self) -> int:
        """Return how many more copies of the roster `max_keys` allows."""
        return self.key_limit.room_for_rosters(
            self.metric.max_keys, self.keys_in_memory(), len(self.roster)
        )

    def load_panes(self, panes: Iterable[int]) -> None:
        """Bring those of these panes that are evicted into memory, so that they can change."""
        wanted = list(filter(self._sample_store.is_evicted, panes))
        self._check_memory(sum(self.store.catalog[pane].keys for pane in wanted))
        for pane in wanted:
            self.samples[pane] = self.store.get(pane)

    def load_panes_for(self, digest: Digest, first_open: int) -> Digest:
        """Load the panes that a batch will change. Events of one that is damaged become late."""
        if not (self.store.catalog or self.store.damaged):
            return digest
        if digest.enrols:
            open_panes = [pane for pane in self.store.catalog if pane >= first_open]
            retry_on_damage(lambda: self.load_panes(open_panes))
            return digest
        retry_on_damage(lambda: self.load_panes(part.pane for part in digest.parts))
        return digest.without(lambda part: part.pane in self.store.damaged)

    def within_key_limit(self, digest: Digest) -> Digest:
        """Leave out the events of the keys that their panes have no room for, and tally them."""
        parts = list(map(self._part_that_fits, digest.parts))
        if not (skipped := digest.events - sum(part.events for part in parts)):
            return digest
        tally = digest.tally + Counter(invalid=skipped, over_limit=skipped)
        return replace(digest, parts=[part for part in parts if part.events], tally=tally)

    def check(self, parts: list[Part], first_open: int, *, enrols: bool) -> None:
        """Raise `LimitError` unless these parts of batches all fit."""
        new: Counter[int] = Counter()
        for part in parts:
            if enrols:
                targets = {ALWAYS: self.roster.current, **self._samples_from(first_open)}
            else:
                targets = {part.pane: self.samples_of(part.pane)}
            new.update({pane: own.check(part.keys, part.batch) for pane, own in targets.items()})
        self._check_room(new)

    def check_fits(self, metric: Metric) -> None:
        """Raise `LimitError` if what is held would pass the limits of a new declaration."""
        in_memory = self.keys_in_memory()
        counted = self.key_limit.keys_counted(in_memory, map(self.keys_in, self.pane_ids))
        check_room(0, max(len(self.roster), counted), metric.max_keys)
        check_memory(in_memory, 1 if metric.unit else len(metric.support))

    def add(self, part: Part) -> None:
        """Count one pane's events."""
        others = self.keys_in_memory() - len(self.samples.get(part.pane, ()))
        samples = self._to_change(part.pane)
        samples.add(part.keys, part.batch)
        self._keys_in_memory = self.generation, others + len(samples)

    def enrol(self, part: Part, closed: range) -> None:
        """Add subscribers to the roster, and to every pane after the `closed` ones."""
        if self.metric.window is None and not self.has_releases:
            self._to_change(0)
        self.roster.before_enrolment(closed, self.pane_ids, self.unreleased_from)
        open_panes = map(self._to_change, self._samples_from(closed.stop))
        for samples in [*self.roster.reached_from(closed.stop), *open_panes]:
            samples.add(part.keys, part.batch)
        self.invalidate()

    def rewrite(self, pane: int, keys: list[Key], batch: Any) -> None:
        """Replace a pane's content. That must change no window, as `on_change` is not told."""
        self._start(pane, self._derived_secret(pane)).add(keys, batch)

    def delete(self, panes: Collection[int]) -> list[int]:
        """Delete these panes, and return their numbers."""
        if panes:
            self._sample_store.remove(panes)
            self.store.remove(panes)
            self.note_removal()
            self.invalidate()
        return list(panes)

    def first_kept_in_memory(self, first_in_use: int) -> float:
        """Return the first pane that a checkpoint leaves in memory."""
        return first_in_use

    def note_removal(self) -> None:
        """Forget the secrets of the samples that have left memory."""
        self._secrets = {p: secret for p, secret in self._secrets.items() if p in self.samples}
        self.generation += 1

    def invalidate(self) -> None:
        """Forget the cached windows, and have others forget what they derived from the panes."""
        self._cached_windows = {}
        self.generation += 1

    def recode(self, factory: SampleFactory) -> None:
        """Go on under a declaration with more values. Nothing changes unless all can."""
        old = self.factory
        if (change := old.recoding_to(factory)) is None:
            self.factory = factory
            return
        samples = {p: factory.recoded(s, old, self._secret_of(p)) for p, s in self.samples.items()}
        self.roster.replace(lambda roster: factory.recoded(roster, old, self.secret))
        self._sample_store.in_memory = samples
        self.factory = factory
        self.on_change(ALWAYS)
        self.store.recode(change, self.categories)
        self.invalidate()

    def load_for_merge(self, other: Self) -> None:
        """Load the panes that a merge will change. The other's roster changes all of them."""
        self.load_panes(self.pane_ids if len(other.roster) else other.pane_ids)

    def check_merge(self, other: Self) -> None:
        """Raise `LimitError` unless the other's keys fit in too."""
        self.load_for_merge(other)
        self._check_room(self._gains_by_merge(other))

    def merge(self, other: Self) -> None:
        self.roster.merge(other.roster)
        if len(other.roster):
            for pane in list(self.samples):
                self._to_change(pane).merge(other.roster.current)
        for pane, samples in other.samples.items():
            self._to_change(pane).merge(samples)
        self.invalidate()

    def dump(self, panes: Iterable[int]) -> StoredPanes:
        """Return the roster and these panes, for a snapshot."""
        dumps = []
        for pane in sorted(panes):
            samples = self._sample_store.get(pane)
            dumps.append({"pane": pane, "secret": self._secret_of(pane).hex(), **samples.dump()})
        return {"panes": dumps, "releases": [], "roster": self.roster.dump()}

    def load(self, state: StoredPanes, secret: bytes, possible: range) -> None:
        """Restore a dump. Raise `SnapshotError` if it does not fit the metric."""
        stored = [*state["panes"], *state["releases"]]
        require(all(type(s["pane"]) is int and s["pane"] in possible for s in stored), "bad pane")
        require(len({s["pane"] for s in stored}) == len(stored), "a pane is repeated")
        require(self.metric.unit or not state["roster"]["keys"], "a roster has no unit")
        self._check_memory(sum(len(s["keys"]) for s in [*stored, state["roster"]]))
        self.secret = secret
        self._load_releases(state["releases"])
        for pane in state["panes"]:
            self._start(pane["pane"], bytes.fromhex(pane["secret"])).load(pane)
        self.roster.load(state["roster"])
        self.invalidate()
        rosters = self.roster.reached_from(possible.start)
        for counts in [*rosters, *{**self.samples, **self.store.in_memory}.values()]:
            fits = all(_is_key_of(self.metric, key) for key in counts.index.keys)
            require(fits, "a key does not fit the metric")

    # The next four make this the `PaneOwner` of its store.

    @property
    def categories(self) -> int:
        return len(self.factory.support)

    def restore(self, pane: int, entry: CatalogEntry, disk: DiskPanes) -> PaneCounts:
        secret = self._derived_secret(pane)
        return self.factory.assembled(secret, disk.dumps(pane), entry.keys, entry.stored_size)

    def restore_stacked(self, dump: Dump, panes: list[int]) -> PaneCounts:
        if not panes:
            return self.factory.blank(self.secret)
        return self.factory.stacked(lambda row: self._derived_secret(panes[row]), dump)

    def lose(self, pane: int) -> None:
        self.on_damage(pane)
        self.invalidate()

    def _load_releases(self, releases: list[Dump]) -> None:
        require(not releases, "a release has no epsilon")

    def _gains_by_merge(self, other: Self) -> Counter[int]:
        """Return how many keys each pane would gain. The roster is under `ALWAYS`."""
        enrolled = self.roster.current.check_merge(other.roster.current)
        new = Counter(dict.fromkeys([ALWAYS, *self.samples], enrolled))
        for pane, samples in other.samples.items():
            found = self.samples.get(pane, self.roster.current).check_merge(samples)
            new[pane] = self.key_limit.gain_by_merge(new[pane], found)
        return +new

    def _part_that_fits(self, part: Part) -> Part:
        samples = self.samples_of(part.pane)
        room = self.metric.max_keys - len(samples)
        return part_that_fits(part, samples, room, stored_subtotals(self.metric), self.factory)

    def _check_room(self, new: Counter[int]) -> None:
        """Raise `LimitError` unless each pane can gain so many keys, beyond those of its roster."""
        started = (pane for pane in new if pane not in self.samples and pane != ALWAYS)
        if not (total := new.total() + sum(len(self.roster.at(pane)) for pane in started)):
            return
        by_pane = (
            Growth(len(self.roster if pane == ALWAYS else self.samples_of(pane)), gain)
            for pane, gain in new.items()
        )
        self.key_limit.check(self.metric.max_keys, Growth(self.keys_in_memory(), total), by_pane)
        self._check_memory(total)

    def _check_memory(self, new_keys: int) -> None:
        if new_keys:
            check_memory(self.keys_in_memory() + new_keys, self.factory.cells_per_key)

    def _samples_from(self, first: int) -> dict[int, Samples]:
        return {pane: samples for pane, samples in self.samples.items() if pane >= first}

    def _secret_of(self, pane: int) -> bytes:
        """Return the secret from which a pane's samples draw their random numbers."""
        return self._secrets.get(pane) or self._derived_secret(pane)

    def _derived_secret(self, pane: int) -> bytes:
        return derive(self.secret, f"pane {pane}") if self.metric.window else self.secret

    def _new_secret(self, pane: int) -> bytes:
        return self._derived_secret(pane)

    def _to_change(self, pane: int) -> Samples:
        """Return a pane's samples, begun from the roster if new, and forget what rests on it."""
        if pane not in self.samples:
            samples = self._start(pane, self._new_secret(pane))
            if len(self.roster):
                samples.merge(self.roster.at(pane))
        self._sample_store.mark_changed(pane)
        self.on_change(pane)
        if self._cached_windows:
            cached = self._cached_windows.items()
            self._cached_windows = {panes: counts for panes, counts in cached if pane not in panes}
        return self.samples[pane]

    def _start(self, pane: int, secret: bytes) -> Samples:
        samples = self.factory.blank(secret)
        self._secrets[pane] = secret
        self._sample_store.put(pane, samples)
        self.generation += 1
        return samples


def _is_key_of(metric: Metric, key: Key) -> bool:
    """Return whether a stored key has the shape that the metric's key columns give."""
    columns = len(metric.key)
    if not isinstance(key, tuple):
        return columns < 2 and (key is None or (columns == 1 and isinstance(key, str)))
    is_subtotal = metric.rollup and len(key) < columns
    is_whole = columns >= 2 and len(key) == columns
    return (is_subtotal or is_whole) and not any(isinstance(part, int) for part in key)
