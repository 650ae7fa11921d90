"""A comparison as a table, as rows for programs, and as a picture."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from streambound.cli.flags import Format
from streambound.cli.output.printer import Printer, print_lines
from streambound.cli.output.table import align_columns, label_columns, number_text
from streambound.cli.output.terminal import escape_controls, note
from streambound.metric import Metric
from streambound.monitor.diff import Baseline, plain
from streambound.results.rows import Row, key_label
from streambound.text.formatting import places_for


def print_differences(
    rows: Sequence[Row], sentence: str, style: Format, metric: Metric, comparison: Baseline
) -> None:
    if style is Format.table:
        print_lines(_lines(rows, metric, comparison) if rows else ["No row matches."], [sentence])
        return
    records = map(plain, rows)
    Printer(style).write(
        records if style is Format.jsonl else (_flat(row, metric) for row in records), []
    )
    note(sentence)


def _flat(row: Row, metric: Metric) -> Row:
    level = {"level": len(row["key"])} if metric.rollup else {}
    blank = dict.fromkeys(metric.key)
    return {"key": blank | row.pop("key"), **level, **row, "baseline": key_label(row["baseline"])}


def _lines(rows: Sequence[Row], metric: Metric, comparison: Baseline) -> list[str]:
    columns = label_columns([row | _flat(dict(row), metric) for row in rows], metric.timezone)
    if not comparison.previous:
        columns.append(("against", [escape_controls(_differing(row)) for row in rows]))
    if len({row["method"] for row in rows}) > 1:
        columns.append(("method", [row["method"] for row in rows]))
    left, other = len(columns), "before" if comparison.previous else "baseline"
    values = [[row[name] for row in rows] for name in ("value", "baseline_value")]
    largest = max((abs(value) for side in values for value in side if value), default=1)
    widths = (row["high"] - row["low"] for row in rows if row["high"] is not None)
    narrowest = min(filter(None, widths), default=0) * (largest if comparison.ratio else 1)
    places = places_for(0, narrowest or largest / 1000) or 0
    columns += [
        ("n", [f"{row['n']:,}" for row in rows]),
        (f"{other} n", [f"{row['baseline_n']:,}" for row in rows]),
        ("estimate" if "stat" in rows[0] else "mean", [number_text(v, places) for v in values[0]]),
        (other, [number_text(value, places) for value in values[1]]),
        ("change", [_change(row, comparison) for row in rows]),
    ]
    answers = ["answer", *(escape_controls(row["words"]) for row in rows)]
    return [
        f"{line}  {text}" for line, text in zip(align_columns(columns, left), answers, strict=True)
    ]


def _differing(row: Row) -> str:
    """The baseline, less the parts that it shares with the key."""
    own = {
        name: part for name, part in row["baseline"].items() if row["key"].get(name, ...) != part
    }
    return key_label(own or row["baseline"])


def _change(row: Row, comparison: Baseline) -> str:
    ours, theirs = row["value"], row["baseline_value"]
    if (
        ours is None
        or theirs is None
        or theirs <= 0
        or (comparison.previous and row.get("partial"))
    ):
        return "-"
    return f"{(ours - theirs) / theirs:+z,.1%}"


def draw(
    rows: Sequence[Row], sentence: str, metric: Metric, comparison: Baseline, path: Path
) -> None:
    from streambound.cli.output import chart

    others = {_differing(row) for row in rows}
    other = (
        "the window before"
        if comparison.previous
        else others.pop()
        if len(others) == 1
        else "the baseline"
    )
    axis = f"{'ratio to' if comparison.ratio else 'difference from'} {other}"
    chart.draw(map(plain, rows), [sentence], metric, path, (axis, float(comparison.ratio)))
