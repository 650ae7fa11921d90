"""Noticing a roster that does not fit the events."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.errors import setting, show
from streambound.metric import Metric, aggregate_of, roster_conditions
from streambound.monitor.digest.findings import Findings
from streambound.monitor.panes.roster import Samples
from streambound.monitor.panes.samples import Panes
from streambound.query import Key
from streambound.results.rows import key_label, key_object
from streambound.sampling.entries import Entries
from streambound.state.keys import parts_of
from streambound.state.subscriber_values import no_value
from streambound.text.formatting import counted

_KEYS_NAMED = 5
# An odd number that spreads a key's place over all the bits of a hash.
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class _Members(NamedTuple):
    """Sampled subscribers under their keys. Each stands for `weights` subscribers."""

    keys: NDArray[np.int64]
    hashes: NDArray[np.uint64]
    weights: NDArray[np.float64]

    @property
    def pairs(self) -> NDArray[np.uint64]:
        """One number for each subscriber and key."""
        return self.hashes + self.keys.astype(np.uint64) * _SPREAD

    def pick(self, rows: NDArray[Any]) -> _Members:
        return _Members._make(column[rows] for column in self)


class Enrolment:
    """Compares the subscribers who have events with those who are enrolled."""

    def __init__(self) -> None:
        self._has_enrolled, self._filtered = False, 0

    def observe(self, findings: Findings) -> None:
        self._has_enrolled = True
        self._filtered += findings.roster_rows_filtered

    def of_empty_roster(self, panes: Panes) -> list[str]:
        if len(panes.roster) or not self._has_enrolled:
            return []
        effect = "Nobody is enrolled, so only subscribers with events are counted"
        if not self._filtered:
            return [f"{effect}: the roster has no rows."]
        return [
            f"{effect}: none of the roster's {counted(self._filtered, 'row')} meets "
            f"{_conditions(panes.metric)}. {_NOT_ABOUT_PEOPLE}"
        ]

    def of_events(self, panes: Panes, *, newest_only: bool) -> list[str]:
        if not (len(roster := panes.roster.current) and panes.samples):
            return []
        places = {key: place for place, key in enumerate(roster.index.keys)}
        enrolled = _members(roster, places, panes.metric, active_only=False)
        numbers = [max(panes.samples)] if newest_only else list(panes.samples)
        each = (_members(panes.samples[n], places, panes.metric, active_only=True) for n in numbers)
        active = _Members._make(map(np.concatenate, zip(*each, strict=True)))
        active = active.pick(np.unique(active.pairs, return_index=True)[1])
        if not np.isin(active.hashes, enrolled.hashes).any():
            return []  # A roster may list only those with no event.
        has_roster = active.keys < len(roster)
        found = _of_keys(active.pick(~has_roster), list(places), panes.metric)
        found += _of_people(active.pick(has_roster), enrolled, _ceilings(roster))
        if self._filtered and found:
            found[-1] += (
                f" Note that {_conditions(panes.metric)} left out "
                f"{counted(self._filtered, 'row')} of the roster. {_NOT_ABOUT_PEOPLE}"
            )
        if self._filtered and np.isin(enrolled.pairs, active.pairs).all():
            found.append(
                f"Nobody counts as 0: {_conditions(panes.metric)} left out "
                f"{counted(self._filtered, 'row')} of the roster, and all the rest have events. "
                + _NOT_ABOUT_PEOPLE
            )
        return found


_NOT_ABOUT_PEOPLE = (
    f"If that condition of {setting('where')} is about events and not about people, leave its "
    "column out of the roster."
)


def _conditions(metric: Metric) -> str:
    return " and ".join(map(show, roster_conditions(metric)))


def _members(
    samples: Samples, places: dict[Key, int], metric: Metric, *, active_only: bool
) -> _Members:
    """Leave out subtotals, and give each new key the next of the `places`."""
    keys, rows = samples.index.keys, np.arange(len(samples))
    if metric.rollup:
        rows = rows[[len(parts_of(key)) == len(metric.key) for key in keys]]
    entries: Entries = samples.sampler.entries(rows)
    own = np.array([places.setdefault(keys[row], len(places)) for row in rows.tolist()], np.int64)
    weights = samples.sampler.seen(rows) / np.bincount(entries.keys, minlength=len(rows)).clip(1)
    members = _Members(own[entries.keys], entries.hashes, weights[entries.keys])
    if not active_only:
        return members
    aggregate = aggregate_of(metric)
    inactive = 0 if aggregate and aggregate.totals else no_value(metric.support)
    return members.pick(entries.figures != inactive)


def _ceilings(roster: Samples) -> NDArray[np.uint64]:
    """For each key, the largest hash up to which the roster's sample has everyone."""
    rows = np.arange(len(roster))
    entries, ceilings = roster.sampler.entries(rows), np.zeros(len(rows), np.uint64)
    np.maximum.at(ceilings, entries.keys, entries.hashes)
    ceilings[roster.sampler.complete(rows)] = np.iinfo(np.uint64).max
    return ceilings


def _of_keys(members: _Members, keys: list[Key], metric: Metric) -> list[str]:
    if not len(members.keys):
        return []
    sizes = np.bincount(members.keys, members.weights)
    largest = [at for at in np.argsort(-sizes, kind="stable").tolist() if sizes[at]]
    names = [
        f"{show(key_label(key_object(keys[at], metric.key)))} "
        f"({counted(round(sizes[at]), 'subscriber')})"
        for at in largest[:_KEYS_NAMED]
    ]
    if len(largest) > _KEYS_NAMED:
        names.append(f"and {len(largest) - _KEYS_NAMED:,} more")
    return [
        f"Nobody is enrolled under {', '.join(names)}. Only subscribers with events count there, "
        "so the mean is too high. Check that the roster and the events spell their keys alike."
    ]


def _of_people(active: _Members, enrolled: _Members, ceilings: NDArray[np.uint64]) -> list[str]:
    judged = active.pick(active.hashes <= ceilings[active.keys])
    unenrolled = judged.pick(~np.isin(judged.pairs, enrolled.pairs))
    if not len(unenrolled.keys):
        return []
    count, total = round(unenrolled.weights.sum()), round(judged.weights.sum())
    about = "" if (judged.weights == 1).all() else "about "
    return [
        f"Of {about}{counted(total, 'subscriber')} with events, {about}{count:,} "
        f"{'is' if count == 1 else 'are'} not enrolled under the key of those events. They are "
        "counted, but others like them with no event are not, so the mean leans high. Enrol "
        "everyone, or leave their events out."
    ]
