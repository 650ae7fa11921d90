"""For notebooks: `summarize` turns a data frame into intervals, and `plot` draws them."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import narwhals
import pyarrow as pa
import pyarrow.compute as pc

from streambound.arrow_columns import Column, as_text, factorize
from streambound.errors import InputError, StreamboundWarning, as_fields, show
from streambound.metric import Metric
from streambound.monitor import Engine, capped_note, declaration_warnings, left_out, named_columns
from streambound.plots.results import Point, plot_points
from streambound.results.rows import COLUMNS, SETTING_COLUMNS, WINDOW_COLUMNS, key_order
from streambound.text.normalize import matches


def summarize(frame: Any, *, period: tuple[Any, Any] | None = None, **fields: Any) -> Any:
    """An interval for each key of a data frame.

    Parameters
    ----------
    frame
        A pandas, polars or Arrow table, or a lazy polars frame.
    period
        The start and end of the time that the frame covers, as in `Monitor.finish`.
    **fields
        Any fields of a `Metric`. Everything is counted, unless `size` is given.

    Returns
    -------
    The same kind of frame, sorted by key and then by window. It has a column for each key, then
    `seen`, `n`, `mean`, `low` and `high`, and those of windows, `rollup` and `stat` where they are
    used. The guarantee in words is in pandas' ``attrs``, or in the Arrow schema's metadata.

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
    given = narwhals.from_native(frame, pass_through=True)
    is_frame = isinstance(given, narwhals.DataFrame | narwhals.LazyFrame)
    names = [n for n in given.collect_schema().names() if isinstance(n, str)] if is_frame else []
    key = fields.get("key")
    if isinstance(key, str) and is_frame and not matches(key, names):
        fields["key"] = [part.strip() for part in key.split(",")]
    metric = Metric(**{"size": "exact", **fields})
    engine = Engine(metric, live=False)
    lazy = isinstance(given, narwhals.LazyFrame)
    if lazy:
        frame = _collect(given, names, metric)
    digest = engine.prepare(frame)
    engine.add(digest)
    if period is not None:
        engine.declare_period(period)
    engine.finish()
    notes = [*declaration_warnings(metric), *digest.notes, *engine.read_warnings(finite=True)]
    if engine.policy.noisy:
        notes.append("Each call on the same data spends epsilon again.")
    if metric.range and (capped := engine.tally()["capped"]):
        notes.append(capped_note(metric, capped))
    reading = engine.read()
    table = _with_key_columns(reading.table(), frame, metric)
    for note in [*notes, *left_out(engine.total_tally()), *reading.notes]:
        warnings.warn(as_fields(note), StreamboundWarning, stacklevel=2)
    sentence = reading.sentence()
    if not is_frame or (isinstance(frame, pa.Table) and not lazy):
        return table.replace_schema_metadata({"guarantee": sentence})
    result = narwhals.from_arrow(table, backend=narwhals.get_native_namespace(frame))
    native = (result.lazy() if lazy else result).to_native()
    if hasattr(native, "attrs"):
        native.attrs["guarantee"] = sentence
    return native


def plot(result: Any, *, title: str = "") -> Any:
    """Draw intervals: a bar for each key, or with windows a band over time in a panel for each.

    Parameters
    ----------
    result
        What `summarize` or `Monitor.table` returned, or some of its rows.
    title
        A line above the picture.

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
    >>> len(plot(result).axes)
    1
    """
    frame = narwhals.from_native(result, pass_through=True)
    frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    if not isinstance(frame, narwhals.DataFrame) or not {"low", "high", "mean"} <= {*frame.columns}:
        raise InputError(f"expected the result of summarize or of table, not {show(result)}")
    table = frame.to_arrow()
    names = [name for name in frame.columns if name not in COLUMNS]
    caption = (table.schema.metadata or {}).get(b"guarantee", b"").decode()
    caption = getattr(result, "attrs", {}).get("guarantee", caption)
    points = [Point.of(row, _key_parts(row, names)) for row in table.to_pylist()]
    return plot_points(points, title=title, caption=caption)


def _collect(frame: Any, names: list[str], metric: Metric) -> Any:
    """Load the columns that the metric reads from a lazy frame, whose columns are `names`."""
    # A name with a dot may be a field of a struct column.
    wanted = [part for name in metric.columns for part in (name, name.split(".")[0])]
    needed = sorted({at for name in wanted for at in matches(name, names)})
    if needed:
        frame = frame.select(names[at] for at in needed)
    return frame.collect().to_native()


def _key_parts(row: dict[str, Any], names: Sequence[str]) -> list[Any]:
    """Return the parts of a row's key, which is in one struct column or in a column per part."""
    cells = (row[name] for name in names)
    return [part for c in cells for part in (c.values() if isinstance(c, dict) else [c])]


def _with_key_columns(table: pa.Table, frame: Any, metric: Metric) -> pa.Table:
    """Reshape a monitor's table for `summarize`.

    The result is sorted by key, has a column for each part of the key, gives times in the metric's
    time zone, and has no columns of settings.
    """
    keys = table["key"].combine_chunks()
    levels = {"level": table["level"].to_numpy()} if metric.rollup else {}
    # Sorting is stable, so each key's windows and statistics stay in order.
    table = table.take(key_order(keys, levels)) if metric.key and len(table) else table
    result_names = [name for name in table.column_names[1:] if name not in SETTING_COLUMNS]
    originals: dict[str, Column] = {}
    with suppress(InputError, TypeError):
        originals = named_columns(frame, metric.key)
    columns = {
        f"key.{name}" if name in COLUMNS else name: _with_original_type(texts, originals.get(name))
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
