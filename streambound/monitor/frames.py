"""The named columns of a batch of events, whatever holds them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from streambound.columns import Column, as_column
from streambound.errors import InputError, show

_ABSENT = object()


def named_columns(events: Any, names: Sequence[str]) -> dict[str, Column]:
    """Take a data frame, a dict of columns, a list of dicts, or one event as a dict."""
    if isinstance(events, Mapping):
        if all(not _is_column(_field(events, name)) for name in names):
            return _from_records([events], names)
        return _from_columns(list(events), events.__getitem__, names)
    if isinstance(events, pa.Table | pa.RecordBatch):
        return _from_columns(events.schema.names, events.column, names)
    if hasattr(events, "columns"):
        import narwhals

        frame = narwhals.from_native(events, eager_only=True, pass_through=True)
        if isinstance(frame, narwhals.DataFrame):
            return _from_columns(frame.columns, lambda n: frame.get_column(n).to_native(), names)
    elif _is_column(events):
        return _from_records(list(events), names)
    raise InputError(
        "events must be a data frame in memory, a dict of columns, a list of dicts or one dict, "
        f"not {show(events)}"
    )


def _is_column(data: object) -> bool:
    return isinstance(data, Iterable) and not isinstance(data, str | bytes | Mapping)


def _from_columns(
    present: list[str], column_of: Callable[[str], Any], names: Sequence[str]
) -> dict[str, Column]:
    columns = {}
    for name in names:
        outer, *path = (name,) if name in present else name.split(".")
        if present.count(outer) != 1:
            raise _no_such_field(name, present)
        columns[name] = _nested(as_column(column_of(outer), show(name)), path, name)
    if len({len(column) for column in columns.values()}) > 1:
        lengths = {name: len(column) for name, column in columns.items()}
        raise InputError(f"the columns must be of one length, not {show(lengths, 200)}")
    return columns


def _nested(column: Column, path: list[str], name: str) -> Column:
    if not path:
        return column
    if isinstance(column, list):
        return _from_records(column, [".".join(path)]).popitem()[1]
    try:
        return pc.struct_field(column, path)
    except pa.ArrowException:
        raise InputError(f"no field {show(name)} in a column of {column.type}") from None


def _from_records(records: list[Any], names: Sequence[str]) -> dict[str, Column]:
    for record in records:
        if not isinstance(record, Mapping):
            raise InputError(f"an event must be a dict, not {show(record)}")
    columns: dict[str, Column] = {}
    for name in names:
        found = [_field(record, name) for record in records]
        if found and all(value is _ABSENT for value in found):
            raise _no_such_field(name, list(records[0]))
        columns[name] = [None if value is _ABSENT else value for value in found]
    return columns


def _field(record: Any, name: str) -> Any:
    if name in record:
        return record[name]
    outer, _, rest = name.partition(".")
    inner = record.get(outer)
    return _field(inner, rest) if rest and isinstance(inner, Mapping) else _ABSENT


def _no_such_field(name: str, present: list[str]) -> InputError:
    return InputError(f"expected one field named {show(name)}, among {show(present, 400)}")
