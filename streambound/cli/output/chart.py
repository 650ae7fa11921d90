"""A report as a picture."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

from streambound.metric import Metric, aggregate_of
from streambound.plots.canvas import save
from streambound.plots.results import Point, plot_points
from streambound.results.rows import WINDOW_COLUMNS, Row
from streambound.text.normalize import time_zone


def draw(
    rows: Iterable[Row],
    sentences: Sequence[str],
    metric: Metric,
    path: Path,
    around: tuple[str, float] | None = None,
) -> None:
    """For a comparison, `around` is the axis's name and the value that means no change."""
    zone, points = time_zone(metric.timezone), []
    for row in rows:
        times = {
            n: datetime.fromisoformat(row[n]).astimezone(zone) for n in WINDOW_COLUMNS if n in row
        }
        points.append(
            Point.of(row | times | {"seen": row.get("seen", row["n"])}, list(row["key"].values()))
        )
    aggregate = aggregate_of(metric)
    figure = metric.value or (
        "churn" if aggregate and aggregate.carried else f"events per {metric.unit}"
    )
    title = figure if metric.stat else f"Mean {figure}"
    title = metric.title or title
    title += f" by {', '.join(metric.key)}" if metric.key else ""
    if points:
        save(plot_points(points, title=title, caption=" ".join(sentences), around=around), path)
