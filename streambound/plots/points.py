"""One row of a result, as every chart takes it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from streambound.results.rows import label_of_parts, window_mark


class Point(NamedTuple):
    """One row of a result, as a chart needs it.

    Points with the same `label` (the key) are drawn together, and each `series` (the method) has
    its own colour. `middle` is the estimate, and `mark` is the row's `window_mark`.
    """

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
    within: str = ""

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
            row.get("within", ""),
        )
