"""Draws a forest plot, which has a horizontal bar for each interval."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Sequence
from typing import Any

from streambound.errors import InputError
from streambound.plots.canvas import (
    LITERAL,
    add_caption,
    check_plot_path,
    finish,
    new_axes,
    new_figure,
    printable,
    save,
    shortened,
    style_of,
)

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
    """Draw a bar for each interval, with a mark at its sample's mean.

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
    save(forest(rows, title, caption), path)


def forest(rows: Sequence[Bar], title: str, caption: str, axis: str = "mean") -> Any:
    """Return the figure that `forest_plot` saves. `axis` is the label of the horizontal axis."""
    if not rows:
        raise InputError("there are no intervals to draw: check that the input has events")
    labels = list(dict.fromkeys(row[0] for row in rows))
    methods = list(dict.fromkeys(row[1] for row in rows))
    shown = labels[: max(1, min(_MOST_KEYS, _MOST_BARS // len(methods)))]
    places = {label: place for place, label in enumerate(shown)}
    notes = textwrap.wrap(printable(caption), 110)
    if len(shown) < len(labels):
        notes.append(f"Showing the first {len(shown)} of {len(labels):,} keys.")

    height = 1.5 + 0.2 * len(notes) + len(shown) * (0.13 + 0.12 * len(methods))
    axes = new_axes(new_figure(title, height))
    for index, method in enumerate(methods):
        drawn = [row for row in rows if row[1] == method and row[0] in places]
        offset = 0.8 * ((index + 0.5) / len(methods) - 0.5)
        y = [places[label] + offset for label, *_ in drawn]
        lows = [low for _, _, low, _, _ in drawn]
        means = [math.nan if mean is None else mean for _, _, _, mean, _ in drawn]
        highs = [high for _, _, _, _, high in drawn]
        style = style_of(method, index)
        axes.hlines(y, lows, highs, style["color"], lw=2)
        axes.plot(means, y, linestyle="none", label=printable(method), **style)
    for place in range(1, len(shown), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="0.96", zorder=0)
    axes.set_yticks(range(len(shown)), [shortened(label) for label in shown], **LITERAL)
    axes.set_ylim(len(shown) - 0.5, -0.5)
    axes.set_xlabel(axis, **LITERAL)
    axes.grid(axis="x", color="0.88")
    add_caption(axes.figure, notes)
    return finish(axes, legend=any(methods))
