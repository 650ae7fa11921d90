"""The samples of each pane of time, and the private releases that replace them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from streambound.errors import MergeError, require
from streambound.metric import Metric
from streambound.monitor.digest import Part
from streambound.monitor.roster import ALWAYS, Roster, Samples
from streambound.query import slots_of
from streambound.sampling.randomness import derive, secret_from
from streambound.sampling.subscribers import SubscriberSampler
from streambound.state.counts import KeyedCounts
from streambound.state.figures import Figures
from streambound.state.keyed import KeyedSamples, event_samples
from streambound.state.keys import Key, check_room
from streambound.state.release import Release
from streambound.support.observed import Matcher

_WINDOWS_REMEMBERED = 4


class Panes:
    """A metric without windows has the one pane 0. With `noisy`, only releases can be read.

    Attributes
    ----------
    revision
        Changes whenever the set of panes or the roster does.
    """

    def __init__(self, metric: Metric, secret: bytes, *, noisy: bool) -> None:
        self.metric, self.secret, self.noisy = metric, secret, noisy
        self._support, self.revision = metric.support, 0
        self._figures = (
            Figures(metric.aggregate, Matcher(self._support)) if metric.aggregate else None
        )
        self.samples: dict[int, Samples] = {}
        self.releases: dict[int, Release] = {}
        self.roster = Roster(lambda: self._blank(secret))
        self._secrets: dict[int, bytes] = {}
        self._windows: dict[range, Samples] = {}

    @property
    def held(self) -> set[int]:
        return self.samples.keys() | self.releases.keys()

    @property
    def visible(self) -> Collection[int]:
        return self.releases if self.noisy else self.samples

    def check_fits(self, metric: Metric) -> None:
        check_room(0, sum(map(len, self._everything())), metric.max_keys)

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
        if self.metric.window is None and not self.releases:
            self._pane(0)
        self.roster.before_enrolment(closed, self.held, self.unreleased_from)
        for samples in [*self.roster.reached_from(closed.stop), *self._open(closed.stop)]:
            samples.add(part.keys, part.batch)
        self._windows, self.revision = {}, self.revision + 1

    @property
    def unreleased_from(self) -> int:
        return max(self.releases, default=ALWAYS) + 1

    def room_for_rosters(self) -> int:
        """How many more copies of the roster `max_keys` allows."""
        held = sum(map(len, self._everything()))
        return max(self.metric.max_keys - held, 0) // max(len(self.roster), 1)

    def window(self, panes: range) -> KeyedCounts:
        """What a read of these panes sees: of a private metric, only what was released."""
        if self.noisy:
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

    def capped(self, held: Any) -> int:
        """How many sampled subscribers' figures were moved onto an end."""
        figures = held.sampler.sample(np.arange(len(held))).figures
        return int(self._figures.place(figures).capped.sum()) if self._figures else 0

    def active(self, held: Any) -> int:
        """How many sampled subscribers surely had an event. A release is sure of none."""
        rows = np.arange(len(held))
        return 0 if self.noisy else int((held.sampler.sample(rows).figures > 0).sum())

    @contextmanager
    def releasing(self, panes: Iterable[int]) -> Iterator[None]:
        """Replace samples by their releases, and put them back if the block fails."""
        metric, before = self.metric, (self.samples, self.releases)
        settings = metric.epsilon or 0, metric.min_size
        fresh = {
            pane: Release.of(self._samples_in(pane), *settings, seen_is_exact=not metric.unit)
            for pane in panes
        }
        self.releases = self.releases | fresh
        self.samples = {pane: held for pane, held in self.samples.items() if pane not in fresh}
        self.revision += 1
        try:
            yield
        except BaseException:
            self.samples, self.releases = before
            raise
        finally:
            self._forget_secrets()

    def drop(self, gone: Callable[[int], bool]) -> list[int]:
        """Delete these panes, and return those that held anything."""
        panes = list(filter(gone, [*self.samples, *self.releases]))
        self._forget_windows(panes)
        self.samples = {pane: held for pane, held in self.samples.items() if not gone(pane)}
        self.releases = {pane: held for pane, held in self.releases.items() if not gone(pane)}
        self._forget_secrets()
        return panes

    def check_merge(self, other: Panes) -> None:
        if self.held & other.releases.keys() or other.held & self.releases.keys():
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
        self._windows, self.revision = {}, self.revision + 1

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
        require(self.noisy or not state["releases"], "a release has no epsilon")
        require(self.metric.unit or not state["roster"]["keys"], "a roster has no unit")
        self._check_room(sum(len(s["keys"]) for s in [*stored, state["roster"]]))
        self.secret = bytes.fromhex(state["secret"])
        for pane in state["panes"]:
            self._start(pane["pane"], bytes.fromhex(pane["secret"])).load(pane)
        for release in state["releases"]:
            self.releases[release["pane"]] = Release.load(release, len(self._support))
        self.roster.load(state["roster"])
        for held in [*self._everything(), *self.roster.reached_from(possible.start)]:
            require(all(map(self._is_key, held.index.keys)), "a key does not fit the metric")

    def _forget_secrets(self) -> None:
        self._secrets = {pane: self._secrets[pane] for pane in self.samples}
        self.revision += 1

    def _is_key(self, key: Key) -> bool:
        columns = len(self.metric.key)
        if columns < 2:
            return key is None or (columns == 1 and isinstance(key, str))
        fits = isinstance(key, tuple) and len(key) == columns
        return fits and not any(isinstance(part, int) for part in key)  # type: ignore[union-attr]

    def _everything(self) -> list[Samples | Release]:
        return [self.roster.current, *self.samples.values(), *self.releases.values()]

    def _check_room(self, new: int) -> None:
        if new:
            check_room(sum(map(len, self._everything())), new, self.metric.max_keys)

    def _open(self, first: int) -> list[Samples]:
        return [held for pane, held in self.samples.items() if pane >= first]

    def _samples_in(self, pane: int) -> Samples:
        return self.samples[pane] if pane in self.samples else self.roster.at(pane)

    def _pane(self, pane: int) -> Samples:
        if pane not in self.samples:
            secret = derive(self.secret, f"pane {pane}") if self.metric.window else self.secret
            # Which events a private sample held must be erased along with it.
            samples = self._start(pane, secret_from(None) if self.noisy else secret)
            if len(self.roster):
                samples.merge(self.roster.current)
        return self.samples[pane]

    def _start(self, pane: int, secret: bytes) -> Samples:
        self._secrets[pane], self.samples[pane] = secret, self._blank(secret)
        self.revision += 1
        return self.samples[pane]

    def _blank(self, secret: bytes) -> Samples:
        figures, size = self._figures, slots_of(self.metric.size)
        if figures is None:
            return event_samples(self._support, size, secret)
        sampler = SubscriberSampler(
            len(self._support),
            size,
            figures.aggregate,
            lambda found: figures.place(found).categories,
            by_arrival=self.metric.time is None,
        )
        return KeyedSamples(lambda _: sampler)

    def _forget_windows(self, changed: Iterable[int]) -> None:
        for pane in changed:
            self._windows = {panes: w for panes, w in self._windows.items() if pane not in panes}
