"""The rows of a result, as every chart takes them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from streambound.plots.canvas import largest_labels
from streambound.plots.scales import Scale
from streambound.results.description import Description
from streambound.results.grouping import grouped
from streambound.results.rows import WINDOW_COLUMNS, Row, label_of_parts, window_mark
from streambound.text.normalize import time_zone


class Point(NamedTuple):
    """One row of a result, as a chart needs it.

    Points with the same `label` (the key) are drawn together, and each `series` (the method) has
    its own colour. `middle` is the estimate, and `mark` is the row's `window_mark`. `judgement` is
    "good", "bad", "better" or "worse", where the metric says which way is better.
    """

    label: str
    series: str
    low: float
    middle: float | None
    high: float
    scale: Scale = Scale()
    start: datetime | None = None
    end: datetime | None = None
    mark: str = ""
    seen: int = 0
    stat: str = ""
    within: str = ""
    judgement: str = ""

    def text(self, places: int) -> str:
        """Write the estimate and the interval, and what else the reader must know of them."""
        numbers = self.scale.text(self.low, self.middle, self.high, places)
        return ", ".join(filter(None, (numbers, self.judgement, self.mark)))


def points_of(rows: Sequence[Row], description: Description) -> list[Point]:
    """Return a point for each row. Times are in the labels' time zone."""
    labels = description.labels
    zone = time_zone(labels.timezone)
    keys = [tuple(row["key"].values())[: row.get("level")] for row in rows]
    uses = Counter(map(label_of_parts, set(keys)))
    words = ("worse", "better") if labels.compares else ("bad", "good")
    points = []
    for row, key in zip(rows, keys, strict=True):
        label = label_of_parts(key)
        if uses[label] > 1:
            # A key called "all" must not be drawn as part of the total.
            label = label_of_parts(part if part is None else f'"{part}"' for part in key)
        start, end = (
            datetime.fromisoformat(row[name]).astimezone(zone) if name in row else None
            for name in WINDOW_COLUMNS
        )
        is_good = labels.is_good(row)
        point = Point(
            label,
            # One comparison's rows can name several methods, but no key has more than one row.
            "" if "baseline" in row else row.get("method", ""),
            row["low"],
            row.get("estimate", row.get("mean")),
            math.inf if row["high"] is None else row["high"],
            Scale.of(row, description),
            start,
            end,
            window_mark(row),
            row.get("seen") or row.get("n") or 0,
            row.get("stat", ""),
            row.get("within", ""),
            "" if is_good is None else words[is_good],
        )
        points.append(point)
    return points


def of_largest_labels(
    points: Sequence[Point], most: int
) -> tuple[dict[str, list[Point]], list[str]]:
    """Return the points of the largest labels, and a note if some are left out."""
    by_label = grouped(points, lambda point: point.label)
    sizes = {label: sum(point.seen for point in own) for label, own in by_label.items()}
    shown, notes = largest_labels(sizes, most)
    return {label: by_label[label] for label in shown}, notes


def places_of(points: Sequence[Point]) -> int:
    """Return the number of decimal places for points that have one scale."""
    unit, ended = points[0].scale.unit, [point for point in points if point.high < math.inf]
    numbers = [x for point in points for x in (point.low, point.middle or 0)]
    numbers += (point.high for point in ended)
    # A ratio of 1.4 must not read as 1, however wide its interval is.
    least = 2 if unit.is_percent or points[0].scale.no_change == 1 else 0
    if all(x % 1 == 0 for x in numbers):
        return least
    return max(least, unit.places((point.low, point.high) for point in ended))


def upper_edge(points: Sequence[Point]) -> float | None:
    """Return where an axis must stop if a ratio has no upper end, or else None."""
    if all(point.high < math.inf for point in points):
        return None
    numbers = (x for point in points for x in (1, point.low, point.middle, point.high))
    return 1.2 * max(x for x in numbers if x and x < math.inf)
