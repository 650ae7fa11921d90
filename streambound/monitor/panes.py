"""The samples of each pane of time, and the private releases that replace them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from streambound.aggregates import Aggregate
from streambound.errors import MergeError, require
from streambound.keys import Key, check_room
from streambound.metric import Metric
from streambound.monitor.digest import Part
from streambound.monitor.roster import Roster, Samples
from streambound.privacy import Release
from streambound.query import slots_of
from streambound.samples import KeyedSamples, event_samples
from streambound.sampling.randomness import derive, secret_from
from streambound.sampling.subscribers import SubscriberSampler

_WINDOWS_REMEMBERED = 4


class Panes:
    """A metric without windows has the one pane 0."""

    def __init__(self, metric: Metric, aggregate: Aggregate | None, secret: bytes) -> None:
        self._metric, self._aggregate, self.secret = metric, aggregate, secret
        self._support = metric.support
        self.samples: dict[int, Samples] = {}
        self.releases: dict[int, Release] = {}
        self.roster = Roster(lambda: self._blank(secret))
        self._secrets: dict[int, bytes] = {}
        self._windows: dict[range, Samples] = {}

    def check(self, parts: list[Part], open_from: int, *, enrols: bool) -> None:
        new, roster = 0, self.roster.current
        for part in parts:
            homes = (
                [roster, *self._open(open_from)]
                if enrols
                else [self.samples.get(part.pane, roster)]
            )
            new += sum(samples.check(part.keys, part.batch) for samples in homes)
            new += 0 if enrols or part.pane in self.samples else len(roster)
        self._check_room(new)

    def add(self, part: Part) -> None:
        self._pane(part.pane).add(part.keys, part.batch)
        self._forget_windows([part.pane])

    def enrol(self, part: Part, closed: range) -> None:
        if self._metric.window is None and not self.releases:
            self._pane(0)
        held = self.samples.keys() | self.releases.keys()
        self.roster.before_enrolment(closed, held, self.released_until)
        for samples in [*self.roster.reached_from(closed.stop), *self._open(closed.stop)]:
            samples.add(part.keys, part.batch)
        self._windows.clear()

    @property
    def released_until(self) -> int:
        return max(self.releases, default=-(2**62)) + 1

    def room_for_rosters(self) -> int:
        """How many more copies of the roster `max_keys` allows."""
        held = sum(map(len, self._everything()))
        return max(self._metric.max_keys - held, 0) // max(len(self.roster), 1)

    def window(self, panes: range) -> Samples | Release:
        """What a read of these panes sees: of a private metric, only what was released."""
        if self._metric.epsilon is not None:
            released = self.releases.get(panes.start)
            return self._blank(self.secret) if released is None else released
        if len(panes) == 1:
            return self._samples_in(panes.start)
        merged = self._windows.pop(panes, None)
        if merged is None:
            merged = self._blank(derive(self.secret, f"window {panes.start}"))
            for pane in filter(self.samples.__contains__, panes):
                merged.merge(self.samples[pane])
            if len(self.roster) and panes[-1] not in self.samples:
                merged.merge(self.roster.at(panes[-1]))
        if len(self._windows) >= _WINDOWS_REMEMBERED:
            del self._windows[next(iter(self._windows))]
        self._windows[panes] = merged
        return merged

    def release(self, panes: Iterable[int]) -> None:
        """Replace samples by their releases, in new dicts, so that the old can be put back."""
        metric = self._metric
        fresh = {
            pane: Release.of(
                self._samples_in(pane),
                metric.epsilon or 0,
                metric.min_size,
                seen_is_exact=metric.unit is None,
            )
            for pane in panes
        }
        self.releases = self.releases | fresh
        self.samples = {pane: held for pane, held in self.samples.items() if pane not in fresh}

    def forget_secrets(self) -> None:
        self._secrets = {pane: self._secrets[pane] for pane in self.samples}

    def drop(self, gone: Callable[[int], bool]) -> list[int]:
        """Delete these panes, and return those that held anything."""
        panes = list(filter(gone, [*self.samples, *self.releases]))
        self._forget_windows(panes)
        self.samples = {pane: held for pane, held in self.samples.items() if not gone(pane)}
        self.releases = {pane: held for pane, held in self.releases.items() if not gone(pane)}
        self.forget_secrets()
        return panes

    def check_merge(self, other: Panes) -> None:
        ours, theirs = (p.samples.keys() | p.releases.keys() for p in (self, other))
        if ours & other.releases.keys() or theirs & self.releases.keys():
            raise MergeError(
                "cannot merge private states once one has released a window that both hold; "
                "merge shards before they release"
            )
        roster = self.roster.current
        new = roster.check_merge(other.roster.current) * (1 + len(self.samples))
        for pane, samples in other.samples.items():
            new += self.samples.get(pane, roster).check_merge(samples)
        self._check_room(new + sum(map(len, other.releases.values())))

    def merge(self, other: Panes) -> None:
        self.roster.merge(other.roster)
        for samples in self.samples.values() if len(other.roster) else ():
            samples.merge(other.roster.current)
        for pane, samples in other.samples.items():
            self._pane(pane).merge(samples)
        self.releases |= other.releases
        self._windows.clear()

    def dump(self) -> dict[str, Any]:
        return {
            "panes": [
                {"pane": pane, "secret": self._secrets[pane].hex(), **samples.dump()}
                for pane, samples in self.samples.items()
            ],
            "releases": [
                {"pane": pane, **held.dump()} for pane, held in sorted(self.releases.items())
            ],
            "roster": self.roster.dump(),
        }

    def load(self, state: dict[str, Any], possible: range) -> None:
        stored = [*state["panes"], *state["releases"]]
        require(all(type(s["pane"]) is int and s["pane"] in possible for s in stored), "bad pane")
        require(len({s["pane"] for s in stored}) == len(stored), "a pane is repeated")
        require(self._metric.epsilon or not state["releases"], "a release has no epsilon")
        require(self._metric.unit or not state["roster"]["keys"], "a roster has no unit")
        self._check_room(sum(len(s["keys"]) for s in [*stored, state["roster"]]))
        for pane in state["panes"]:
            self._start(pane["pane"], bytes.fromhex(pane["secret"])).load(pane)
        for release in state["releases"]:
            self.releases[release["pane"]] = Release.load(release, len(self._support))
        self.roster.load(state["roster"])
        for held in [*self._everything(), *self.roster.reached_from(possible.start)]:
            require(all(map(self._is_key, held.index.keys)), "a key does not fit the metric")

    def _is_key(self, key: Key) -> bool:
        columns = len(self._metric.key)
        if columns < 2:
            return key is None or (columns == 1 and isinstance(key, str))
        fits = isinstance(key, tuple) and len(key) == columns
        return fits and not any(isinstance(part, int) for part in key)  # type: ignore[union-attr]

    def _everything(self) -> list[Samples | Release]:
        return [self.roster.current, *self.samples.values(), *self.releases.values()]

    def _check_room(self, new: int) -> None:
        if new:
            check_room(sum(map(len, self._everything())), new, self._metric.max_keys)

    def _open(self, first: int) -> list[Samples]:
        return [held for pane, held in self.samples.items() if pane >= first]

    def _samples_in(self, pane: int) -> Samples:
        return self.samples[pane] if pane in self.samples else self.roster.at(pane)

    def _pane(self, pane: int) -> Samples:
        if pane not in self.samples:
            secret = derive(self.secret, f"pane {pane}") if self._metric.window else self.secret
            # Which events a private sample held must be erased along with it.
            samples = self._start(pane, secret_from(None) if self._metric.epsilon else secret)
            if len(self.roster):
                samples.merge(self.roster.current)
        return self.samples[pane]

    def _start(self, pane: int, secret: bytes) -> Samples:
        self._secrets[pane], self.samples[pane] = secret, self._blank(secret)
        return self.samples[pane]

    def _blank(self, secret: bytes) -> Samples:
        aggregate, size = self._aggregate, slots_of(self._metric.size)
        if aggregate is None:
            return event_samples(self._support, size, secret)
        sampler = SubscriberSampler(
            len(self._support),
            size,
            aggregate.name,
            lambda figures: aggregate.place(figures).categories,
            by_arrival=self._metric.time is None,
        )
        return KeyedSamples(self._support, lambda _: sampler)

    def _forget_windows(self, changed: Iterable[int]) -> None:
        for pane in changed:
            self._windows = {panes: w for panes, w in self._windows.items() if pane not in panes}
