"""The diagnostics of one metric, behind one interface."""

from __future__ import annotations

from streambound.errors import setting
from streambound.metric import is_carried
from streambound.monitor.diagnostics.currencies import Currencies
from streambound.monitor.diagnostics.endings import Endings
from streambound.monitor.diagnostics.enrolment import Enrolment
from streambound.monitor.digest import Digest
from streambound.monitor.panes.samples import Panes
from streambound.monitor.windowing.coverage import Coverage
from streambound.text.formatting import counted
from streambound.windows import rfc3339, to_datetime

# A live metric is read often, so its notices are kept until it has this share more events.
_GROWTH = 0.02


class Diagnostics:
    """Is shown each batch that is counted, and gives notices when the metric is read."""

    def __init__(self, panes: Panes, coverage: Coverage | None) -> None:
        self._panes, self._coverage = panes, coverage
        self._currencies, self._endings, self._enrolment = Currencies(), Endings(), Enrolment()
        self._events = 0
        self._remembered: tuple[int, object, list[str]] = -1, None, []

    def resume(self) -> None:
        """Take in the stored subscribers, so that an ending is known to the events after it."""
        if self._panes.metric.ends and not self._panes.noisy:
            self._endings.resume(self._panes.samples.values())

    def observe(self, digest: Digest) -> None:
        self._events += digest.events
        if digest.enrols:
            self._enrolment.observe(digest.findings)
            self._remembered = -1, None, []
        self._currencies.observe(digest.findings)
        self._endings.observe(digest.findings)

    def notices(self, *, live: bool, has_events: bool) -> list[str]:
        panes, metric = self._panes, self._panes.metric
        found = self._enrolment.of_empty_roster(panes)
        if panes.noisy:
            return found
        if not (has_events or live) and len(panes.roster):
            found.append("No event was counted, so everyone who is enrolled counts as 0.")
        found += self._currencies.notices(metric, across_keys=metric.rollup)
        if self._coverage and not (live or self._coverage.goes_by_endings):
            found += self._endings.of_later_dates(metric, self._coverage)
        return found + self._of_subscribers(live=live) + self._of_distant_events()

    def across_keys(self) -> list[str]:
        """The further notices of a comparison between keys."""
        metric = self._panes.metric
        if self._currencies.notices(metric, across_keys=metric.rollup):
            return []
        return self._currencies.notices(metric, across_keys=True)

    def _of_subscribers(self, *, live: bool) -> list[str]:
        panes, (events, state, found) = self._panes, self._remembered
        now = panes.generation, live
        if state != now or self._events > events * (1 + _GROWTH * live):
            found = self._endings.notices(panes.metric)
            found += self._enrolment.of_events(panes, newest_only=live)
            self._remembered = self._events, now, found
        return found

    def _of_distant_events(self) -> list[str]:
        """A stray date gives a carried subscriber rows in every window up to it."""
        edges = self._coverage.edges() if self._coverage else None
        if not (edges and is_carried(self._panes.metric) and (distant := edges[1].distant)):
            return []
        events, last = sum(extent.events for extent in distant), _moment(edges[1].event)
        remedy = f"{self._panes.metric.time}<{_moment(distant[-1].oldest)}"
        return [
            f"Most events end at {last}, but the input has {counted(events, 'event')} dated "
            f"up to {_moment(distant[0].newest)}. The windows in between have no events to rest "
            f"on. To leave them out, add {setting('where')} '{remedy}'."
        ]


def _moment(micros: int) -> str:
    return rfc3339(to_datetime(micros))
