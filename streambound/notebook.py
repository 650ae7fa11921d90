"""For notebooks: `summarize` and `diff` turn a data frame into intervals, and `plot` draws."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

import narwhals
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambound.arrow_columns import Column, as_text, factorize
from streambound.conditions import parse_condition
from streambound.errors import InputError, StreamboundWarning, as_fields
from streambound.metric import Metric
from streambound.metric.labels import labels_of
from streambound.metric.start_checks import FIRST, needs_whole_input
from streambound.monitor import Engine, capped_note, declaration_warnings, left_out, named_columns
from streambound.monitor.diff import (
    NOT_GIVEN,
    Baseline,
    Differences,
    comparison_labels,
    differences,
    for_programs,
)
from streambound.plots.results import plot_rows
from streambound.plots.sources import read_result, rows_of_table
from streambound.query import Options
from streambound.results.description import Description, describe
from streambound.results.frames import described
from streambound.results.html import html_result
from streambound.results.rows import (
    COLUMNS,
    SETTING_COLUMNS,
    WINDOW_COLUMNS,
    Places,
    Row,
    key_label,
    key_order,
)
from streambound.subscribers import (
    OTHER_NAMES,
    Answers,
    Compared,
    FrameTable,
    Inputs,
    Plan,
    answers_for,
    check_comparison,
    stage_for,
    with_starts,
)
from streambound.text.normalize import matches

# As many as pandas shows.
_ROWS_SHOWN = 60


def summarize(
    frame: Any,
    *,
    period: tuple[Any, Any] | None = None,
    assignments: Any = None,
    assigned_unit: str | None = None,
    assigned_at: str | None = None,
    as_of: Any = None,
    **fields: Any,
) -> Any:
    """An interval for each key of a data frame.

    Parameters
    ----------
    frame
        A pandas, polars or Arrow table, or a lazy polars frame.
    period
        The start and end of the time that the frame covers, as in `Monitor.finish`.
    assignments
        A frame of who takes part, under which key, and from when. Nobody else counts.
    assigned_unit, assigned_at
        Its id and time columns, where they are not named as in `frame`.
    as_of
        With starts or subscriptions: the input holds all that happened before this moment.
    **fields
        Any fields of a `Metric`. Everything is counted, unless `size` is given.

    Returns
    -------
    The same kind of frame, sorted by key and then by window. It has a column for each key, then
    `seen`, `n`, `mean`, `low` and `high`, and those of windows, `rollup` and `stat` where they are
    used. The guarantee in words is in pandas' ``attrs``, or in the Arrow schema's metadata.
    A notebook shows it under the rows.

    Raises
    ------
    InputError
        If the declaration cannot work, or an event is not allowed.

    Examples
    --------
    >>> import pyarrow as pa
    >>> ratings = pa.table({"plan": ["pro", "free"] * 50, "stars": [5, 3] * 50})
    >>> result = summarize(ratings, key="plan", value="stars", values="1..5")
    >>> result.column_names, result["plan"].to_pylist()
    (['plan', 'seen', 'n', 'mean', 'low', 'high'], ['free', 'pro'])
    """
    inputs = Inputs(assignments is not None, assigned_unit, assigned_at, as_of)
    run = _Run(frame, assignments, inputs, period, fields)
    if run.needs_stage:
        answers = run.answers(Plan(run.metric, inputs, compares=False))
        table, statement = answers.table({}), answers.statement({})
        sentence = as_fields(statement.full)
        notes = answers.warnings
    else:
        engine, notes = run.engine()
        reading = engine.read()
        table, statement = reading.table(), reading.statement()
        sentence = statement.full
        notes += reading.notes
    table = table.take(_row_order(table, run.metric))
    rows = rows_of_table(table[:_ROWS_SHOWN], ["key"])
    description = describe(rows, labels_of(run.metric), statement, as_fields)
    return run.result(table, SETTING_COLUMNS, rows, description, sentence, notes)


def diff(
    frame: Any,
    baseline: Any = NOT_GIVEN,
    *,
    previous: bool = False,
    paired: bool = False,
    ratio: bool = False,
    split: float | str | None = None,
    threshold: float | None = None,
    assignments: Any = None,
    assigned_unit: str | None = None,
    assigned_at: str | None = None,
    as_of: Any = None,
    period: tuple[Any, Any] | None = None,
    **fields: Any,
) -> Any:
    """Whether each key of a data frame is higher than a baseline, and by how much.

    Parameters
    ----------
    frame, assignments, assigned_unit, assigned_at, as_of, period
        As in `summarize`.
    baseline, previous, paired, ratio, split
        As in `Monitor.diff`.
    threshold
        The margin that a verdict is judged against, in place of no change.
    **fields
        Any fields of a `Metric`. Everything is counted and the method is ``"gaffke"``, unless
        `size` or `method` is given.

    Returns
    -------
    The same kind of frame. It has a column for each key, then `baseline` as text, `n`,
    `baseline_n`, `estimate`, `low`, `high`, `verdict`, `method` and `delta`, and the other fields
    of a comparison's row where they are used. The guarantee is kept as in `summarize`.

    Raises
    ------
    InputError
        As in `summarize`, or if the baseline has no events.

    Examples
    --------
    >>> import pyarrow as pa
    >>> orders = pa.table({"arm": ["new", "old"] * 90, "revenue": [19.5, 0, 7, 4.2, 0, 0] * 30})
    >>> result = diff(orders, baseline="old", key="arm", value="revenue", range="0..50")
    >>> result.select(["arm", "baseline", "verdict"]).to_pylist()
    [{'arm': 'new', 'baseline': 'old', 'verdict': 'higher'}]
    """
    inputs = Inputs(assignments is not None, assigned_unit, assigned_at, as_of)
    run = _Run(frame, assignments, inputs, period, fields)
    metric = run.metric
    options: Options = {"method": fields.get("method")}
    compared = partial(Baseline.of, metric, baseline, previous=previous, ratio=ratio, split=split)
    found: Compared | Differences
    if run.needs_stage:
        plan = Plan(metric, inputs, compares=True, paired=paired)
        against = compared(paired=paired and not plan.has_starts)
        check_comparison(plan, against, options)
        answers = run.answers(plan)
        found, notes = answers.compare(against, options, threshold), answers.warnings
    else:
        against = compared(paired=paired)
        engine, notes = run.engine()
        found = differences(engine, against, options, threshold=threshold)
    table = _table_of_differences(list(map(for_programs, found.rows)), metric)
    order = _row_order(table, metric)
    rows = [found.rows[at] for at in order[:_ROWS_SHOWN]]
    labels = comparison_labels(metric, against)
    description = describe(found.rows, labels, found.statement, as_fields)
    sentence, notes = as_fields(found.guarantee), [*notes, *found.notes]
    return run.result(table.take(order), (), rows, description, sentence, notes)


class _Run:
    """One call on a data frame: its metric, its counting, and the kind of frame that it returns."""

    def __init__(
        self, frame: Any, assignments: Any, inputs: Inputs, period: Any, fields: dict[str, Any]
    ) -> None:
        self._is_lazy = isinstance(
            narwhals.from_native(frame, pass_through=True), narwhals.LazyFrame
        )
        self._period = period
        key, names = fields.get("key"), _column_names(frame if assignments is None else assignments)
        if isinstance(key, str) and names is not None and not matches(key, names):
            fields = fields | {"key": [part.strip() for part in key.split(",")]}
        fields = with_starts(fields, has_assignments=inputs.has_assignments)
        self.metric = metric = Metric(**{"size": "exact", **fields})
        self.needs_stage = needs_whole_input(metric)
        inputs.check(needs_whole_input=self.needs_stage)
        if self.needs_stage and period is not None:
            raise InputError(
                "period: with subscribers' own starts or subscriptions, say where the input ends "
                "with as_of"
            )
        wanted = [*metric.columns, metric.covariate, inputs.assigned_unit, inputs.assigned_at]
        wanted += (parse_condition(text).column for text in metric.starts or () if text != FIRST)
        self._frame, self._assignments = (
            _collected(each, list(filter(None, wanted))) for each in (frame, assignments)
        )

    def engine(self) -> tuple[Engine, list[str]]:
        """Count the frame's events, and return the engine with what the caller should be told."""
        metric = self.metric
        engine = Engine(metric, live=False)
        digest = engine.prepare(self._frame)
        engine.add(digest)
        if self._period is not None:
            engine.declare_period(self._period)
        engine.finish()
        notes = [*declaration_warnings(metric), *digest.notes, *engine.read_warnings(finite=True)]
        if engine.policy.noisy:
            notes.append("Each call on the same data spends epsilon again.")
        if metric.range and (capped := engine.tally()["capped"]):
            notes.append(capped_note(metric, capped))
        return engine, notes + [each.full for each in left_out(engine.total_tally())]

    def answers(self, plan: Plan) -> Answers:
        assignments = None
        if self._assignments is not None:
            assignments = FrameTable(self._assignments, "the assignments", OTHER_NAMES)
        stage = stage_for(plan, FrameTable(self._frame, "the events"), assignments)
        return answers_for(plan, stage.outcome())

    def result(
        self,
        table: pa.Table,
        omitted: Collection[str],
        first_rows: list[Row],
        description: Description,
        sentence: str,
        notes: list[str],
    ) -> Any:
        """Give the warnings, and return the table as the caller's kind of frame."""
        for note in notes:
            warnings.warn(as_fields(note), StreamboundWarning, stacklevel=3)
        frame = self._frame
        keyed = frame if self._assignments is None else self._assignments
        table = _with_key_columns(table, keyed, self.metric, omitted)
        page = partial(html_result, first_rows, len(table), description, sentence)
        if _column_names(frame) is None or (isinstance(frame, pa.Table) and not self._is_lazy):
            return described(table, description, sentence, page)
        result = narwhals.from_arrow(table, backend=narwhals.get_native_namespace(frame))
        native = (result.lazy() if self._is_lazy else result).to_native()
        return described(native, description, sentence, page)


