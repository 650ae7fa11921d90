"""A chart of retention as curves by age, with a panel for each cohort."""

from __future__ import annotations

from collections.abc import Sequence

from streambound.reports.charts.panels import MOST_PANELS, Panel, Step, panels, places_of
from streambound.reports.escaping import Html
from streambound.reports.selection import how_chosen, key_of, newest_and_largest, size_of
from streambound.reports.wording import Wording, listed
from streambound.results.grouping import grouped
from streambound.results.rows import Row
from streambound.spans import parse_spans


def by_age(rows: Sequence[Row], wording: Wording) -> Html:
    """Draw the rows of one statistic of retention."""
    spans = parse_spans(",".join(row["within"] for row in rows))
    lengths = {span.text: span.end.usual_length for span in spans if span.end}
    places = places_of(lengths.values())
    ages = dict(sorted(((age, places[at]) for age, at in lengths.items()), key=lambda x: x[1]))

    curves = list(
        grouped(
            rows, lambda row: (row.get("window_start"), key_of(row), wording.method(row))
        ).values()
    )
    largest = [max(curve, key=size_of) for curve in curves]
    shown = [_panel(curves[at], ages, wording) for at in newest_and_largest(largest, MOST_PANELS)]
    notes = ["Along the bottom is the time since the start."]
    if len(shown) < len(curves):
        notes.insert(0, f"The chart has {how_chosen(largest, MOST_PANELS, 'curves')}.")
    if any(len(set(map(size_of, curve))) > 1 for curve in curves):
        notes.append("A later point may be of only the earliest starters, so a curve can rise.")
    ticks = [(place, age) for age, place in ages.items()]
    return panels(shown, ticks, wording, *notes, has_others=True)


def _panel(rows: list[Row], ages: dict[str, float], wording: Wording) -> Panel:
    ordered = sorted(rows, key=lambda row: ages[row["within"]])
    steps = [Step(ages[row["within"]], row, follows=True) for row in ordered]
    first, last = ordered[0], ordered[-1]
    name = listed(wording.key(first), wording.window(first), wording.method(first))
    summary = f"{wording.span(last)}: {wording.brief_answer(last)}"
    if size_of(last) < size_of(first):
        summary += f", of the first {size_of(last):,}"
    return Panel(name, summary, steps)
