"""Draws windows over time: a band for the intervals, and a line that joins the estimates."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

from streambound.errors import import_extra
from streambound.plots.canvas import (
    JUDGED,
    LITERAL,
    finish,
    new_axes,
    new_figure,
    printable,
    shortened,
    style_of,
)
from streambound.plots.points import Point, of_largest_labels, places_of, upper_edge
from streambound.results.grouping import grouped
from streambound.results.labels import Labels
from streambound.results.tables import label_columns

_MOST_PANELS = 24
_MOST_MARKERS = 60
_MEANING_OF_MARKS = {"running": "is still running", "partial": "rests on a partial window"}


def bands(
    points: Sequence[Point], titles: Sequence[str], notes: Sequence[str], labels: Labels
) -> Any:
    """Return a figure with a panel for each label and scale, for the labels with most events."""
    by_scale = grouped(points, _scale)
    shown, of_the_rest = of_largest_labels(points, max(1, _MOST_PANELS // len(by_scale)))
    has_keys = any(point.label != "all" for point in points)
    panels = [own for of_label in shown.values() for own in grouped(of_label, _scale).values()]
    drawn = grouped((point for own in panels for point in own), _scale)
    marks = {point.mark for own in panels for point in own}
    of_marks = [f"A pale band {text}." for mark, text in _MEANING_OF_MARKS.items() if mark in marks]
    if slide := _slide(points):
        of_marks.append("The windows overlap, and each is drawn at its end.")
    series = list(dict.fromkeys(point.series for point in points))

    columns = min(math.ceil(len(panels) / 3), 3)
    if len(shown) > 1 and len(by_scale) in (2, 3):
        columns = len(by_scale)
    grid_rows = math.ceil(len(panels) / columns)
    height = 0.6 + max(3, (1.9 + 0.15 * len(series)) * grid_rows)
    figure = new_figure(titles, height, max(9, 4.8 * columns), [*notes, *of_marks, *of_the_rest])
    # All panels share the time axis, and those of one scale share the vertical axis.
    first_axes: dict[object, Any] = {}
    for place, own in enumerate(panels, 1):
        scale = own[0].scale
        shared = {"sharex": next(iter(first_axes.values()), None), "sharey": first_axes.get(scale)}
        axes = new_axes(figure, grid_rows, columns, place, **shared)
        first_axes.setdefault(scale, axes)
        edge, newest = upper_edge(drawn[scale]), []
        for name, run in grouped(own, lambda point: point.series).items():
            run.sort(key=lambda point: _span(point)[0])
            style = style_of(name if len(series) > 1 else "", series.index(name))
            _band(axes, run, slide, edge, style)
            text = f"{_window_name(run[-1], labels)}: {run[-1].text(places_of(run[-1:]))}"
            newest.append(f"{name}, {text}" if len(series) > 1 else text)
        _name_panel(axes, own[0].label if has_keys else "", newest)
        if len(by_scale) > 1 or len(panels) == 1:
            text = textwrap.fill(scale.label, 26 if grid_rows > 1 else 40, max_lines=3)
            axes.set_ylabel(text, **LITERAL)
        if scale.no_change is not None:
            axes.axhline(scale.no_change, color="0.2", lw=1)
        if edge:
            axes.set_ylim(0, edge)
        scale.format_ticks(axes.yaxis)
        _format_times(axes, own[0], 12 // columns + 2)
        axes.grid(color="0.9")
    if len(by_scale) == 1 < len(panels):
        label = textwrap.fill(points[0].scale.label, 60, max_lines=2)
        figure.supylabel(label, fontsize="medium", **LITERAL)
    entries = {
        text: handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
        if text in JUDGED or len(series) > 1
    }
    return finish(figure.axes[columns - 1], legend=entries)


def _scale(point: Point) -> object:
    return point.scale


def _span(point: Point) -> tuple[datetime, datetime]:
    """Return a window's ends in UTC, where no hour occurs twice."""
    assert point.start is not None
    assert point.end is not None
    return point.start.astimezone(UTC), point.end.astimezone(UTC)


