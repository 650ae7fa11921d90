"""Shows the rows of `streambound diff`: as a table, as CSV or JSON Lines, and as a chart."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from streambound.cli.flags import Format
from streambound.cli.output.printer import Printer, print_lines
from streambound.cli.output.table import align_columns, label_columns, number_text
from streambound.cli.output.terminal import escape_controls, note
from streambound.metric import Metric
from streambound.monitor.diff import Baseline, compares_exact_values, for_programs
from streambound.results.columnar import ColumnarRows, EncodedColumn, rows_of
from streambound.results.rows import Row, key_label
from streambound.text.formatting import places_for


def print_differences(
    tables: Sequence[ColumnarRows],
    sentence: str,
    style: Format,
    metric: Metric,
    comparison: Baseline,
) -> None:
    """Print the rows and `sentence`, their guarantee. For CSV and JSON, that is a note."""
    if style is Format.table:
        print_lines(_table_lines(tables, metric, comparison), [sentence])
        return
    tables = [ColumnarRows(for_programs(table)) for table in tables]
    if style is Format.csv:
        tables = [_flatten(table, metric) for table in tables]
    Printer(style).write(tables)
    note(sentence)


def _flatten(table: ColumnarRows, metric: Metric) -> ColumnarRows:
    """Make each baseline one text, and give a rollup its full keys and `level`."""
    baselines, codes = table["baseline"]
    table = ColumnarRows(table, baseline=EncodedColumn(list(map(key_label, baselines)), codes))
    return table.with_level(metric.key) if metric.rollup else table


def _table_lines(tables: Sequence[ColumnarRows], metric: Metric, comparison: Baseline) -> list[str]:
    rows = list(rows_of(tables))
    if not rows:
        return ["No row matches."]
    flat_rows = list(rows_of(_flatten(t, metric) for t in tables)) if metric.rollup else rows
    columns = label_columns(flat_rows, metric.timezone)
    if not comparison.previous:
        columns.append(("against", [escape_controls(_baseline_label(row)) for row in rows]))
    if len({row["method"] for row in rows}) > 1:
        columns.append(("method", [row["method"] for row in rows]))
    left_aligned = len(columns)
    own_title = "estimate" if "stat" in rows[0] else "mean"
    other_title = "before" if comparison.previous else "baseline"
    places = _decimal_places(rows, comparison)
    columns.append(("in both" if comparison.paired else "n", [f"{row['n']:,}" for row in rows]))
    if not comparison.paired:
        columns.append((f"{other_title} n", [f"{row['baseline_n']:,}" for row in rows]))
    columns += [
        (own_title, [number_text(row["value"], places) for row in rows]),
        (other_title, [number_text(row["baseline_value"], places) for row in rows]),
    ]
    # The midpoints of bins can be far from the values, and would make any change look small.
    has_midpoints = metric.bins and not compares_exact_values(metric, comparison)
    changes = [
        "-"
        if has_midpoints and ":" not in row.get("stat", "")
        else _percent_change(row, comparison)
        for row in rows
    ]
    if not has_midpoints or set(changes) != {"-"}:
        columns.append(("change", changes))
    lines = align_columns(columns, left_aligned)
    answers = ["answer", *(escape_controls(row["words"]) for row in rows)]
    return [f"{line}  {answer}" for line, answer in zip(lines, answers, strict=True)]


def _decimal_places(rows: Sequence[Row], comparison: Baseline) -> int:
    """Return enough decimal places for the compared values to resolve the narrowest interval."""
    values = (row[name] for name in ("value", "baseline_value") for row in rows)
    largest = max((abs(value) for value in values if value), default=1)
    widths = (row["high"] - row["low"] for row in rows if row["high"] is not None)
    narrowest = min(filter(None, widths), default=0)
    if comparison.ratio:
        narrowest *= largest
    return places_for(0, narrowest or largest / 1000) or 0


def _baseline_label(row: Row) -> str:
    """Return the baseline as text, without the parts that it shares with the row's own key."""
    key = row["key"]
    differing = {
        name: part for name, part in row["baseline"].items() if name not in key or key[name] != part
    }
    return key_label(differing or row["baseline"])


def _percent_change(row: Row, comparison: Baseline) -> str:
    """Return the change from the baseline as a percentage, or "-" where it has no meaning."""
    value, baseline = row["value"], row["baseline_value"]
    if value is None or baseline is None or baseline <= 0:
        return "-"
    if comparison.previous and row.get("partial"):
        return "-"
    return f"{(value - baseline) / baseline:+z,.1%}"


def draw_differences(
    rows: Sequence[Row], sentence: str, metric: Metric, comparison: Baseline, path: Path
) -> None:
    """Save a chart of the differences or ratios, with a line at the value that means no change."""
    from streambound.cli.output import chart

    baselines = {_baseline_label(row) for row in rows}
    if comparison.previous:
        other = "the window before"
    elif len(baselines) == 1:
        other = baselines.pop()
    else:
        other = "the baseline"
    reference = (
        (f"ratio to {other}", 1.0) if comparison.ratio else (f"difference from {other}", 0.0)
    )
    chart.draw(map(for_programs, rows), [sentence], metric, path, reference)
