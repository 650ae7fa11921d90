"""Draws a forest plot, which has a horizontal bar for each interval."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Sequence
from typing import Any

from streambound.errors import InputError
from streambound.plots.canvas import (
    JUDGED,
    LITERAL,
    UNJUDGED,
    check_plot_path,
    finish,
    new_axes,
    new_figure,
    printable,
    save,
    shortened,
    style_of,
)
from streambound.plots.points import Point, places_of, upper_edge
from streambound.results.grouping import grouped

# The label, the method, the lower end, the mean or None, and the upper end.
Bar = tuple[str, str, float, float | None, float]

_MOST_KEYS = 50
_MOST_BARS = 120


def forest_plot(
    rows: Sequence[Bar],
    path: str | os.PathLike[str],
    *,
    title: str = "",
    caption: str = "",
) -> None:
    """Draw a bar for each interval, with a mark at its sample's mean and its values beside it.

    Parameters
    ----------
    rows
        ``(label, method, low, mean or None, high)``. Rows with one label are drawn together, labels
        from the top in the order given. At most 50 labels are drawn, fewer with many methods, and
        the picture says when some are left out.
    path
        A ``.png``, ``.svg`` or ``.pdf`` file.
    """
    check_plot_path(path)
    if not rows:
        raise InputError("there are no intervals to draw: check that the input has events")
    save(forest([Point(*row) for row in rows], [title], [caption]), path)


def forest(points: Sequence[Point], titles: Sequence[str], notes: Sequence[str]) -> Any:
    """Return a figure with a bar for each point, and a panel for each scale."""
    labels = list(dict.fromkeys(point.label for point in points))
    series = list(dict.fromkeys(point.series for point in points))
    scales = len({point.scale for point in points})
    shown = labels[: max(1, min(_MOST_KEYS, _MOST_BARS // (len(series) * scales)))]
    if len(shown) < len(labels):
        notes = [*notes, f"Showing the first {len(shown)} of {len(labels):,} keys."]
    places = {label: place for place, label in enumerate(shown)}
    panels = grouped((p for p in points if p.label in places), lambda point: point.scale)
    texts = {scale: _texts(own, names_series=len(series) > 1) for scale, own in panels.items()}
    letters = max(len(text) for own in texts.values() for text in own)
    letters += max(len(shortened(label)) for label in shown)
    height = 0.2 + len(panels) * (0.8 + len(shown) * (0.1 + 0.18 * len(series)))
    figure = new_figure(titles, height, min(max(8, 4.5 + 0.085 * letters), 30), notes)

    for number, (scale, own) in enumerate(panels.items(), 1):
        axes = new_axes(figure, len(panels), 1, number)
        offsets = {name: 0.9 * ((at + 0.5) / len(series) - 0.5) for at, name in enumerate(series)}
        edge = upper_edge(own)
        is_judged = any(point.judgement for point in points)
        for point, text in zip(own, texts[scale], strict=True):
            style = JUDGED.get(point.judgement, UNJUDGED) if is_judged else style_of("", 0)
            if len(series) > 1:
                style = style_of(point.series, series.index(point.series))
            _bar(axes, point, places[point.label] + offsets[point.series], edge, style, text)
        for place in range(1, len(shown), 2):
            axes.axhspan(place - 0.5, place + 0.5, color="0.96", zorder=0)
        if scale.no_change is not None:
            axes.axvline(scale.no_change, color="0.2", lw=1)
        if edge:
            axes.set_xlim(0, edge)
        axes.set_yticks(range(len(shown)), [shortened(label) for label in shown], **LITERAL)
        axes.set_ylim(len(shown) - 0.5, -0.5)
        axes.set_xlabel(textwrap.fill(scale.label, 60, max_lines=3), **LITERAL)
        axes.locator_params(axis="x", nbins=6)
        scale.format_ticks(axes.xaxis)
        axes.grid(axis="x", color="0.88")
    return finish(figure.axes[0])


def _texts(points: Sequence[Point], *, names_series: bool) -> list[str]:
    places = places_of(points)
    return [
        f"{printable(point.series)}: {point.text(places)}" if names_series else point.text(places)
        for point in points
    ]


def _bar(
    axes: Any, point: Point, y: float, edge: float | None, style: dict[str, Any], text: str
) -> None:
    """Draw one interval, and write `text` level with it, to the right of the axes."""
    high = min(point.high, 2 * edge) if edge else point.high
    axes.hlines(y, point.low, high, style["color"], lw=2)
    axes.plot(math.nan if point.middle is None else point.middle, y, **style)
    beside = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    axes.annotate(text, (1, y), (8, 0), va="center", fontsize=9, **beside, **LITERAL)
