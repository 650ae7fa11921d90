"""Lays out rows as columns of text, for a terminal, a page or a notebook to show.

A column that would say nothing is left out, such as one method for all rows. The texts are not yet
escaped, as each place that shows them has its own way.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

from streambound.results.grouping import grouped
from streambound.results.labels import PERIODS, Labels, baseline_label
from streambound.results.rows import (
    ROLLED_UP_LABEL,
    WINDOW_COLUMNS,
    Row,
    key_part_label,
    window_mark,
)
from streambound.text.formatting import percentages
from streambound.text.normalize import time_zone
from streambound.text.units import PERCENT, Unit


class TextColumn(NamedTuple):
    """A title, and a text for each line of a table. Numbers are aligned to the right."""

    title: str
    cells: list[str]
    is_number: bool = False


def columns_of(rows: Sequence[Row], labels: Labels, *, in_full: bool = False) -> list[TextColumn]:
    """Return the table of any result that has rows. `in_full` keeps columns that say little.

    It has a line for each row, unless `is_cohort_table`.
    """
    if labels.compares:
        return _difference_columns(rows, labels, in_full=in_full)
    if is_cohort_table(rows, labels):
        return _cohort_columns(rows, labels)
    columns = label_columns(rows, labels) + _varying(rows, "method", in_full=in_full)
    if "verdict" in rows[0]:
        verdicts = [_judged(row["verdict"], labels.is_good(row), "good", "bad") for row in rows]
        columns.append(TextColumn("verdict", verdicts))
    if any(row.get("revision") for row in rows):
        columns.append(_counts("revision", rows, "revision"))
    if in_full or any(row["seen"] != row["n"] for row in rows):
        columns.append(_counts("seen", rows, "seen"))
    return [*columns, _counts("n", rows, "n"), *interval_columns(rows, labels)]


def is_cohort_table(rows: Sequence[Row], labels: Labels) -> bool:
    """Return whether the rows are of retention, and fit a line for each cohort."""
    is_plain = not (labels.compares or "stat" in rows[0] or "verdict" in rows[0])
    has_one_method = len({row["method"] for row in rows}) == 1
    return len(labels.ages) > 1 and "window_start" in rows[0] and is_plain and has_one_method


def label_columns(rows: Sequence[Row], labels: Labels) -> list[TextColumn]:
    """Return the columns that identify each row: its window, its key and its statistic."""
    columns = _window_columns(rows, labels) if "window_start" in rows[0] else []
    marks = [window_mark(row) for row in rows]
    if any(marks):
        columns.append(TextColumn("", marks))
    names = labels.key or dict.fromkeys(name for row in rows for name in row["key"])
    for depth, name in enumerate(names):
        columns.append(TextColumn(name, [_key_cell(row, name, depth) for row in rows]))
    return columns + _varying(rows, "within", in_full=True) + _varying(rows, "stat", in_full=True)


def interval_columns(rows: Sequence[Row], labels: Labels) -> list[TextColumn]:
    """Return the columns of the estimate and the two ends. The ends are rounded outward."""
    units = list(map(labels.unit_of, rows))
    places = places_by_unit(rows, labels)
    middle = estimate_column(rows[0])
    middles = [
        unit.number(row[middle], places[unit]) for row, unit in zip(rows, units, strict=True)
    ]
    ends = [u.ends(row["low"], row["high"], places[u]) for row, u in zip(rows, units, strict=True)]
    return [
        _in_units(middle, middles, units),
        TextColumn("low", [low for low, _ in ends], is_number=True),
        TextColumn("high", [high for _, high in ends], is_number=True),
    ]


def estimate_column(row: Row) -> str:
    """Return the name of the field that has a row's estimate."""
    return "estimate" if "estimate" in row else "mean"


def places_by_unit(rows: Sequence[Row], labels: Labels) -> dict[Unit, int]:
    """Return the decimal places that the rows of each unit need, for their values to be told apart.

    For a comparison, they are the places of the two values that are compared.
    """
    by_unit = grouped(rows, labels.unit_of)
    if labels.compares:
        return {unit: unit.places([(0, _finest(own, labels))]) for unit, own in by_unit.items()}
    return {
        unit: unit.places((row["low"], row["high"]) for row in own) for unit, own in by_unit.items()
    }


def answer_of(row: Row, labels: Labels) -> str:
    """Return a comparison's row in words, and whether that is better or worse."""
    return _judged(row["words"], labels.is_good(row), "better", "worse")


def time_formatter(written: set[str], timezone: str) -> Callable[[str], str]:
    """Return a function that formats each of the RFC 3339 times `written` in the time zone.

    All get the same format, which is the shortest that shows each of them to the millisecond.
    """
    local = {text: datetime.fromisoformat(text).astimezone(time_zone(timezone)) for text in written}
    clocks = {moment.time() for moment in local.values()}
    length = len("2024-01-31")
    for unit, suffix in (("hour", 6), ("minute", 6), ("second", 9), ("microsecond", 13)):
        if any(getattr(clock, unit) for clock in clocks):
            length = len("2024-01-31") + suffix
    texts = {text: moment.isoformat(" ", "milliseconds")[:length] for text, moment in local.items()}
    if len(set(texts.values())) < len(texts):
        # An hour occurs twice when summer time ends. The UTC offset tells the two apart.
        texts = {text: f"{texts[text]}{moment:%z}" for text, moment in local.items()}
    return texts.__getitem__


