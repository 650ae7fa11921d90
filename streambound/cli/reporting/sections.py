"""Turns a report's counted metrics into its sections: their rows, guarantees and notes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from streambound.cli.input.comparison import nothing_to_compare
from streambound.cli.output.terminal import held_notes
from streambound.cli.profile.shell import flag_words
from streambound.cli.reporting.counting import Counted
from streambound.errors import InputError, as_flags, show
from streambound.metric import Metric, is_carried
from streambound.metric.labels import labels_of
from streambound.metric.start_checks import needs_whole_input
from streambound.monitor.diff import comparison_labels
from streambound.reports import Section
from streambound.text.formatting import confidence
from streambound.text.statements import Statement


def sections_of(
    metrics: list[Counted], comparison: dict[str, Any] | None, shared_delta: float | None
) -> list[Section]:
    """Return a section for each metric.

    One that cannot be compared, such as for lack of a window, gives its intervals and says why. If
    none can be compared, that is an error.
    """
    sections, refusals = [], []
    for each in metrics:
        section = None
        if comparison:
            try:
                section = _compared(each, comparison)
            except InputError as error:
                refusals.append(error)
                each.notes.append(f"This metric is not compared: {error}")
        if len(refusals) == len(metrics):
            raise refusals[0]
        section = section or _bounded(each)
        section = replace(section, notes=[*_of_blank_keys(each.metric, section), *section.notes])
        if shared_delta:
            statement = _of_all(section.statement, each.metric.delta, shared_delta, len(metrics))
            section = replace(section, statement=statement)
        sections.append(_for_people(section))
    return sections


def _bounded(counted: Counted) -> Section:
    with counted.working():
        rows, statement = counted.bounds()
    return Section(counted.name, labels_of(counted.metric), rows, statement, counted.notes)


def _compared(counted: Counted, comparison: dict[str, Any]) -> Section:
    with held_notes(counted.notes):
        found, against = counted.compare(comparison)
    notes = [*(f"warning: {text}" for text in found.notes), *counted.notes]
    if not found.rows:
        notes.insert(0, nothing_to_compare(against))
    labels = comparison_labels(counted.metric, against)
    return Section(counted.name, labels, found.rows, found.statement, notes)


def _of_blank_keys(metric: Metric, section: Section) -> list[str]:
    """Warn if some of a subscriber's events may have been taken from their key, for lacking it."""
    if not metric.unit or needs_whole_input(metric) or is_carried(metric):
        return []
    blank = (name for row in section.rows for name, part in row["key"].items() if part is None)
    if (name := next(blank, None)) is None:
        return []
    return [
        f"warning: events with no {show(name)} count under (blank), and not under their "
        f"subscriber's own {show(name)}. If only some of a subscriber's rows give it, add "
        f"{flag_words({'starts': f'{name}!='})}."
    ]


def _of_all(statement: Statement, share: float, delta: float, metrics: int) -> Statement:
    """Restate one metric's guarantee, which has a `share` of delta, as that of the whole report."""
    promise, *others = statement.brief
    promise = promise.replace(confidence(share), confidence(delta), 1)
    promise = promise.replace("hold together", f"hold together across {metrics} metrics", 1)
    full = (
        f"With at least {confidence(delta)} confidence, all rows of this report's {metrics} "
        f"metrics hold together, as each metric has an equal share of delta. {statement.full}"
    )
    return Statement(full, (promise, *others))


def _for_people(section: Section) -> Section:
    """Spell settings as flags, and call subscribers by their name outside the full statement."""

    def worded(text: str) -> str:
        return section.labels.named(as_flags(text))

    full, brief = section.statement
    statement = Statement(as_flags(full), tuple(map(worded, brief)))
    notes = list(dict.fromkeys(map(worded, section.notes)))
    return replace(section, statement=statement, notes=notes)
