"""A chart of windows along time, with a panel for each key."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime

from streambound.reports.charts.panels import MOST_PANELS, Panel, Step, panels, places_of
from streambound.reports.escaping import Html
from streambound.reports.selection import key_of, size_of, start_of, whole_windows
from streambound.reports.wording import Wording, listed
from streambound.results.grouping import grouped
from streambound.results.rows import Row


def by_window(rows: Sequence[Row], wording: Wording) -> Html:
    """Draw the rows of one statistic, which are of several windows."""
    series = list(
        grouped(rows, lambda row: (key_of(row), row.get("within"), wording.method(row))).values()
    )
    by_size = sorted(range(len(series)), key=lambda at: -sum(map(size_of, series[at])))
    shown = [sorted(series[at], key=start_of) for at in sorted(by_size[:MOST_PANELS])]
    names = {start_of(row): wording.start(row) for own in shown for row in own}
    places = places_of(names)
    ticks = [(place, names[start]) for start, place in places.items()]
    notes = []
    if len(shown) < len(series):
        some = f"{len(shown)} of {len(series):,} series"
        notes.append(f"The chart has {some}: those with the most data.")
    if wording.period in ("window", "week"):
        notes.append(f"Each {wording.period} is drawn at its start ({wording.labels.timezone}).")
    return panels([_panel(own, places, wording) for own in shown], ticks, wording, *notes)


def _panel(rows: list[Row], places: dict[float, float], wording: Wording) -> Panel:
    ends = [datetime.fromisoformat(row["window_end"]).timestamp() for row in rows]
    steps = [
        Step(places[start_of(row)], row, follows=at > 0 and start_of(row) <= ends[at - 1])
        for at, row in enumerate(rows)
    ]
    newest = whole_windows(rows)[-1][0]
    name = listed(wording.key(newest), wording.span(newest), wording.method(newest))
    return Panel(name, f"{wording.window(newest)}: {wording.brief_answer(newest)}", steps)