def _window_columns(rows: Sequence[Row], labels: Labels) -> list[TextColumn]:
    """Return one column for windows of the calendar, and a start and an end for other windows."""
    zone = labels.timezone
    text_of = time_formatter({row[name] for row in rows for name in WINDOW_COLUMNS}, zone)
    starts, ends = ([text_of(row[name]) for row in rows] for name in WINDOW_COLUMNS)
    period = PERIODS.get(labels.window or "")
    if not period:
        return [TextColumn(f"from ({zone})", starts), TextColumn("until", ends)]
    title = "week from" if period == "week" else period
    if period == "quarter":
        starts = [f"{start[:4]} Q{(int(start[5:7]) + 2) // 3}" for start in starts]
    elif period in ("month", "year"):
        starts = [start[: len("2024-01" if period == "month" else "2024")] for start in starts]
    return [TextColumn(title if zone == "UTC" else f"{title} ({zone})", starts)]


def _difference_columns(rows: Sequence[Row], labels: Labels, *, in_full: bool) -> list[TextColumn]:
    columns = label_columns(rows, labels)
    other = "before" if labels.compares == "previous" else "baseline"
    if other == "baseline":
        baselines = list(map(baseline_label, rows))
        if in_full or len(set(baselines)) > 1:
            columns.append(TextColumn("against", baselines))
    columns += _varying(rows, "method", in_full=in_full)
    columns.append(_counts("in both" if labels.paired else "n", rows, "n"))
    if not labels.paired:
        columns.append(_counts(f"{other} n", rows, "baseline_n"))
    units = list(map(labels.unit_of, rows))
    places = places_by_unit(rows, labels)
    ours, theirs = (
        [unit.number(row[name], places[unit]) for row, unit in zip(rows, units, strict=True)]
        for name in ("value", "baseline_value")
    )
    columns.append(_in_units("estimate" if "stat" in rows[0] else "mean", ours, units))
    columns.append(TextColumn(other, theirs, is_number=True))
    changes = [_percent_change(row, labels) for row in rows]
    if set(changes) != {"-"}:
        columns.append(TextColumn("change", changes, is_number=True))
    return [*columns, TextColumn("answer", [answer_of(row, labels) for row in rows])]


def _finest(rows: Sequence[Row], labels: Labels) -> float:
    """Return the least difference between compared values that these intervals can resolve."""
    values = (row[name] for name in ("value", "baseline_value") for row in rows)
    largest = max((abs(value) for value in values if value), default=1)
    narrowest = min(filter(None, map(_width, rows)), default=0)
    return float((narrowest * largest if labels.ratio else narrowest) or largest / 1000)


def _width(row: Row) -> float:
    """Return about how wide a comparison's interval is, even if one end is open or far away."""
    ends = [end for end in (row["low"], row["high"]) if end is not None]
    if row["estimate"] is None:
        return float(max(ends, default=0) - min(ends, default=0))
    margins = (abs(end - row["estimate"]) for end in ends)
    return 2.0 * float(min(filter(None, margins), default=0))


def _percent_change(row: Row, labels: Labels) -> str:
    """Return the change from the baseline as a percentage, or "-" where it has no meaning."""
    value, baseline = row["value"], row["baseline_value"]
    if value is None or baseline is None or baseline <= 0:
        return "-"
    if labels.compares == "previous" and row.get("partial"):
        return "-"
    # The midpoints of bins can be far from the values, and would make any change look small.
    if labels.has_midpoints and ":" not in row.get("stat", ""):
        return "-"
    return f"{(value - baseline) / baseline:+z,.1%}"


def _cohort_columns(rows: Sequence[Row], labels: Labels) -> list[TextColumn]:
    """Return a line for each cohort and a column for each age. An age with no row is blank.

    Where only a cohort's earliest starters have reached an age, the cell says how many they are.
    """
    cohorts: dict[object, dict[str, Row]] = {}
    for row in rows:
        place = row["window_start"], row.get("level"), *row["key"].values()
        cohorts.setdefault(place, {})[row["within"]] = row
    largest = [max(by_age.values(), key=lambda row: row["n"]) for by_age in cohorts.values()]
    lines = [{name: row[name] for name in row if name != "within"} for row in largest]
    places = Unit(PERCENT).places((row["low"], row["high"]) for row in rows) - 2

    def cell(row: Row | None, n: int) -> str:
        if row is None:
            return ""
        share, interval = percentages(row["mean"], row["low"], row["high"], places)
        return f"{share} ({interval})" + (f" of {row['n']:,}" if row["n"] < n else "")

    by_line = list(zip(cohorts.values(), lines, strict=True))
    by_age = [
        TextColumn(age, [cell(own.get(age), line["n"]) for own, line in by_line])
        for age in labels.ages
    ]
    return [*label_columns(lines, labels), _counts("n", lines, "n"), *by_age]


def _varying(rows: Sequence[Row], name: str, *, in_full: bool) -> list[TextColumn]:
    """Return the column of a text field, unless the rows lack it or it is the same in all."""
    cells = [row[name] for row in rows] if name in rows[0] else []
    return [TextColumn(name, cells)] if len(set(cells)) > (not in_full) else []


def _counts(title: str, rows: Sequence[Row], name: str) -> TextColumn:
    return TextColumn(title, [f"{row[name]:,}" for row in rows], is_number=True)


def _in_units(title: str, cells: list[str], units: list[Unit]) -> TextColumn:
    """Return a column of numbers whose title names their unit. A percentage has its own sign."""
    named = next((unit.name for unit in units if unit.suffix), None)
    return TextColumn(f"{title} ({named})" if named else title, cells, is_number=True)


def _judged(text: str, is_good: bool | None, good: str, bad: str) -> str:
    return text if is_good is None else f"{text} ({good if is_good else bad})"


def _key_cell(row: Row, name: str, depth: int) -> str:
    """Return the row's text in the key column `name`, which has `depth` key columns before it."""
    if name not in row["key"] or row.get("level", depth + 1) <= depth:
        return ROLLED_UP_LABEL
    return key_part_label(row["key"][name])
