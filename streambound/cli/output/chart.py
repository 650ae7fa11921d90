"""Saves the chart for `--plot`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

from streambound.errors import as_flags
from streambound.plots.canvas import save
from streambound.plots.points import Point
from streambound.plots.results import plot_points
from streambound.results.labels import Labels
from streambound.results.rows import WINDOW_COLUMNS, Row
from streambound.text.normalize import time_zone
from streambound.text.statements import Statement, joined


def draw(rows: Iterable[Row], statements: Sequence[Statement], labels: Labels, path: Path) -> None:
    """Save a chart of the rows, with their guarantee beneath. With no rows, save nothing."""
    zone = time_zone(labels.timezone)
    shown = list(rows)
    points = []
    for row in shown:
        times = {
            name: datetime.fromisoformat(row[name]).astimezone(zone)
            for name in WINDOW_COLUMNS
            if name in row
        }
        seen = row.get("seen", row["n"])  # A comparison has no `seen`.
        points.append(Point.of(row | times | {"seen": seen}, list(row["key"].values())))
    if not points:
        return
    reference = None
    if labels.compares:
        kind = "ratio to" if labels.ratio else "difference from"
        reference = f"{kind} {labels.against(shown)}", float(labels.ratio)
    figure = plot_points(
        points,
        title=labels.heading(shown),
        caption=labels.named(as_flags(" ".join(joined(statements).brief))),
        reference=reference,
        is_retention=bool(labels.ages),
    )
    save(figure, path)
