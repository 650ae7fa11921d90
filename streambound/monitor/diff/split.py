"""Checks the sizes of an experiment's arms against the planned split, and words the warning."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from streambound.bounds import METHODS
from streambound.bounds.endless import share_of_window
from streambound.bounds.statistics import ranges
from streambound.bounds.twosample.sample_ratio import FALSE_WARNING, contradicts
from streambound.errors import aside, setting
from streambound.metric import aggregate_of
from streambound.monitor.diff.pairing import CopiedCounts, Pairing
from streambound.results.rows import key_label, key_object
from streambound.support.observed import Matcher
from streambound.text.formatting import counted
from streambound.windows import rfc3339

_LISTED = 5


class SplitCheck:
    """Finds sample ratio mismatch: arms whose sizes contradict the planned split.

    The chance of a false warning is divided among all `pairs`. A `shard` has only some of them.
    """

    def __init__(self, pairing: Pairing, split: float, pairs: int, *, shard: bool) -> None:
        self._pairing = pairing
        self._split = split
        self._pairs = pairs
        self._shard = shard
        self._anytime = METHODS[pairing.asked.rule.method].anytime
        self._contradicted: list[str] = []
        self._uneven_among_active: list[str] = []
        self._unjudged = 0

    def broken(self, counts: CopiedCounts) -> list[bool]:
        """Return, for each pair, whether its sizes show that the assignment is broken."""
        self._unjudged += int((counts.sizes < 0).any(axis=1).sum())
        ours, theirs = counts.sizes.clip(0).T
        uneven = contradicts(self._split, ours, theirs, self._level(counts), anytime=self._anytime)
        only_active = self._only_active(counts)
        for index in np.flatnonzero(uneven).tolist():
            listed = self._uneven_among_active if only_active[index] else self._contradicted
            listed.append(self._sizes_in_words(counts, index))
        return list((uneven & ~only_active).tolist())

    def notes(self) -> list[str]:
        """Return the warnings for all pairs so far."""
        found = []
        if self._contradicted:
            found.append(
                f"The arms' sizes contradict the planned split ({_some(self._contradicted)}). "
                + self._meaning()
            )
            if self._split in (0.5, 50):
                found[-1] += f" For equal arms, {setting('split')} is 1, or 50:50."
        if self._uneven_among_active:
            found.append(
                "The split cannot be checked without a roster, as only subscribers with events "
                f"are counted. Their numbers differ ({_some(self._uneven_among_active)}), which "
                "the treatment may have caused, and the means leave that effect out. To count "
                f"everyone who was assigned, enrol them{aside('enrol')}."
            )
        if self._unjudged:
            found.append(
                f"The split was not checked for {counted(self._unjudged, 'row')}, whose sizes do "
                "not say how the arms were filled: totals, current subscribers, or private "
                "samples of them."
            )
        return found

    def _meaning(self) -> str:
        if self._pairing.has_roster:
            return (
                "Assignment or logging is broken, which voids the comparison: "
                "find the cause before you act on it."
            )
        return (
            "If the input has one row for everyone who was assigned, the assignment or the logging "
            "is at fault, which voids the comparison. If it has only those who acted, the "
            f"treatment may be the cause: count subscribers, and enrol them all{aside('enrol')}."
        )

    def _level(self, counts: CopiedCounts) -> float:
        """Return the chance of a false warning that each of these pairs is allowed."""
        pairs = counts.pairs
        if not (self._anytime and pairs.view.window):
            return FALSE_WARNING / self._pairs
        # A window's share must not depend on how many follow it, as it is looked at before they do.
        share = share_of_window(self._pairing.windows_before(pairs.view.number))
        return FALSE_WARNING * share / (self._pairs if self._shard else len(pairs.keys))

    def _only_active(self, counts: CopiedCounts) -> NDArray[np.bool_]:
        """Find the pairs of totals in which nobody is 0, as those who did nothing are absent."""
        pairing = self._pairing
        aggregate = aggregate_of(pairing.metric)
        if pairing.has_roster or not (aggregate and aggregate.totals):
            return np.zeros(len(counts.places), np.bool_)
        zero = Matcher(pairing.asked.support).locate(np.zeros(1))
        if not aggregate.reads_value or zero.capped[0]:
            return np.ones(len(counts.places), np.bool_)
        if pairing.asked.support.is_range:
            at_most_zero = partial(ranges.share_as_points, holds=lambda values: values <= 0)
            arms = (
                at_most_zero(s, pairing.asked.support, True) for s in (counts.first, counts.second)
            )
            return np.asarray(sum(arm.counts[:, 1] for arm in arms) == 0)
        both = counts.first.counts + counts.second.counts
        return np.asarray(both[:, zero.categories[0]] <= 0)

    def _sizes_in_words(self, counts: CopiedCounts, index: int) -> str:
        ours, theirs = counts.sizes[index].tolist()
        view = counts.pairs.view
        key = key_label(key_object(counts.pairs.keys[counts.places[index]], view.key_names))
        when = f" from {rfc3339(view.window.start)}" if view.window else ""
        return (
            f"{key}{when} has {ours:,} to the baseline's {theirs:,}, "
            f"where about {self._split * theirs:,.0f} were planned"
        )


def _some(texts: list[str]) -> str:
    more = [f"and {len(texts) - _LISTED:,} more"] if len(texts) > _LISTED else []
    return "; ".join(texts[:_LISTED] + more)
