"""All the diagnostics of one metric, behind one interface."""

from __future__ import annotations

from streambound.errors import aside, setting
from streambound.metric import is_carried
from streambound.monitor.diagnostics.currencies import Currencies
from streambound.monitor.diagnostics.endings import Endings
from streambound.monitor.diagnostics.enrolment import Enrolment
from streambound.monitor.diagnostics.roster_overlap import RosterOverlapCheck
from streambound.monitor.diagnostics.stream_conditions import StreamConditions
from streambound.monitor.diagnostics.unmet_conditions import still_unmet, unmet_warnings
from streambound.monitor.digest import Digest
from streambound.monitor.panes.samples import Panes
from streambound.monitor.privacy.policy import Policy
from streambound.monitor.windowing.coverage import Coverage, EventCoverage
from streambound.state.subscriber_values import no_value
from streambound.text.formatting import counted
from streambound.windows import moment_text

# A live metric is read often, so its notices are kept until it has this share more events.
_GROWTH = 0.02


class Diagnostics:
    """Watches each batch that is counted, and gives notices when the metric is read."""

    def __init__(self, panes: Panes, coverage: Coverage, policy: Policy) -> None:
        self._panes = panes
        self._coverage = coverage
        self._shows_events = policy.shows_events
        self._currencies = Currencies()
        self._endings = Endings()
        self._enrolment = Enrolment()
        self._overlap = RosterOverlapCheck()
        self._conditions = StreamConditions(panes, coverage)
        self._events = 0
        self._has_seen_all = True
        # The notices about subscribers, with the number of events and the state that they are of.
        self._cached: tuple[int, object, list[str]] = -1, None, []

    @property
    def has_ending(self) -> bool:
        """Whether an ending is known to have been counted."""
        return self._conditions.has_ending

    def resume(self, *, has_events: bool, has_input: bool) -> None:
        """Take in a state that was loaded, so that a stored ending is known to later events.

        It `has_input` if any event came, counted or not.
        """
        if has_input and self._shows_events:
            self._conditions.add_stored()
        self._has_seen_all = not has_events
        # Its events may have matched the roster before it was stored.
        self._overlap.met = has_events and len(self._panes.roster) > 0
        if self._panes.metric.ends and self._shows_events:
            self._endings.resume(
                self._panes.samples.values(), no_value(self._panes.factory.support)
            )

    def merged(self) -> None:
        """Take note that another state's events were added, unseen."""
        self._has_seen_all = False
        if self._shows_events:
            self._conditions.add_stored()

    def observe(self, digest: Digest) -> None:
        """Take note of a batch that was counted."""
        self._has_seen_all &= digest.findings.log is not None or not digest.events
        self._events += digest.events
        if self._shows_events:
            self._conditions.observe(digest)
        if self._panes.metric.unit and self._shows_events:
            for part in digest.parts:
                self._overlap.compare(part, self._panes, enrols=digest.enrols)
        if digest.enrols:
            self._enrolment.observe(digest.findings)
            self._cached = -1, None, []
        self._currencies.observe(digest.findings)
        self._endings.observe(digest.findings)

    def unmatched(self, has_events: bool, *, finite: bool, batch: Digest | None) -> list[str]:
        """Warn of a condition or a roster that no event has matched.

        Unless the input is `finite`, a condition is named only until some event has been counted.
        """
        has_events = has_events or bool(batch and batch.events)
        if not self._shows_events or (has_events and not finite):
            return self._overlap.notes()
        unmet = self._conditions.unmet
        unmet = still_unmet(unmet, batch.unmet or {}) if batch else unmet
        return unmet_warnings(unmet or {}) + self._overlap.notes()

    def unmet_so_far(self, events: int, *, only_suspicious: bool) -> list[str]:
        """Name what no event has met in an input that goes on, and that has counted `events`."""
        found = self._conditions.notices(events) if self._shows_events else []
        return [text for text, is_suspicious in found if is_suspicious or not only_suspicious]

    def notices(self, *, live: bool, has_events: bool) -> list[str]:
        """Warn of rules that have changed the answer, such as an ending that was undone."""
        panes, metric, coverage = self._panes, self._panes.metric, self._coverage
        found = self._enrolment.of_empty_roster(panes)
        if not self._shows_events:
            return found
        if not (has_events or live) and len(panes.roster):
            found.append("No event was counted, so everyone who is enrolled counts as 0.")
        if metric.aggregate == "any" and has_events and not len(panes.roster):
            found.append(
                "Everyone who is seen has an event, so 'any' is always 1. To count the others as "
                f"0, enrol them{aside('enrol')}, or for a file name who takes part with "
                f"{setting('assignments')} or {setting('starts')}."
            )
        found += self._currencies.notices(metric, across_keys=metric.rollup)
        if isinstance(coverage, EventCoverage) and not (live or coverage.goes_by_endings):
            found += self._endings.of_later_dates(metric, coverage)
        return found + self._of_subscribers(live=live) + self._of_distant_events()

    def of_whole_input(self) -> list[str]:
        """Return the further notices that are sure only once a finite input has ended."""
        metric = self._panes.metric
        is_known = self._has_seen_all or not (metric.ends or metric.lapse)
        if not (is_carried(metric) and self._events and is_known):
            return []
        return self._endings.of_leaving(metric)

    def across_keys(self) -> list[str]:
        """Return the further notices of a comparison between keys."""
        metric = self._panes.metric
        if self._currencies.notices(metric, across_keys=metric.rollup):
            return []
        return self._currencies.notices(metric, across_keys=True)

    def _of_subscribers(self, *, live: bool) -> list[str]:
        panes = self._panes
        events, state, found = self._cached
        stale_after = events * (1 + _GROWTH) if live else events
        if state != (panes.generation, live) or self._events > stale_after:
            found = self._endings.notices(panes.metric)
            found += self._enrolment.of_events(panes, newest_only=live)
            self._cached = self._events, (panes.generation, live), found
        return found

    def _of_distant_events(self) -> list[str]:
        """Warn of a stray date, which gives carried subscribers rows in every window up to it."""
        metric, coverage = self._panes.metric, self._coverage
        edges = coverage.edges() if isinstance(coverage, EventCoverage) else None
        if not (edges and is_carried(metric) and (distant := edges[1].distant)):
            return []
        events = counted(sum(extent.events for extent in distant), "event")
        remedy = f"{metric.time}<{moment_text(distant[-1].oldest)}"
        return [
            f"Most events end at {moment_text(edges[1].event)}, but the input has {events} dated "
            f"up to {moment_text(distant[0].newest)}. The windows in between have no events to "
            f"rest on. To leave them out, add {setting('where')} '{remedy}'."
        ]
