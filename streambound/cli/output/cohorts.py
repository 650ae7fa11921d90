"""Lays out retention as people know it: a line for each cohort, and a column for each age."""

from __future__ import annotations

from collections.abc import Sequence

from streambound.cli.output.table import align_columns, decimal_places, label_columns
from streambound.cli.output.terminal import escape_controls
from streambound.results.rows import Row
from streambound.text.formatting import percentages


def cohort_lines(rows: Sequence[Row], timezone: str, *, ages: Sequence[str]) -> list[str]:
    """Return the lines of the table, beginning with the header. An age with no row is blank.

    Where only a cohort's earliest starters have reached an age, the cell says how many they are.
    """
    cohorts: dict[object, dict[str, Row]] = {}
    for row in rows:
        place = row["window_start"], row.get("level"), *row["key"].values()
        cohorts.setdefault(place, {})[row["within"]] = row
    largest = [max(by_age.values(), key=lambda row: row["n"]) for by_age in cohorts.values()]
    labels = label_columns(
        [{k: v for k, v in row.items() if k != "within"} for row in largest], timezone
    )
    places = max(decimal_places(rows) - 2, 0)

    def cell(row: Row | None, n: int) -> str:
        if row is None:
            return ""
        share, interval = percentages(row["mean"], row["low"], row["high"], places)
        return f"{share} ({interval})" + (f" of {row['n']:,}" if row["n"] < n else "")

    sizes = [row["n"] for row in largest]
    columns = [*labels, ("n", [f"{n:,}" for n in sizes])]
    by_age = [
        (
            escape_controls(age),
            [cell(own.get(age), n) for own, n in zip(cohorts.values(), sizes, strict=True)],
        )
        for age in ages
    ]
    halves = align_columns(columns, len(labels)), align_columns(by_age, len(ages))
    return [f"{left}  {right}".rstrip() for left, right in zip(*halves, strict=True)]
