"""A report as a picture."""

from __future__ import annotations

from pathlib import Path

from streambound.cli.output.table import key_label, window_labels
from streambound.metric import Metric
from streambound.monitor.reports import Report
from streambound.plots import forest_plot


def draw(report: Report, metric: Metric, path: Path) -> None:
    rows = list(report.rows())
    labels = [key_label(row["key"]) for row in rows]
    if metric.window:
        spell = window_labels(rows, metric.timezone)
        labels = [
            f"{spell(r['window_start'])}  {text}" for r, text in zip(rows, labels, strict=True)
        ]
    intervals = [
        (label, row["method"], row["low"], row["mean"], row["high"])
        for label, row in zip(labels, rows, strict=True)
    ]
    title = f"Mean {metric.value or f'events per {metric.unit}'}"
    title += f" by {', '.join(metric.key)}" if metric.key else ""
    forest_plot(intervals, path, title=title, caption=" ".join(report.sentences))