def plot(result: Any, *, title: str = "") -> Any:
    """Draw intervals: a bar for each key, or with windows a band over time in a panel for each.

    Several spans of `within` give a curve by age for each key, or with cohorts a table of them.
    The title, the unit and the guarantee come with the result. A result that does not carry them,
    such as `Monitor.table` or a polars frame made from a result, is drawn without them.

    Parameters
    ----------
    result
        What `summarize`, `diff`, `Monitor.diff` or `Monitor.table` returned, or some of its rows.
    title
        A line above the picture, in place of the result's own.

    Returns
    -------
    A matplotlib ``Figure``. It needs the ``plot`` extra.

    Raises
    ------
    InputError
        If this is not such a result, or has no rows.

    Examples
    --------
    >>> result = summarize({"stars": [4, 5, 5]}, value="stars", values="1..5")
    >>> plot(result).get_suptitle()
    'Mean stars'
    """
    return plot_rows(*read_result(result), title)


def _column_names(frame: Any) -> list[str] | None:
    """Return the names of a data frame's columns, or None if it is no data frame."""
    given = narwhals.from_native(frame, pass_through=True)
    if not isinstance(given, narwhals.DataFrame | narwhals.LazyFrame):
        return None
    return [name for name in given.collect_schema().names() if isinstance(name, str)]


