"""A table of results as a picture: bars, or with windows bands over time."""

from __future__ import annotations

import math
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

from streambound.errors import import_extra
from streambound.plots.canvas import (
    LITERAL,
    add_caption,
    finish,
    new_axes,
    new_figure,
    printable,
    shortened,
    style_of,
)
from streambound.plots.forest import forest
from streambound.results.rows import label_of_parts, window_mark

_MOST_PANELS = 24
_PALE = {"running": "is still running", "partial": "rests on a partial window"}


class Point(NamedTuple):
    """One row. Those of one `label` are drawn together, each `series` in its own colour."""

    label: str
    series: str
    low: float
    middle: float | None
    high: float
    start: datetime | None
    end: datetime | None
    mark: str
    seen: int
    stat: str

    @classmethod
    def of(cls, row: Mapping[str, Any], key: Sequence[Any]) -> Point:
        return cls(
            label_of_parts(key[: row.get("level")]),
            row.get("method", ""),
            row["low"],
            row.get("estimate", row.get("mean")),
            math.inf if row["high"] is None else row["high"],
            row.get("window_start"),
            row.get("window_end"),
            window_mark(row),
            row.get("seen", 0),
            row.get("stat", "mean"),
        )


def plot_points(
    points: Sequence[Point], *, title: str, caption: str, around: tuple[str, float] | None = None
) -> Any:
    """`around` names the axis of a comparison, and gives the value that means no change."""
    stats = list(dict.fromkeys(point.stat for point in points))
    if len(stats) > 1:
        points = [point._replace(label=f"{point.label}: {point.stat}") for point in points]
    axis, timed = printable(around[0]) if around else ", ".join(stats), points and points[0].start
    edge = 1.2 * max((x for p in points for x in (1, *p[2:5]) if x and x < math.inf), default=1)
    if unbounded := any(point.high == math.inf for point in points):
        points = [point._replace(high=min(point.high, 2 * edge)) for point in points]
        caption += " An interval that runs off the chart has no upper end."
    figure = (
        _bands(points, title, caption, axis)
        if timed
        else forest([p[:5] for p in points], title, caption, axis)
    )
    for axes in figure.axes if around else ():
        (axes.axhline if timed else axes.axvline)(around and around[1], color="0.2", lw=1)
        if unbounded:
            (axes.set_ylim if timed else axes.set_xlim)(0, edge)
    return figure


def _bands(points: Sequence[Point], title: str, caption: str, axis: str) -> Any:
    panels: defaultdict[str, defaultdict[str, list[Point]]] = defaultdict(lambda: defaultdict(list))
    for point in points:
        panels[point.label][point.series].append(point)
    sizes = {key: sum(p.seen for s in each.values() for p in s) for key, each in panels.items()}
    largest = set(sorted(sizes, key=lambda label: -sizes[label])[:_MOST_PANELS])
    shown = [label for label in panels if label in largest]
    notes = textwrap.wrap(printable(caption), 125)
    for mark, meaning in _PALE.items():
        if any(point.mark == mark for point in points):
            notes.append(f"A pale band {meaning}.")
    if len(shown) < len(panels):
        notes.append(f"Showing the {len(shown)} largest of {len(panels):,} keys.")
    across = min(math.ceil(len(shown) / 3), 3)
    down = math.ceil(len(shown) / across)
    figure = new_figure(title, 1.2 + 0.2 * len(notes) + 1.7 * down, 9)
    dates, zone = import_extra("matplotlib.dates", "plot"), (points[0].start or datetime.min).tzinfo
    firsts: dict[str, Any] = {}
    for place, label in enumerate(shown, 1):
        stat = next(iter(panels[label].values()))[0].stat
        shared = {"sharex": next(iter(firsts.values()), None), "sharey": firsts.get(stat)}
        firsts.setdefault(stat, axes := new_axes(figure, down, across, place, **shared))
        for index, (series, rows) in enumerate(panels[label].items()):
            _band(axes, rows, series, style_of(series, index)["color"])
        axes.set_title(shortened(label), loc="left", fontsize="medium", **LITERAL)
        axes.grid(color="0.9")
        locator = dates.AutoDateLocator(zone, minticks=2, maxticks=12 // across + 2)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    figure.supylabel(axis, fontsize="medium", **LITERAL)
    add_caption(figure, notes)
    return finish(figure.axes[across - 1], legend=len({point.series for point in points}) > 1)


def _band(axes: Any, rows: list[Any], series: str, colour: str) -> None:
    """A step for each window, and nothing between two. One that slides has its last stretch."""
    rows = sorted(rows, key=lambda row: row.start)
    slide = min((b.end - a.end for a, b in pairwise(rows)), default=None)
    starts = [
        rows[0].start if slide is None or rows[1].start >= rows[0].end else rows[0].end - slide
    ]
    starts += (max(b.start, a.end) for a, b in pairwise(rows))
    for pale in (False, True):
        steps = [(s, r) for s, r in zip(starts, rows, strict=True) if bool(r.mark) == pale]
        x = [moment for start, row in steps for moment in (start, row.end, row.end)]
        low, middle, high = (
            [math.nan if y is None else y for _, row in steps for y in (row[at], row[at], None)]
            for at in (2, 3, 4)
        )
        if steps:
            axes.fill_between(x, low, high, color=colour, alpha=0.1 if pale else 0.25, lw=0)
            style = {"linestyle": ":"} if pale else {"label": printable(series)}
            axes.plot(x, middle, color=colour, **style)
