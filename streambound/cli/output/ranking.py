"""`--sort`, `--top`, `--threshold` and `--verdict`, as the service has them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from streambound.errors import InputError, bad
from streambound.results.ranking import SORTS, VERDICTS, figure_of, verdict_of
from streambound.results.rows import Row

SELECTION_WARNING = (
    "Rows that are picked by their figures favour intervals that miss; "
    "add --simultaneous before you act on the pick."
)


@dataclass(frozen=True)
class Ranking:
    sort: str | None = None
    top: int | None = None
    threshold: float | None = None
    verdict: str | None = None
    verdicts: tuple[str, ...] = VERDICTS

    def __post_init__(self) -> None:
        if self.sort is not None and self.sort.removeprefix("-") not in SORTS:
            raise bad("sort", self.sort, f"one of {', '.join(SORTS)}, with - before it to reverse")
        if self.top is not None and self.top < 1:
            raise bad("top", self.top, "at least 1")
        if self.threshold is not None and not math.isfinite(self.threshold):
            raise bad("threshold", self.threshold, "a finite number")
        if self.verdict is not None and self.verdict not in self.verdicts:
            raise bad("verdict", self.verdict, f"one of {', '.join(self.verdicts)}")
        if self.verdict and self.threshold is None:
            raise InputError("--verdict needs a --threshold to compare with; give that too")

    @property
    def picks(self) -> bool:
        return bool(self.verdict or (self.top and self._by not in ("key", "seen", "n")))

    def of(self, rows: Iterable[Row]) -> Iterable[Row]:
        """`rows` come in key order."""
        if (threshold := self.threshold) is not None:
            rows = (
                row | {"verdict": row.get("verdict") or VERDICTS[verdict_of(row, threshold)]}
                for row in rows
            )
            rows = (row for row in rows if self.verdict in (None, row["verdict"]))
        if not (self.sort or self.top):
            return rows
        descending = (self.sort or "-").startswith("-")
        if self._by == "key":
            return list(rows)[:: -1 if descending else 1][: self.top]
        return sorted(rows, key=lambda row: figure_of(row, self._by), reverse=descending)[
            : self.top
        ]

    @property
    def _by(self) -> str:
        return (self.sort or "estimate").removeprefix("-")
