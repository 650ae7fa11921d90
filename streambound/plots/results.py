"""Draws the rows of a result: as bars, as bands over time, or by age."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from streambound.errors import InputError
from streambound.plots.ages import age_curves, cohort_tables
from streambound.plots.bands import bands
from streambound.plots.forest import forest
from streambound.plots.points import Point, points_of, upper_edge
from streambound.plots.scales import comparison_name
from streambound.results.description import Description
from streambound.results.rows import Row


def plot_rows(rows: Sequence[Row], description: Description, title: str = "") -> Any:
    """Return a figure of the rows: bands over time if they have windows, or else bars.

    Rows at several ages are drawn by age. `title` takes the place of the description's own.
    """
    if not rows:
        raise InputError("there are no intervals to draw: check that the input has events")
    labels = description.labels
    titles = [title] if title else _titles(description)
    points = points_of(rows, description)
    notes = list(description.brief)
    has_windows = points[0].start is not None
    if len({point.within for point in points}) > 1 and "baseline" not in rows[0]:
        points = _labelled_by(_labelled_by(points, "stat"), "series")
        return (cohort_tables if has_windows else age_curves)(points, titles, notes, labels)
    points = [p._replace(label=f"{p.label}: within {p.within}") if p.within else p for p in points]
    if upper_edge(points):
        notes.append("An interval that runs off the chart has no upper end.")
    return bands(points, titles, notes, labels) if has_windows else forest(points, titles, notes)


def _titles(description: Description) -> list[str]:
    """Return the title's lines. A comparison has its own, which a long title cannot push out."""
    labels = description.labels
    heading = replace(labels, compares=None).heading()
    if labels.title and labels.key:
        heading += f", by {' and '.join(labels.key)}"
    if not labels.compares:
        return [heading]
    name = comparison_name(description)
    return [heading, name[0].upper() + name[1:]]


def _labelled_by(points: list[Point], field: str) -> list[Point]:
    """Add a field to each point's label, unless it is the same in all."""
    if len({getattr(point, field) for point in points}) == 1:
        return points
    return [point._replace(label=f"{point.label}: {getattr(point, field)}") for point in points]