def _slide(points: Sequence[Point]) -> timedelta | None:
    """Return the time from one window to the next if windows overlap, or else None."""
    spans = sorted(set(map(_span, points)))
    return min((b[0] - a[0] for a, b in pairwise(spans) if b[0] < a[1]), default=None)


def _steps(run: Sequence[Point], slide: timedelta | None) -> list[tuple[datetime, datetime]]:
    """Return the time over which each window is drawn. A sliding window gets only its last part."""
    steps: list[tuple[datetime, datetime]] = []
    for start, end in map(_span, run):
        if slide:
            # Days and months differ in length, so a slide can be somewhat longer than the least.
            follows = steps and end - steps[-1][1] < 1.5 * slide
            start = steps[-1][1] if follows else end - slide
        steps.append((start, end))
    return steps


def _band(
    axes: Any,
    run: Sequence[Point],
    slide: timedelta | None,
    edge: float | None,
    style: dict[str, Any],
) -> None:
    """Draw one series, with a gap where a window is missing. Unfinished windows are pale."""
    colour, steps = style["color"], _steps(run, slide)
    for is_pale in (False, True):
        own = [(s, p) for s, p in zip(steps, run, strict=True) if bool(p.mark) == is_pale]
        x = [moment for (start, end), _ in own for moment in (start, end, end)]
        lows = [y for _, p in own for y in (p.low, p.low, math.nan)]
        tops = (min(p.high, 2 * edge) if edge else p.high for _, p in own)
        highs = [y for top in tops for y in (top, top, math.nan)]
        if own:
            axes.fill_between(x, lows, highs, color=colour, alpha=0.08 if is_pale else 0.22, lw=0)

    centres = [start + (end - start) / 2 for start, end in steps]
    heights = [math.nan if point.middle is None else point.middle for point in run]
    solid: list[tuple[datetime, float]] = []
    for at, point in enumerate(run):
        follows = at > 0 and steps[at][0] <= steps[at - 1][1]
        if at and not follows:
            solid.append((centres[at], math.nan))
        elif follows and (point.mark or run[at - 1].mark):
            axes.plot(centres[at - 1 : at + 1], heights[at - 1 : at + 1], ":", color=colour)
        solid.append((centres[at], math.nan if point.mark else heights[at]))
    size = 4 if len(run) <= _MOST_MARKERS else 1.5
    label = printable(run[0].series)
    axes.plot(*zip(*solid, strict=True), label=label, **style | {"markersize": size})

    marks = {"": style | {"markerfacecolor": "white"}, **JUDGED}
    for word, look in marks.items():
        places = [at for at, p in enumerate(run) if p.judgement == word and (word or p.mark)]
        if places:
            x, y = [centres[at] for at in places], [heights[at] for at in places]
            axes.plot(x, y, linestyle="none", label=word, **look)


def _window_name(point: Point, labels: Labels) -> str:
    """Name a point's window as a table does."""
    start, end = (moment.isoformat() for moment in _span(point))
    row = {"key": {}, "window_start": start, "window_end": end}
    columns = label_columns([row], replace(labels, key=()))
    name = " to ".join(column.cells[0] for column in columns)
    return f"week from {name}" if labels.window == "week" else name


def _name_panel(axes: Any, label: str, newest: Sequence[str]) -> None:
    """Write a panel's key above it, and under that the values of its newest window."""
    text = "\n".join(newest)
    above = {"xycoords": "axes fraction", "xytext": (0, 4), "textcoords": "offset points"}
    axes.annotate(text, (0, 1), va="bottom", fontsize="small", **above, **LITERAL)
    look = {"loc": "left", "fontsize": "medium", "fontweight": "bold"}
    axes.set_title(shortened(label), pad=9 + 10 * len(newest), **look, **LITERAL)


def _format_times(axes: Any, point: Point, most_ticks: int) -> None:
    dates = import_extra("matplotlib.dates", "plot")
    zone = (point.start or datetime.min).tzinfo
    locator = dates.AutoDateLocator(zone, minticks=2, maxticks=most_ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
