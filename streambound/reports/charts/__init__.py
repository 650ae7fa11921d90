"""Draws a section's rows as inline SVG.

Positions are percentages and users' names are HTML beside the drawing. So a chart fits any width
without a script, its type keeps its size, and a long name wraps.
"""

from __future__ import annotations

from streambound.reports.charts.ages import by_age
from streambound.reports.charts.forest import forest
from streambound.reports.charts.marks import tone_of
from streambound.reports.charts.windows import by_window
from streambound.reports.document import Section
from streambound.reports.escaping import Html
from streambound.reports.selection import start_of
from streambound.reports.wording import Wording
from streambound.results.grouping import grouped

__all__ = ["charts_of", "tone_of"]


def charts_of(section: Section) -> list[Html]:
    """Return a chart for each statistic of a section that has rows, as their units can differ."""
    rows, labels = section.rows, section.labels
    draw = forest
    if len(labels.ages) > 1 and not labels.compares:
        draw = by_age
    elif len(set(map(start_of, rows))) > 1:
        draw = by_window
    wording = Wording(rows, labels)
    return [draw(own, wording) for own in grouped(rows, lambda row: row.get("stat")).values()]
