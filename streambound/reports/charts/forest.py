"""A chart with a line for each row: its name, its interval as a bar, and its values."""

from __future__ import annotations

from collections.abc import Sequence

from streambound.reports.charts.axes import Axis, axis_for, percent
from streambound.reports.charts.marks import Mark, figure, mark_of, no_change
from streambound.reports.charts.shapes import bar, labels_along
from streambound.reports.escaping import Html, tag
from streambound.reports.selection import how_chosen, newest_and_largest
from streambound.reports.wording import Wording, listed
from streambound.results.rows import Row

MOST_BARS = 25

# The narrowest that the bars' column gets, in pixels.
_WIDTH = 230


def forest(rows: Sequence[Row], wording: Wording) -> Html:
    """Draw the rows of one statistic and at most one window."""
    labels = wording.labels
    shown = [rows[at] for at in newest_and_largest(rows, MOST_BARS)]
    marks = [mark_of(row, labels) for row in shown]
    axis = axis_for(marks, rows[0], labels)
    lines = [_line(row, mark, axis, wording) for row, mark in zip(shown, marks, strict=True)]
    ticks = [(axis.place(value), text) for value, text in axis.ticks]
    scale = tag("svg", *labels_along(ticks, _WIDTH, centred=True, y=16))
    lines.append(tag("div", tag("span"), tag("div", scale, class_="track"), class_="axis"))
    notes = [
        f"The chart has {how_chosen(rows, MOST_BARS, 'rows')}." if len(shown) < len(rows) else "",
        f"The {wording.period} is {window}." if (window := wording.window(rows[0])) else "",
        "A point is an estimate, and its bar is the interval.",
        f"The dark line is {no_change(labels)}." if labels.compares else "",
        axis.note_on(marks),
    ]
    return figure(shown, wording, tag("div", *lines, class_="forest"), *notes)


def _line(row: Row, mark: Mark, axis: Axis, wording: Wording) -> Html:
    name = listed(wording.key(row), wording.span(row), wording.method(row)) or "all"
    rules = []
    for value, _ in axis.ticks:
        x = percent(axis.place(value))
        kind = "reference" if axis.has_reference and not value else "grid"
        rules.append(tag("line", x1=x, x2=x, y1=0, y2="100%", class_=kind))
    drawing = tag("svg", *rules, bar(mark, axis, 50, is_upright=False), aria_hidden="true")
    return tag(
        "div",
        tag("span", tag("bdi", name), class_="name"),
        tag("div", drawing, class_="track"),
        tag("span", wording.brief_answer(row), class_="value"),
    )
