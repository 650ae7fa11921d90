"""Finding named columns in a batch of events, which may be a data frame, a dict or a list."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from streambound.arrow_columns import Column, as_column, as_list
from streambound.errors import InputError, show
from streambound.text.normalize import field, holder, inside, matches

# The columns that a batch lacks, each with the error to raise if it turns out to be needed.
Absent = dict[str, InputError]


def named_columns(
    events: Any, names: Sequence[str], *, isolated: bool = False
) -> dict[str, Column]:
    """Return the named columns of a data frame, a dict of columns, a list of dicts, or one dict.

    A dotted name reaches into nested fields. With `isolated`, the fields of one event do not affect
    how those of another are found.
    """
    if isinstance(events, Mapping):
        if not any(_names_a_column(events, name) for name in names):
            return _from_records([events], names, isolated)
        return _from_columns(list(events), events.__getitem__, names, isolated)
    if isinstance(events, pa.Table | pa.RecordBatch):
        return _from_columns(events.schema.names, events.column, names, isolated)
    if hasattr(events, "columns"):
        import narwhals

        frame = narwhals.from_native(events, eager_only=True, pass_through=True)
        if isinstance(frame, narwhals.DataFrame):
            return _from_columns(
                frame.columns, lambda n: frame.get_column(n).to_native(), names, isolated
            )
    elif _is_column(events):
        return _from_records(list(events), names, isolated)
    raise InputError(
        "events must be a data frame in memory, a dict of columns, a list of dicts or one dict, "
        f"not {show(events)}"
    )


def sparse_columns(
    events: Any, names: Sequence[str], *, isolated: bool = False
) -> tuple[dict[str, Column], Absent]:
    """Return the named columns as `named_columns` does, but with nulls for absent ones.

    Also return which were absent. If all of them are, raise `InputError`.
    """
    if not isinstance(events, Mapping | Sized) and not hasattr(events, "columns"):
        events = list(events) if _is_column(events) else events
    with suppress(InputError):
        return named_columns(events, names, isolated=isolated), {}
    columns: dict[str, Column] = {}
    absent: Absent = {}
    for name in names:
        try:
            columns |= named_columns(events, [name], isolated=isolated)
        except InputError as error:
            # One event that spells a field in two ways must not blank it for all.
            if isolated and error.value != name:
                raise
            absent[name] = error
    # This raises what is wrong, if it is more than that some are absent.
    present = named_columns(events, list(columns) or names, isolated=isolated)
    return dict.fromkeys(absent, pa.nulls(len(next(iter(present.values()))))) | present, absent


def _is_column(data: object) -> bool:
    return isinstance(data, Iterable) and not isinstance(data, str | bytes | Mapping)


def _names_a_column(events: Mapping[Any, Any], name: str) -> bool:
    """Return whether the dict holds a column under this name, and so is not a single event."""
    if found := field([events], name):
        return _is_column(found[0])
    outer = holder(name, [each for each in events if isinstance(each, str)])
    return bool(outer) and all(map(_is_column, events.values()))


def _from_columns(
    present: list[str], column_of: Callable[[str], Any], names: Sequence[str], isolated: bool
) -> dict[str, Column]:
    columns = {}
    texts = [each for each in present if isinstance(each, str)]
    for name in names:
        outer, inner = (name, "") if _find(name, present) else holder(name, texts) or (name, "")
        found = _find(outer, present)
        if len(found) != 1:
            raise _no_such_field(name, present)
        columns[name] = _nested(as_column(column_of(found[0]), show(name)), inner, name, isolated)
    if len({len(column) for column in columns.values()}) > 1:
        lengths = {name: len(column) for name, column in columns.items()}
        raise InputError(f"the columns must be of one length, not {show(lengths, 200)}")
    return columns


def _find(name: str, present: list[Any]) -> list[str]:
    """Return the columns that have exactly this name, or else those that match it loosely."""
    names = [each for each in present if isinstance(each, str)]
    exact = [each for each in names if each == name]
    return exact or [names[at] for at in matches(name, names)]


def _nested(column: Column, inner: str, name: str, isolated: bool) -> Column:
    """Return the field at the dotted path `inner` inside a column. `name` is for the error."""
    if not inner:
        return column
    if not isinstance(column, list) and pa.types.is_struct(column.type):
        names = column.type.names
        first, rest = (inner, "") if _find(inner, names) else holder(inner, names) or (inner, "")
        found = _find(first, names)
        if len(found) == 1:
            return _nested(pc.struct_field(column, found), rest, name, isolated)
    else:
        values = inside(as_list(column), inner, isolated=isolated)
        if values is not None or not len(column):
            return values or []
    kind = getattr(column, "type", "objects")
    raise InputError(f"no field {show(name)} in a column of {kind}", value=name)


def _from_records(records: list[Any], names: Sequence[str], isolated: bool) -> dict[str, Column]:
    for record in records:
        if not isinstance(record, Mapping):
            raise InputError(f"an event must be a dict, not {show(record)}")
    columns: dict[str, Column] = {}
    for name in names:
        found = field(records, name, isolated=isolated)
        if found is None:
            raise _no_such_field(name, list(records[0]))
        columns[name] = found
    return columns


def _no_such_field(name: str, present: list[str]) -> InputError:
    message = f"expected one field named {show(name)}, among {show(present, 400)}"
    return InputError(message, value=name)
