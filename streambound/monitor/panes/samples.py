"""The samples of each pane of time, and the private releases that replace them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.errors import MergeError, require
from streambound.metric import Metric
from streambound.monitor.digest import Part
from streambound.monitor.panes.disk import CatalogEntry, DiskPanes
from streambound.monitor.panes.roster import ALWAYS, Roster, Samples
from streambound.query import Key
from streambound.sampling.randomness import derive, secret_from
from streambound.state.keyed import SampleFactory
from streambound.state.keys import check_room
from streambound.state.release import Release
from streambound.system.memory_limit import check_memory

_WINDOWS_REMEMBERED = 4


class Panes:
    """A metric without windows has the one pane 0. With `noisy`, only releases can be read.

    With a `shelf`, only some panes are in memory, and `max_keys` is a limit on each.

    Attributes
    ----------
    changed
        The panes that the shelf lacks, or has in an earlier state.
    generation
        Changes whenever the set of panes or the roster does.
    on_change
        Is told of the first pane whose events are about to change.
    """

    def __init__(self, metric: Metric, maker: SampleFactory, secret: bytes, *, noisy: bool) -> None:
        self.metric, self.maker, self.secret, self.noisy = metric, maker, secret, noisy
        self.samples: dict[int, Samples] = {}
        self.releases: dict[int, Release] = {}
        self.roster = Roster(lambda: self.maker.blank(secret))
        self.shelf: DiskPanes | None = None
        self.changed: set[int] = set()
        self.generation = 0
        self.on_change: Callable[[int], None] = lambda _: None
        self._secrets: dict[int, bytes] = {}
        self._windows: dict[range, Any] = {}
        self._visible: tuple[int, Collection[int]] = -1, ()
        self._keys_held = -1, 0

    @property
    def stored(self) -> dict[int, CatalogEntry]:
        return self.shelf.entries if self.shelf else {}

    @property
    def held(self) -> set[int]:
        return {*self.samples, *self.releases, *self.stored}

    @property
    def visible(self) -> Collection[int]:
        own = self.releases if self.noisy else self.samples
        if self.shelf and self._visible[0] != self.generation:
            self._visible = self.generation, own.keys() | self.stored.keys()
        return self._visible[1] if self.shelf else own

    @property
    def unreleased_from(self) -> int:
        return (max(self.visible, default=ALWAYS) if self.noisy else ALWAYS) + 1

    def is_evicted(self, pane: int) -> bool:
        return pane in self.stored and pane not in self.samples and pane not in self.releases

    def keys_in(self, pane: int) -> int:
        return self.stored[pane].keys if self.is_evicted(pane) else len(self.pane(pane))

    def most_keys(self, first: int) -> int:
        """The most that any pane from this one on holds, or that a new one would begin with."""
        return max([len(self.roster), *(len(s) for p, s in self.samples.items() if p >= first)])

    def withheld(self) -> int:
        return sum(held.withheld for held in (self.stored | self.releases).values())

    def fetch(self, panes: Iterable[int]) -> None:
        """Have these panes in memory, if they exist and can still change."""
        wanted = [] if self.noisy else list(filter(self.is_evicted, panes))
        self._check_memory(sum(self.stored[pane].keys for pane in wanted))
        for pane in wanted:
            self._secrets[pane], self.samples[pane] = self._secret_of(pane), self.pane(pane)

    def check(self, parts: list[Part], open_from: int, *, enrols: bool) -> None:
        new: Counter[int] = Counter()
        for part in parts:
            if enrols:
                homes = {ALWAYS: self.roster.current, **self._open(open_from)}
            else:
                homes = {part.pane: self.unreleased(part.pane)}
            new.update({pane: held.check(part.keys, part.batch) for pane, held in homes.items()})
        self._check_room(new)

    def room_for(self, part: Part) -> NDArray[np.bool_] | None:
        """Which of a part's keys its pane holds already or has room for; None if surely all."""
        held = self.unreleased(part.pane)
        if (room := self.metric.max_keys - len(held)) >= len(part.keys):
            return None
        new = held.index.find(part.keys) < 0
        return np.asarray(~new | (new.cumsum() <= room))

    def room_for_rosters(self) -> int:
        """How many more copies of the roster `max_keys` allows."""
        if self.shelf:
            return self.metric.max_keys
        return max(self.metric.max_keys - self.keys_held(), 0) // max(len(self.roster), 1)

    def check_fits(self, metric: Metric) -> None:
        sizes = map(self.keys_in, self.held) if self.shelf else [self.keys_held()]
        check_room(0, max([len(self.roster), *sizes]), metric.max_keys)
        check_memory(self.keys_held(), 1 if metric.unit else len(metric.support))

    def add(self, part: Part) -> None:
        others = self.keys_held() - len(self.samples.get(part.pane, ()))
        (samples := self._to_change(part.pane)).add(part.keys, part.batch)
        self._keys_held = self.generation, others + len(samples)

    def rewrite(self, pane: int, keys: list[Key], batch: Any) -> None:
        """Put this in a pane's place. It must change no window, as `on_change` is not told."""
        self._start(pane, self._secret_of(pane)).add(keys, batch)
        self.changed.add(pane)
        self.generation += 1

    def enrol(self, part: Part, closed: range) -> None:
        if self.metric.window is None and not self.releases:
            self._to_change(0)
        self.roster.before_enrolment(closed, self.held, self.unreleased_from)
        panes = map(self._to_change, self._open(closed.stop))
        for samples in [*self.roster.reached_from(closed.stop), *panes]:
            samples.add(part.keys, part.batch)
        self.touch()

    def pane(self, pane: int) -> Any:
        """What a read of one pane sees: of a private metric, only what was released."""
        if self.shelf and self.is_evicted(pane):
            entry, dumps = self.stored[pane], self.shelf.dumps(pane, whole=self.noisy)
            if self.noisy:
                return self._release_of(next(dumps, None), entry.withheld)
            return self.maker.assembled(self._secret_of(pane), dumps, entry.keys, entry.words)
        if self.noisy:
            return self.releases[pane] if pane in self.releases else self.maker.blank(self.secret)
        return self.unreleased(pane)

    def window(self, panes: range) -> Any:
        """What a read of these panes sees. The last few that took any work are remembered."""
        if len(panes) == 1 and not self.is_evicted(panes.start):
            return self.pane(panes.start)
        if (found := self._windows.pop(panes, None)) is None:
            sources = ((self.pane(pane), None) for pane in filter(self.visible.__contains__, panes))
            found = self.pane(panes.start) if len(panes) == 1 else self.joined(panes, sources, None)
        if len(self._windows) >= _WINDOWS_REMEMBERED:
            del self._windows[next(iter(self._windows))]
        self._windows[panes] = found
        return found

    def joined(
        self, panes: range, sources: Iterable[tuple[Any, Any]], keys: list[Key] | None
    ) -> Samples:
        """A sliding window of these keys, from the given rows of its panes' samples."""
        merged = self.blank_window(panes.start)
        for held, rows in sources:
            merged.merge(held, rows)
        if len(self.roster) and panes[-1] not in self.visible:
            roster = self.roster.at(panes[-1])
            merged.merge(roster, roster.index.held(keys))
        return merged

    def blank_window(self, number: int) -> Samples:
        return self.maker.blank(derive(self.secret, f"window {number}"))

    def stacked(self, panes: list[int], keys: list[Key] | None) -> tuple[Any, dict[int, range]]:
        """These keys of many stored panes as the rows of one sample, and each pane's rows."""
        dump, owners = self.shelf.stacked(panes, keys) if self.shelf and panes else ({}, [])
        starts, ends = (np.searchsorted(owners, panes, side).tolist() for side in ("left", "right"))
        rows = dict(zip(panes, map(range, starts, ends), strict=True))
        if self.noisy or not owners:
            return self._release_of(dump, 0), rows
        return self.maker.stacked(lambda row: self._secret_of(owners[row]), dump), rows

    def shelved(self, written: dict[int, CatalogEntry], keep_from: int) -> None:
        """The shelf has these panes now, so those before `keep_from` can leave memory."""
        self.stored.update(written)
        self.changed -= written.keys()
        leaving = {p for p in self.stored.keys() - self.changed if self.noisy or p < keep_from}
        self._keep(lambda pane: pane not in leaving)

    @contextmanager
    def releasing(self, fresh: dict[int, Release], erased: Collection[int]) -> Iterator[None]:
        """Erase samples and add releases, and put all back if the block fails."""
        before, gone = (self.samples, self.releases, self.changed), set(erased)
        self.releases, self.changed = self.releases | fresh, self.changed - gone | fresh.keys()
        self.samples = {pane: held for pane, held in self.samples.items() if pane not in gone}
        self.touch()
        try:
            yield
        except BaseException:
            self.samples, self.releases, self.changed = before
            raise
        finally:
            self._keep(lambda _: True)

    def drop(self, gone: Callable[[int], bool]) -> list[int]:
        """Delete these panes, and return those that held anything."""
        if panes := list(filter(gone, self.held)):
            for pane in panes if self.shelf else ():
                self.shelf.remove(pane)  # type: ignore[union-attr]
            self.changed.difference_update(panes)
            self._keep(lambda pane: not gone(pane))
            self.touch()
        return panes

    def recode(self, maker: SampleFactory) -> None:
        """Go on under more values. Nothing changes unless all can."""
        old = self.maker
        if (change := old.recoding_to(maker)) is None:
            self.maker = maker
            return
        samples = {p: maker.recoded(s, old, self._secrets[p]) for p, s in self.samples.items()}
        self.roster.replace(lambda roster: maker.recoded(roster, old, self.secret))
        self.samples, self.maker = samples, maker
        self.on_change(ALWAYS)
        if self.shelf:
            self.shelf.recode(change, len(maker.support))
        self.touch()

    def fetch_for(self, other: Panes) -> None:
        self.fetch(self.held if len(other.roster) else other.held)

    def check_merge(self, other: Panes) -> None:
        if self.noisy and (self.held & other.releases.keys() or other.held & self.releases.keys()):
            raise MergeError(
                "cannot merge private states once one has released a window that both hold; "
                "merge shards before they release"
            )
        self.fetch_for(other)
        enrolled = self.roster.current.check_merge(other.roster.current)
        new = Counter(dict.fromkeys([ALWAYS, *self.samples], enrolled))
        for pane, samples in other.samples.items():
            found = self.samples.get(pane, self.roster.current).check_merge(samples)
            new[pane] = max(new[pane], found) if self.shelf else new[pane] + found
        self._check_room(new + Counter({p: len(release) for p, release in other.releases.items()}))

    def merge(self, other: Panes) -> None:
        self.roster.merge(other.roster)
        for pane in list(self.samples) if len(other.roster) else ():
            self._to_change(pane).merge(other.roster.current)
        for pane, samples in other.samples.items():
            self._to_change(pane).merge(samples)
        self.releases |= other.releases
        self.touch()

    def touch(self) -> None:
        self._windows, self.generation = {}, self.generation + 1

    def dump(self, panes: Iterable[int]) -> dict[str, Any]:
        state: dict[str, Any] = {"panes": [], "releases": [], "roster": self.roster.dump()}
        for pane in sorted(panes):
            held = self.samples[pane] if pane in self.samples else self.pane(pane)
            if isinstance(held, Release):
                state["releases"].append({"pane": pane, **held.dump()})
            else:
                secret = self._secrets.get(pane) or self._secret_of(pane)
                state["panes"].append({"pane": pane, "secret": secret.hex(), **held.dump()})
        return state

    def load(self, state: dict[str, Any], possible: range) -> None:
        stored = [*state["panes"], *state["releases"]]
        require(all(type(s["pane"]) is int and s["pane"] in possible for s in stored), "bad pane")
        require(len({s["pane"] for s in stored}) == len(stored), "a pane is repeated")
        require(self.noisy or not state["releases"], "a release has no epsilon")
        require(self.metric.unit or not state["roster"]["keys"], "a roster has no unit")
        self._check_memory(sum(len(s["keys"]) for s in [*stored, state["roster"]]))
        self.secret, self.changed = bytes.fromhex(state["secret"]), {s["pane"] for s in stored}
        for pane in state["panes"]:
            self._start(pane["pane"], bytes.fromhex(pane["secret"])).load(pane)
        for release in state["releases"]:
            self.releases[release["pane"]] = self._loaded(release)
        self.roster.load(state["roster"])
        self.touch()
        rosters = self.roster.reached_from(possible.start)
        for held in (*rosters, *self.samples.values(), *self.releases.values()):
            require(all(map(self._is_key, held.index.keys)), "a key does not fit the metric")  # type: ignore[attr-defined]

    def _is_key(self, key: Key) -> bool:
        columns = len(self.metric.key)
        if self.metric.rollup and isinstance(key, tuple) and len(key) < columns:
            return not any(isinstance(part, int) for part in key)
        if columns < 2:
            return key is None or (columns == 1 and isinstance(key, str))
        fits = isinstance(key, tuple) and len(key) == columns
        return fits and not any(isinstance(part, int) for part in key)  # type: ignore[union-attr]

    def _release_of(self, dump: dict[str, Any] | None, withheld: int) -> Any:
        if not dump:
            return self.maker.blank(self.secret)
        facts = {"epsilon": self.metric.epsilon, "withheld": withheld}
        return self._loaded(dump | facts)

    def _loaded(self, dump: dict[str, Any]) -> Release:
        return Release.load(dump, len(self.maker.support), secret_n=self.metric.privacy == "person")

    def keys_held(self) -> int:
        """Only `add` changes this within one generation."""
        if self._keys_held[0] != self.generation:
            held: list[Any] = [self.roster, *self.samples.values(), *self.releases.values()]
            self._keys_held = self.generation, sum(map(len, held))
        return self._keys_held[1]

    def _check_memory(self, new: int) -> None:
        if new:
            check_memory(self.keys_held() + new, self.maker.cells_per_key)

    def _check_room(self, new: Counter[int]) -> None:
        """`new` are the keys that each pane would gain, beyond any roster that it begins with."""
        rosters = {p: len(self.roster.at(p)) for p in new if p not in self.samples and p != ALWAYS}
        if total := new.total() + sum(rosters.values()):
            if not self.shelf:
                check_room(self.keys_held(), total, self.metric.max_keys)
            for pane in new if self.shelf else ():
                held = self.roster.current if pane == ALWAYS else self.unreleased(pane)
                check_room(len(held), new[pane], self.metric.max_keys)
            self._check_memory(total)

    def _open(self, first: int) -> dict[int, Samples]:
        return {pane: held for pane, held in self.samples.items() if pane >= first}

    def unreleased(self, pane: int) -> Samples:
        return self.samples[pane] if pane in self.samples else self.roster.at(pane)

    def _secret_of(self, pane: int) -> bytes:
        return derive(self.secret, f"pane {pane}") if self.metric.window else self.secret

    def _to_change(self, pane: int) -> Samples:
        if pane not in self.samples:
            # Which events a private sample held must be erased along with it.
            samples = self._start(pane, secret_from(None) if self.noisy else self._secret_of(pane))
            if len(self.roster):
                samples.merge(self.roster.at(pane))
        self.changed.add(pane)
        self.on_change(pane)
        if self._windows:
            self._windows = {panes: w for panes, w in self._windows.items() if pane not in panes}
        return self.samples[pane]

    def _start(self, pane: int, secret: bytes) -> Samples:
        self._secrets[pane], self.samples[pane] = secret, self.maker.blank(secret)
        self.generation += 1
        return self.samples[pane]

    def _keep(self, kept: Callable[[int], bool]) -> None:
        self.samples = {pane: held for pane, held in self.samples.items() if kept(pane)}
        self.releases = {pane: held for pane, held in self.releases.items() if kept(pane)}
        self._secrets = {pane: self._secrets[pane] for pane in self.samples}
        self.generation += 1
