"""The account of one run: what became of every subscriber and every event, and that in words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from streambound.errors import InputError, setting, show
from streambound.monitor.diagnostics.currencies import Currencies
from streambound.monitor.diagnostics.endings import Endings
from streambound.monitor.diagnostics.unmet_conditions import still_unmet, unmet_warnings
from streambound.monitor.digest.findings import Findings
from streambound.monitor.ingest.filters import Unmet
from streambound.query import Key
from streambound.spans import Span
from streambound.subscribers.plan import Plan, columns_of
from streambound.subscribers.survey import UNITS, Survey
from streambound.text.formatting import counted
from streambound.text.statements import Statement, stated
from streambound.windows import moment_text

_IDS_KEPT = 3
# What is said of each count of subscribers, and of rows or events, that is not 0.
_OF_SUBSCRIBERS = {
    "kept_first_key": "Under two keys, and counted under their first: {}.",
    "in_two_keys": "Under two keys at once, and so left out: {}.",
    "other_rows": (
        f"With other starting rows, which do not meet {setting('where')}: {{}}. Their key and "
        "start come from the first that does."
    ),
    "started_later": "Started after the input's end, and so left out: {}.",
    "no_covariate": "With no covariate, which only widens the interval: {}.",
    "covariate_moved": "With a covariate beyond the declared values, and so moved onto an end: {}.",
}
_OF_ROWS = {
    "starts_missing": "Starting rows that were skipped, with no id or time: {}.",
    "starts_invalid": "Starting rows that were skipped, as not allowed: {}.",
    "blank_compared": (
        f"Blank in a column that {setting('where')} compares, and so not counted as events: {{}}. "
        f"To choose only subscribers by it, give that condition as {setting('starts')}."
    ),
}
_OF_EVENTS = {
    "before_start": "Before their subscriber's start, and so not counted: {}.",
    "not_started": "From people with no assignment or start, and so not counted: {}.",
    "blank_inherited": (
        f"Blank in a column of {setting('where')}, and counted because their subscriber's start "
        "meets it: {}."
    ),
    "after_end": "After the input's end, and so not counted: {}.",
    "missing": "Skipped, with a missing value, time or id: {}.",
    "invalid": "Skipped, with a value, time or id that is not allowed: {}.",
    "capped": "Capped, and so moved onto the nearest end: {}.",
}


@dataclass
class Account:
    """Counts what became of the input. The accounts of parts of an input add up.

    Attributes
    ----------
    counts
        By cause. A cause that differs by span has the span's text after a colon.
    unmet_starts, unmet_events
        The conditions that no row of each table has met, or None before its first batch.
    started_ids, unmatched_ids
        A few ids that started, and a few of events that match none of those.
    respelled
        A few unmatched ids, each with the started id that it may be another spelling of.
    currencies, endings
        The values with a currency's symbol, by key and symbol, and a sample of the endings.
    """

    counts: Counter[str] = field(default_factory=Counter)
    notes: dict[str, None] = field(default_factory=dict)
    unmet_starts: Unmet | None = None
    unmet_events: Unmet | None = None
    started_ids: list[str] = field(default_factory=list)
    unmatched_ids: list[str] = field(default_factory=list)
    respelled: dict[str, str] = field(default_factory=dict)
    currencies: Counter[tuple[Key, str]] = field(default_factory=Counter)
    endings: Endings = field(default_factory=Endings)

    def note(self, notes: Iterable[str]) -> None:
        self.notes.update(dict.fromkeys(notes))

    def add(self, other: Account) -> None:
        self.counts.update(other.counts)
        self.currencies += other.currencies
        self.endings.merge(other.endings)
        self.notes |= other.notes
        if other.unmet_starts is not None:
            self.unmet_starts = still_unmet(self.unmet_starts, other.unmet_starts)
        if other.unmet_events is not None:
            self.unmet_events = still_unmet(self.unmet_events, other.unmet_events)
        self.started_ids = (self.started_ids + other.started_ids)[:_IDS_KEPT]
        self.unmatched_ids = (self.unmatched_ids + other.unmatched_ids)[:_IDS_KEPT]
        self.respelled = dict([*(self.respelled | other.respelled).items()][:_IDS_KEPT])

    def check(self, plan: Plan, survey: Survey) -> None:
        """Raise `InputError` if the tables cannot be what the user meant."""
        counts = self.counts
        table = "the assignments" if plan.has_assignments else "the input"
        if not counts["started"]:
            unmet = " ".join(unmet_warnings(self.unmet_starts or {})).replace(
                "event has", "row has"
            )
            if counts["not_chosen"] and plan.cohort_conditions:
                unmet += f" Each start fails {setting('where')}, which applies to its time too."
            elif counts["not_chosen"]:
                unmet += (
                    f" {setting('where')} applies to the starting rows too, as they have its "
                    f"column. {_events_alone(plan, survey)}"
                )
            elif counts["starts_missing"] + counts["starts_invalid"]:
                unmet += " No starting row has a usable id and time."
            raise InputError(f"nobody starts in {table}. {unmet.strip() or 'There are no rows.'}")
        if counts["not_started"] and not counts["matched"]:
            raise InputError(
                f"no event is from anyone who starts in {table}. Those have ids such as "
                f"{show(self.started_ids)}, and the events {show(self.unmatched_ids)}; spell them "
                f"alike, or check {setting('unit')} and {setting('assigned_unit')}"
            )

    def statement(self, plan: Plan, survey: Survey, end: int) -> Statement:
        """Say whom the rows are of, and how many they are."""
        metric = plan.metric
        people = ", ".join(
            f"{self.counts[f'counted:{span.text}']:,}{_for(span, plan)}" for span in plan.spans
        )
        if not plan.has_starts:
            return stated(f"Subscribers counted: {people}.")
        which = "assignment" if plan.has_assignments else "row"
        if conditions := [*plan.start_conditions, *plan.choosing(survey.filled)]:
            which += f" with {' and '.join(map(show, conditions))}"
        gives = "key and their start" if metric.time else "key"
        text = f"A subscriber's first {which} gives their {gives}. "
        if cohort := " and ".join(map(show, plan.cohort_conditions)):
            text += f"They are left out unless that start meets {cohort}. "
        brief = ""
        if plan.has_subscriptions:
            brief = (
                "Retention is the share of subscribers who are current so long after their start."
            )
            age = f"{metric.within} after that" if len(plan.spans) == 1 else "at the given age"
            text += (
                f"They are retained if they are current {age}, and are counted only if "
                f"that was before {moment_text(end)}. "
            )
        elif metric.within:
            brief = "Events count only within the given time of each subscriber's own start."
            spans = (
                f"within {metric.within} of that"
                if len(plan.spans) == 1
                else "within the row's span"
            )
            text += f"Events count {spans}, for those whose span had passed by {moment_text(end)}. "
        elif metric.time:
            text += "Events count from then on. "
            brief = "Events count from each subscriber's own start."
        else:
            text += "There are no times, so their events from before it count too. "
            brief = "There are no times, so events from before a subscriber's start count too."
        if metric.window:
            text += "A window is of those who started in it. "
        cohorts = "Each window has those who started in it." if metric.window else ""
        return stated(f"{text}Subscribers counted: {people}.", brief, cohorts)

    def of_reading(self, plan: Plan) -> list[str]:
        """Say what was doubtful in reading the events, whatever was made of them."""
        currencies = Currencies()
        currencies.observe(Findings(self.currencies))
        mixed = currencies.notices(plan.metric, across_keys=plan.compares or plan.metric.rollup)
        return [*self.notes, *unmet_warnings(self.unmet_events or {}), *mixed]

    def warnings(self, plan: Plan, survey: Survey, end: int) -> list[str]:
        """Say who and what was not counted from a start, and what looks wrong."""
        counts = self.counts
        found = [
            text.replace("event has", "starting row has")
            for text in unmet_warnings(self.unmet_starts or {})
        ]
        if counts["not_chosen"]:
            advice = f" {_events_alone(plan, survey)}" if counts["shared_columns"] else ""
            found.append(
                f"With no starting row that meets {setting('where')}, and so left out: "
                f"{counted(counts['not_chosen'], 'subscriber')}.{advice}"
            )
        if counts["starting_rows"] and plan.metric.aggregate != "sum":
            found.append(
                f"Starting rows that were counted as events too: {counts['starting_rows']:,}. If "
                f"they are not what you measure, say which rows are with {setting('where')}."
            )
        for span in plan.spans:
            found += self._of_span(span, plan, end)
        for texts, noun in (
            (_OF_SUBSCRIBERS, "subscriber"),
            (_OF_ROWS, "row"),
            (_OF_EVENTS, "event"),
        ):
            found += (
                text.replace("{}", counted(counts[name], noun))
                for name, text in texts.items()
                if counts[name]
            )
        if self.respelled:
            pairs = ", ".join(
                f"{show(ours)} and {show(theirs)}" for ours, theirs in self.respelled.items()
            )
            found.append(
                f"Some ids of events match a subscriber only if spelled another way: {pairs}. "
                "They are taken as different people; if they are the same, spell them alike, or "
                "the means are too low."
            )
        if not counts["matched"]:
            found.append("No event was counted.")
        return found + self._of_times(plan, survey, end)

    def _of_span(self, span: Span, plan: Plan, end: int) -> list[str]:
        def count(cause: str) -> int:
            return self.counts[f"{cause}:{span.text}"]

        found, which = [], _for(span, plan)
        if span.text.endswith("m"):
            found.append(f"{span.text} is in minutes; for months, write {span.text}o.")
        if count("too_recent"):
            found.append(
                f"Too recent for {span.text} to have passed by {moment_text(end)}, and so left "
                f"out: {counted(count('too_recent'), 'subscriber')}. If the input goes further, "
                f"give {setting('as_of')}."
            )
        if count("no_figure"):
            found.append(
                f"With no event{which}, and so no {plan.metric.aggregate or 'value'}: "
                f"{counted(count('no_figure'), 'subscriber')}. They are left out, so the rows are "
                "of those who chose to act, and a treatment can change who does."
            )
        if count("taken_as_zero"):
            found.append(
                f"With no event{which}, and so counted as 0: "
                f"{counted(count('taken_as_zero'), 'subscriber')}. Aggregate 'mean' would leave "
                "them out."
            )
        if count("capped"):
            found.append(
                f"With a total that is capped{which}: {counted(count('capped'), 'subscriber')}. "
                "The mean is of the capped value."
            )
        if (
            plan.metric.aggregate == "any"
            and count("active") == count("counted") > 0
            and not plan.has_assignments
        ):
            found.append(
                f"Everyone has an event{which}, perhaps only the row that starts them. Choose the "
                f"events with {setting('where')}, or begin the span just after the start, as in "
                f"{setting('within')} 1s..90d."
            )
        return found

    def _of_times(self, plan: Plan, survey: Survey, end: int) -> list[str]:
        counts, found = self.counts, []
        starts, events = survey.start_rounding, survey.event_rounding
        if starts.are_dates != events.are_dates and counts["on_first_day"]:
            dated, timed = ("events", "starts") if survey.goes_by_day else ("starts", "events")
            found.append(
                f"The {dated} have only dates and the {timed} have times, so spans begin at "
                "midnight. On a subscriber's first day, and so perhaps before their start: "
                f"{counted(counts['on_first_day'], 'event')}. To leave that day out, begin the "
                f"span at 1d, as in {setting('within')} 1d..15d."
            )
        if events.unit > starts.unit and (doubtful := counts[f"just_before:{events.unit}"]):
            unit = next(name for name, length in UNITS.items() if length == events.unit)
            remedy = f"name their zone with {setting('timezone')}"
            found.append(
                f"The events' times seem to be rounded to the {unit}, and the starts' do not. Less "
                f"than one {unit} before their start, and so not counted, though they may have "
                f"come after it: {counted(doubtful, 'event')}. To count them, "
                f"{remedy if unit == 'day' else 'round the starts down in the same way'}."
            )
        if counts["before_events"]:
            first = moment_text(survey.events.of_most(plan.metric.timezone)[0])
            found.append(
                f"Nearly all events are from {first} on. With a span that begins well before "
                f"that: {counted(counts['before_events'], 'subscriber')}. If their earlier events "
                f"are missing, the means are too low; leave them out with {setting('starts')} "
                f"{show(f'{plan.start_time}>={first}')}."
            )
        if counts["beyond_events"] and not plan.has_subscriptions:
            last = moment_text(survey.events.of_most(plan.metric.timezone)[1])
            found.append(
                f"The input is taken to go on to {moment_text(end)}, but nearly all events end by "
                f"{last}. With a span that runs past that: "
                f"{counted(counts['beyond_events'], 'subscriber')}. If their later events are "
                f"missing, the means are too low; give {setting('as_of')} {last}."
            )
        if plan.metric.window and not plan.metric.within:
            found.append(
                "Earlier cohorts have had more time, so their rows cannot be compared with later "
                f"ones; give {setting('within')}."
            )
        return found


def _events_alone(plan: Plan, survey: Survey) -> str:
    """Say how to keep `where` off the starting rows: by a condition that any filled field meets."""
    names = dict.fromkeys(columns_of(plan.choosing(survey.filled)))
    added = " and ".join(f"{setting('starts')} {show(name + '!=')}" for name in names)
    return f"For it to choose events alone, add {added}."


def _for(span: Span, plan: Plan) -> str:
    return f" for {span.text}" if len(plan.spans) > 1 else ""