def _collected(frame: Any, wanted: list[str]) -> Any:
    """Load the wanted columns of a lazy frame. Any other frame is returned as it is."""
    lazy = narwhals.from_native(frame, pass_through=True)
    if not isinstance(lazy, narwhals.LazyFrame):
        return frame
    names = _column_names(frame) or []
    # A name with a dot may be a field of a struct column.
    parts = [part for name in wanted for part in (name, name.split(".")[0])]
    if needed := sorted({at for name in parts for at in matches(name, names)}):
        lazy = lazy.select(names[at] for at in needed)
    return lazy.collect().to_native()


def _table_of_differences(rows: list[Row], metric: Metric) -> pa.Table:
    """Return a comparison's rows in the form of a monitor's table, with each baseline as text."""
    kinds = {"baseline": pa.string(), "n": pa.int64(), "baseline_n": pa.int64()}
    kinds |= dict.fromkeys(("estimate", "low", "high"), pa.float64())
    kinds |= {"verdict": pa.string(), "method": pa.string(), "delta": pa.float64()}
    columns = {
        "key": pa.array(
            [row["key"] for row in rows], pa.struct(dict.fromkeys(metric.key, pa.string()))
        )
    }
    if metric.rollup:
        columns["level"] = pa.array([len(row["key"]) for row in rows], pa.int64())
    names = list(rows[0])[1:] if rows else list(kinds)
    for name in names:
        values = [row[name] for row in rows]
        if name == "baseline":
            values = list(map(key_label, values))
        elif name in WINDOW_COLUMNS:
            values = list(map(datetime.fromisoformat, values))
        columns[name] = pa.array(values, kinds.get(name))
    return pa.table(columns)


def _row_order(table: pa.Table, metric: Metric) -> Places:
    """Return the order of rows by key. Each key's windows and statistics stay in their order."""
    if not (metric.key and len(table)):
        return np.arange(len(table))
    levels = {"level": table["level"].to_numpy()} if metric.rollup else {}
    return key_order(table["key"].combine_chunks(), levels)


def _with_key_columns(
    table: pa.Table, frame: Any, metric: Metric, omitted: Collection[str]
) -> pa.Table:
    """Reshape a monitor's table for a notebook.

    The result has a column for each part of the key, gives times in the metric's time zone, and
    lacks the `omitted` columns.
    """
    result_names = [name for name in table.column_names[1:] if name not in omitted]
    originals: dict[str, Column] = {}
    with suppress(InputError, TypeError):
        originals = named_columns(frame, metric.key)
    columns = {
        f"key.{name}"
        if name in (*COLUMNS.keys() - {"within"}, *result_names)
        else name: _with_original_type(texts, originals.get(name))
        for name, texts in zip(metric.key, table["key"].combine_chunks().flatten(), strict=True)
    }
    local = pa.timestamp("us", metric.timezone)
    return pa.table(
        columns
        | {n: table[n].cast(local) if n in WINDOW_COLUMNS else table[n] for n in result_names}
    )


def _with_original_type(texts: pa.Array, original: Column | None) -> pa.Array:
    """Give a key column of numbers or dates its type back, so the result joins to the frame."""
    if original is None or isinstance(original, list):
        return texts
    distinct = factorize(original).distinct
    if isinstance(distinct, list) or distinct.type in (pa.string(), pa.large_string()):
        return texts
    return distinct.take(pc.index_in(texts, as_text(distinct).cast(texts.type), skip_nulls=True))
