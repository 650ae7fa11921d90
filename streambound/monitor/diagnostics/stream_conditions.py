"""Noticing, in input that has not ended, a text of `where` or `ends` that may be misspelt."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streambound.conditions import COMPARISONS, Condition
from streambound.errors import setting, show
from streambound.metric import conditions_of
from streambound.monitor.diagnostics.unmet_conditions import still_unmet, values_seen
from streambound.monitor.digest import Digest
from streambound.monitor.digest.extents import Extent
from streambound.monitor.ingest.filters import Unmet
from streambound.monitor.ingest.spelling import spelled_alike
from streambound.monitor.panes.samples import Panes
from streambound.monitor.windowing.coverage import Coverage
from streambound.sampling.entries import BEFORE_ALL, Entries
from streambound.state.subscriber_values import no_value

# Until so many events have come, it is ordinary that a condition has not been met.
_MANY_EVENTS = 100
_NOT_COUNTED = ("filtered", "missing", "invalid", "late", "future")
_SINCE_LOADED = "Since the last restart or merge"


class Notice(NamedTuple):
    """A fact about a condition, and whether it suggests a mistake and not just a young metric."""

    text: str
    is_suspicious: bool


class StreamConditions:
    """Follows which conditions have been met.

    Whether an ending was ever counted shows in the stored state. Which texts have matched does
    not, so after a restart those notices speak only of the events since.

    Attributes
    ----------
    unmet
        What none of the tested events has met, or None if none was tested.
    has_ending
        Whether an ending is known to have been counted.
    """

    def __init__(self, panes: Panes, coverage: Coverage) -> None:
        self._panes = panes
        self._coverage = coverage
        self.unmet: Unmet | None = None
        self.has_ending = False
        self._tested = 0
        self._has_tested_all = True

    def add_stored(self) -> None:
        """Take note that the state has events that were not tested here, and look for an ending."""
        self._has_tested_all = False
        if not self._panes.metric.ends or self.has_ending:
            return
        self.has_ending = any(extent.of_endings for extent in self._stored_extents()) or any(
            self._holds_ending(pane.sampler.entries(np.arange(len(pane))))
            for pane in self._panes.samples.values()
        )

    def observe(self, digest: Digest) -> None:
        """Take note of a batch that was counted, or replayed from a log."""
        if digest.enrols:
            return
        events = digest.events + sum(digest.tally[cause] for cause in _NOT_COUNTED)
        if digest.unmet is not None:
            self.unmet = still_unmet(self.unmet, digest.unmet)
            self._tested += events
        elif events:
            self._has_tested_all = False
        if self._panes.metric.ends and not self.has_ending:
            log = digest.findings.log
            self.has_ending = (
                bool(log.ended.any())
                if log is not None
                else any(self._holds_ending(part.batch) for part in digest.parts)
                or any(extent.of_endings for extent in digest.extents)
            )

    def notices(self, events: int) -> list[Notice]:
        """Return what has not been met so far. `events` is how many the state has counted."""
        where, ends = conditions_of(self._panes.metric)
        found = [notice for condition in where for notice in self._of_texts(condition)]
        if ends and events and not self.has_ending:
            found.append(self._of_no_ending(ends, events))
        elif ends and len(ends.texts) + (ends.sign == "!=") > 1:
            found += self._of_texts(ends, is_needed=False)
        return list(dict.fromkeys(found))

    def _stored_extents(self) -> list[Extent]:
        stored = self._coverage.dump()
        return stored["extents"] if stored else []

    def _holds_ending(self, batch: object) -> bool:
        assert isinstance(batch, Entries)
        ended = batch.figures == no_value(self._panes.factory.support)
        # An enrolled subscriber with no event has that value too.
        return bool((ended & (batch.orders != BEFORE_ALL)).any())

    def _of_no_ending(self, ends: Condition, events: int) -> Notice:
        unmet = self._unmet_of(ends) if ends.sign != "!=" else {}
        alike = [text for each in unmet for text in self._alike(each)]
        seen = set().union(*unmet.values())
        if self._has_tested_all:
            fact = "No ending has been counted so far"
        elif all(extent.events for extent in self._stored_extents()):
            fact = "No ending is among the events stored so far"
        else:
            # A snapshot of an early release has no record of the endings that are on disk.
            fact, events, alike = f"{_SINCE_LOADED}, no ending has been counted", self._tested, []
        hint = f" Some events have {show(alike[0])}." if alike else ""
        hint = hint or (f" {values_seen(seen)}" if unmet else "")
        return Notice(
            f"{fact}. If subscribers have left, check the spelling of {setting('ends')} "
            f"{show(str(ends))}.{hint}",
            bool(alike) or events >= _MANY_EVENTS,
        )

    def _of_texts(self, condition: Condition, *, is_needed: bool = True) -> list[Notice]:
        """Name a condition's unmet texts. If it `is_needed`, no event counts without meeting it."""
        unmet = self._unmet_of(condition)
        has_many = self._tested >= _MANY_EVENTS
        keeps_none = is_needed and condition.sign != "!=" and len(unmet) == len(condition.texts)
        found = []
        for each, seen in unmet.items():
            start = "So far" if self._has_tested_all else _SINCE_LOADED
            fact = f"{start}, no event has met {show(str(each))}"
            if alike := self._alike(each):
                text = f"{fact}, but some have {show(alike[0])}; check its spelling."
                found.append(Notice(text, self._has_tested_all or has_many))
            elif has_many and self._has_tested_all and condition.sign != "!=":
                text = f"{fact}. If some should have, check its spelling. {values_seen(seen)}"
                found.append(Notice(text, keeps_none))
        return found

    def _unmet_of(self, condition: Condition) -> Unmet:
        """Return the part of `unmet` that is about this condition."""
        parts = [Condition(condition.column, "=", (text,)) for text in condition.texts]
        parts = [condition] if condition.sign in COMPARISONS else parts
        return {each: self.unmet[each] for each in parts if self.unmet and each in self.unmet}

    def _alike(self, unmet: Condition) -> list[str]:
        """Return the texts seen that are spelled like an unmet one, and that no condition lists."""
        if unmet.sign in COMPARISONS or not self.unmet:
            return []
        where, ends = conditions_of(self._panes.metric)
        own = (each for each in (*where, ends) if each and each.column == unmet.column)
        listed = {text for each in own for text in each.texts}
        return spelled_alike(unmet.texts[0], sorted(self.unmet[unmet] - listed))
