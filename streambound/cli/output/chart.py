"""Saves the chart for `--plot`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

from streambound.metric import Metric, aggregate_of
from streambound.plots.canvas import save
from streambound.plots.points import Point
from streambound.plots.results import plot_points
from streambound.results.rows import WINDOW_COLUMNS, Row
from streambound.text.normalize import time_zone


def draw(
    rows: Iterable[Row],
    sentences: Sequence[str],
    metric: Metric,
    path: Path,
    reference: tuple[str, float] | None = None,
) -> None:
    """Save a chart of the rows, with `sentences` as its caption. With no rows, save nothing.

    For a comparison, `reference` is the label of the axis and the value that means no change.
    """
    zone = time_zone(metric.timezone)
    points = []
    for row in rows:
        times = {
            name: datetime.fromisoformat(row[name]).astimezone(zone)
            for name in WINDOW_COLUMNS
            if name in row
        }
        seen = row.get("seen", row["n"])  # A comparison has no `seen`.
        points.append(Point.of(row | times | {"seen": seen}, list(row["key"].values())))
    if points:
        caption = " ".join(sentences)
        is_retention = metric.aggregate == "retained"
        figure = plot_points(
            points,
            title=_title(metric),
            caption=caption,
            reference=reference,
            is_retention=is_retention,
        )
        save(figure, path)


def _title(metric: Metric) -> str:
    aggregate = aggregate_of(metric)
    if metric.value or metric.successes:
        subject = str(metric.value or metric.successes)
    elif metric.aggregate == "any":
        subject = f"share of {metric.unit} with an event"
    elif aggregate and aggregate.carried:
        subject = "churn"
    else:
        subject = f"events per {metric.unit}"
    title = metric.title or (subject if metric.stat else f"Mean {subject}")
    if metric.aggregate == "retained":
        title = metric.title or "Retention"
    return f"{title} by {', '.join(metric.key)}" if metric.key else title
