"""Draws the rows of a result: as bars, as bands over time, or by age."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any

from streambound.errors import import_extra
from streambound.plots.ages import age_curves, cohort_tables
from streambound.plots.canvas import (
    LITERAL,
    add_caption,
    finish,
    largest_labels,
    new_axes,
    new_figure,
    printable,
    shortened,
    style_of,
)
from streambound.plots.forest import forest
from streambound.plots.points import Point

_MOST_PANELS = 24
_MEANING_OF_MARKS = {"running": "is still running", "partial": "rests on a partial window"}


def plot_points(
    points: Sequence[Point],
    *,
    title: str,
    caption: str,
    reference: tuple[str, float] | None = None,
    is_retention: bool = False,
) -> Any:
    """Return a figure of the points: bands over time if they have windows, or else bars.

    Points at several ages are drawn by age, and with `is_retention` as percentages.
    For a comparison, `reference` is the label of the axis and the value that means no change.
    """
    stats = list(dict.fromkeys(point.stat for point in points))
    if len(stats) > 1:
        points = [point._replace(label=f"{point.label}: {point.stat}") for point in points]
    axis = printable(reference[0]) if reference else ", ".join(stats)
    has_windows = bool(points and points[0].start)
    if len({point.within for point in points}) > 1 and not reference:
        if len({point.series for point in points}) > 1:
            points = [point._replace(label=f"{point.label}: {point.series}") for point in points]
        draw = cohort_tables if has_windows else age_curves
        return draw(points, title, caption, "retained" if is_retention else axis, is_retention)
    points = [p._replace(label=f"{p.label}: within {p.within}") if p.within else p for p in points]
    # A ratio can have no upper end. Its interval is then drawn past the edge of the chart.
    numbers = (x for point in points for x in (1, point.low, point.middle, point.high))
    edge = 1.2 * max((x for x in numbers if x and x < math.inf), default=1)
    unbounded = any(point.high == math.inf for point in points)
    if unbounded:
        points = [point._replace(high=min(point.high, 2 * edge)) for point in points]
        caption += " An interval that runs off the chart has no upper end."
    if has_windows:
        figure = _bands(points, title, caption, axis)
    else:
        bars = [(p.label, p.series, p.low, p.middle, p.high) for p in points]
        figure = forest(bars, title, caption, axis)
    if reference:
        for axes in figure.axes:
            draw_line = axes.axhline if has_windows else axes.axvline
            draw_line(reference[1], color="0.2", lw=1)
            if unbounded:
                set_limits = axes.set_ylim if has_windows else axes.set_xlim
                set_limits(0, edge)
    return figure


def _bands(points: Sequence[Point], title: str, caption: str, axis: str) -> Any:
    """Return a figure with a panel for each label, or for the 24 with the most events."""
    panels: defaultdict[str, defaultdict[str, list[Point]]] = defaultdict(lambda: defaultdict(list))
    for point in points:
        panels[point.label][point.series].append(point)
    sizes = {key: sum(p.seen for s in each.values() for p in s) for key, each in panels.items()}
    shown, of_the_rest = largest_labels(sizes, _MOST_PANELS)
    notes = textwrap.wrap(printable(caption), 125)
    for mark, meaning in _MEANING_OF_MARKS.items():
        if any(point.mark == mark for point in points):
            notes.append(f"A pale band {meaning}.")
    notes += of_the_rest
    columns = min(math.ceil(len(shown) / 3), 3)
    grid_rows = math.ceil(len(shown) / columns)
    figure = new_figure(title, 1.2 + 0.2 * len(notes) + 1.7 * grid_rows, 9)
    dates = import_extra("matplotlib.dates", "plot")
    zone = (points[0].start or datetime.min).tzinfo
    # All panels share the time axis, and those of one statistic share the vertical axis.
    first_axes_by_stat: dict[str, Any] = {}
    for place, label in enumerate(shown, 1):
        stat = next(iter(panels[label].values()))[0].stat
        shared = {
            "sharex": next(iter(first_axes_by_stat.values()), None),
            "sharey": first_axes_by_stat.get(stat),
        }
        axes = new_axes(figure, grid_rows, columns, place, **shared)
        first_axes_by_stat.setdefault(stat, axes)
        for index, (series, rows) in enumerate(panels[label].items()):
            _band(axes, rows, series, style_of(series, index)["color"])
        axes.set_title(shortened(label), loc="left", fontsize="medium", **LITERAL)
        axes.grid(color="0.9")
        locator = dates.AutoDateLocator(zone, minticks=2, maxticks=12 // columns + 2)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    figure.supylabel(axis, fontsize="medium", **LITERAL)
    add_caption(figure, notes)
    return finish(figure.axes[columns - 1], legend=len({point.series for point in points}) > 1)


def _band(axes: Any, rows: list[Any], series: str, colour: str) -> None:
    """Draw one series as a band, with a step for each window and a gap where one is missing.

    Sliding windows overlap, so each is drawn only over the time since the previous one ended.
    Unfinished windows are drawn pale.
    """
    rows = sorted(rows, key=lambda row: row.start)
    slide = min((b.end - a.end for a, b in pairwise(rows)), default=None)
    overlap = slide is not None and rows[1].start < rows[0].end
    starts = [rows[0].end - slide if overlap else rows[0].start]
    starts += (max(b.start, a.end) for a, b in pairwise(rows))
    for pale in (False, True):
        steps = [(s, r) for s, r in zip(starts, rows, strict=True) if bool(r.mark) == pale]
        x = [moment for start, row in steps for moment in (start, row.end, row.end)]
        low = _step_heights([row.low for _, row in steps])
        middle = _step_heights([row.middle for _, row in steps])
        high = _step_heights([row.high for _, row in steps])
        if steps:
            axes.fill_between(x, low, high, color=colour, alpha=0.1 if pale else 0.25, lw=0)
            style = {"linestyle": ":"} if pale else {"label": printable(series)}
            axes.plot(x, middle, color=colour, **style)


def _step_heights(values: list[float | None]) -> list[float]:
    """Return three heights for each step: its start, its end, and a NaN that breaks the line."""
    return [math.nan if y is None else y for value in values for y in (value, value, None)]
