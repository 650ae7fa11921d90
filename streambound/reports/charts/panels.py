"""Small charts side by side on the same axes, each a line with its band."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from streambound.reports.charts.axes import LETTER_WIDTH, Axis, axis_for, fitting, percent
from streambound.reports.charts.marks import Mark, figure, mark_of, no_change
from streambound.reports.charts.shapes import bar, labels_along
from streambound.reports.escaping import Html, tag
from streambound.reports.wording import Wording
from streambound.results.rows import Row

MOST_PANELS = 12

# With more steps than this, a line has no points on it.
_MOST_POINTS = 40
_LONGEST_ESTIMATE = 8
# The narrowest that a plot gets, in pixels: alone on a wide page, and otherwise.
_WIDE, _NARROW = 580, 215


class Step(NamedTuple):
    """A row at its place on the level axis, from 0 to 100, and whether it follows the last one."""

    place: float
    row: Row
    follows: bool


class Panel(NamedTuple):
    """One line. `summary` gives one of its values in words."""

    name: str
    summary: str
    steps: list[Step]


def panels(
    shown: Sequence[Panel],
    ticks: Sequence[tuple[float, str]],
    wording: Wording,
    *notes: str,
    has_others: bool = False,
) -> Html:
    """Draw the panels. With `has_others`, each has the lines of all the others faintly behind."""
    labels = wording.labels
    rows = [step.row for panel in shown for step in panel.steps]
    marks = [mark_of(row, labels) for row in rows]
    axis = axis_for(marks, rows[0], labels)
    drawn = []
    for panel in shown:
        others = [other for other in shown if has_others and other is not panel]
        plot = tag(
            "svg",
            *_rules(axis),
            _lines(panel, others, axis, wording),
            *_points(panel, axis, wording, is_dense=len(ticks) > _MOST_POINTS),
            tag("g", *_texts(panel, ticks, axis, wording, _NARROW), class_="narrow"),
            tag("g", *_texts(panel, ticks, axis, wording, _WIDE), class_="wide")
            if len(shown) == 1
            else "",
        )
        parts = (
            tag("h4", tag("bdi", panel.name)) if panel.name else "",
            tag("p", panel.summary) if panel.summary else "",
            tag("div", _scale(axis), plot, class_="plot", aria_hidden="true"),
        )
        drawn.append(tag("div", *parts, class_="panel"))
    layout = {1: "whole", 2: "halves", 4: "halves"}.get(len(shown), "thirds")
    legend = [
        "A line joins the estimates, and the band joins their intervals.",
        f"The dark line is {no_change(labels)}." if labels.compares else "",
        "All panels have the same axes." if len(shown) > 1 else "",
        "The grey lines are the other panels." if has_others and len(shown) > 1 else "",
        axis.note_on(marks),
    ]
    return figure(rows, wording, tag("div", *drawn, class_=f"panels {layout}"), *notes, *legend)


def _scale(axis: Axis) -> Html:
    width = round(max(len(text) for _, text in axis.ticks) * LETTER_WIDTH) + 12
    texts = (
        tag("text", text, x=width - 8, y=percent(100 - axis.place(value)), dy=4, text_anchor="end")
        for value, text in axis.ticks
    )
    return tag("svg", *texts, width=width)


def _rules(axis: Axis) -> Iterator[Html]:
    for value, _ in axis.ticks:
        y = percent(100 - axis.place(value))
        kind = "reference" if axis.has_reference and not value else "grid"
        yield tag("line", x1=0, x2="100%", y1=y, y2=y, class_=kind)


def _runs(panel: Panel, wording: Wording) -> list[list[tuple[float, Mark]]]:
    """Split a line where a step is missing. A step that is not settled is a run of its own."""
    runs: list[list[tuple[float, Mark]]] = []
    is_open = False
    for place, row, follows in panel.steps:
        mark = mark_of(row, wording.labels)
        can_join = mark.is_settled and mark.middle is not None
        if not (is_open and follows and can_join):
            runs.append([])
        runs[-1].append((place, mark))
        is_open = can_join
    return runs


def _lines(panel: Panel, others: list[Panel], axis: Axis, wording: Wording) -> Html:
    def points(pairs: Iterable[tuple[float, float | None]]) -> str:
        return " ".join(f"{x:.2f},{100 - axis.place(y):.2f}" for x, y in pairs if y is not None)

    def line(run: list[tuple[float, Mark]], kind: str) -> Html:
        return tag("polyline", points=points((x, mark.middle) for x, mark in run), class_=kind)

    parts = [line(run, "other") for other in others for run in _runs(other, wording) if run[1:]]
    for run in _runs(panel, wording):
        if len(run) > 1:
            edge = [(x, mark.high) for x, mark in run] + [(x, mark.low) for x, mark in run[::-1]]
            parts.append(tag("polygon", points=points(edge), class_="band"))
            parts.append(line(run, "line dense" if len(panel.steps) > 150 else "line"))
    return tag("svg", *parts, viewBox="0 0 100 100", preserveAspectRatio="none")


def _points(panel: Panel, axis: Axis, wording: Wording, *, is_dense: bool) -> Iterator[Html]:
    rows = (step.row for step in panel.steps)
    for run in _runs(panel, wording):
        for (place, mark), row in zip(run, rows, strict=False):
            is_alone = len(run) == 1
            has_news = mark.tone in ("good", "bad") or any(axis.cut_ends(mark))
            if is_alone or has_news or not is_dense:
                tip = f"{wording.name(row)}: {wording.answer(row)}"
                yield bar(mark, axis, place, is_upright=True, has_line=is_alone, tip=tip)


def _texts(
    panel: Panel, ticks: Sequence[tuple[float, str]], axis: Axis, wording: Wording, width: int
) -> Iterator[Html]:
    """Write the level axis, and each estimate above its point if there is room for all."""
    yield from labels_along(ticks, width, y="100%", dy=19)
    for at, _ in fitting(ticks, width):
        x = percent(ticks[at][0])
        yield tag("svg", tag("line", y2=5, class_="tick"), x=x, y="100%")
    if wording.labels.compares:
        return
    values = [(step.place, wording.bare_estimate(step.row)) for step in panel.steps]
    are_short = all(len(text) <= _LONGEST_ESTIMATE for _, text in values)
    if are_short and len(fitting(values, width, centred=True)) == len(values):
        for (place, text), step in zip(values, panel.steps, strict=True):
            mark = mark_of(step.row, wording.labels)
            y = percent(100 - axis.place(mark.high if mark.middle is None else mark.middle))
            yield tag("text", text, x=percent(place), y=y, dy=-9, class_="estimate")


def places_of(positions: Iterable[float]) -> dict[float, float]:
    """Return the place of each position on a linear level axis, with a margin at both ends."""
    ordered = sorted(set(positions))
    length = ordered[-1] - ordered[0]
    margin = 3 if len(ordered) > 6 else 8
    return {
        at: margin + (100 - 2 * margin) * (at - ordered[0]) / length if length else 50
        for at in ordered
    }
