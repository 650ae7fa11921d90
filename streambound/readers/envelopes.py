"""Events that come inside an object, such as ``{"batch": [...]}``."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from streambound.errors import InputError, show
from streambound.text.normalize import Record, field, fold

# Under any other name, a list may be part of one event, such as the items of an order.
_USUAL = frozenset({"batch", "data", "events", "records", "results", "rows", "messages", "value"})


def unwrapped(
    events: Any, wanted: Sequence[str], notify: Callable[[str], object], *, isolated: bool = False
) -> Any:
    """Records, or one, with each envelope replaced by its events. Anything else is unchanged."""
    records = [events] if isinstance(events, dict) else events
    if not isinstance(records, list):
        return events
    if not (inside := contents(records, wanted, notify, isolated=isolated)):
        return events
    return [event for at, record in enumerate(records) for event in inside.get(at, [record])]


def contents(
    records: Sequence[Any],
    wanted: Sequence[str],
    notify: Callable[[str], object],
    *,
    isolated: bool = False,
) -> dict[int, list[Record]]:
    """By position, the events of each record that has none of the wanted fields itself."""
    own, found, empty = {name.partition(".")[0] for name in wanted} - _USUAL, {}, []
    for at, record in enumerate(records):
        if not isinstance(record, dict) or not own.isdisjoint(record):
            continue
        lists = list(_lists(record))
        if lists and not _has([record], wanted, any):
            if all(not events for _, events in lists):
                empty.append(at)
            if isolated:
                _check_is_clear(lists, wanted, alone=len(records) == 1)
            for path, events in lists:
                usual = _is_usual(path)
                if (
                    events
                    and _has(events, wanted, any if usual else all)
                    and (usual or len(records) == 1)
                ):
                    found[at] = events
                    notify(f"reading the events that are inside {show(path)}")
                    break
    # A page with no events is no event with missing fields.
    return found | {at: [] for at in empty if found or _USUAL.intersection(records[at])}


def events_inside(record: Record, *, alone: bool) -> list[Record]:
    """Return an envelope's events, or else the record itself, where no field is asked for.

    A list with an unusual name holds the events only if the record is `alone` in its input.
    """
    lists = list(_lists(record))
    usual = [events for path, events in lists if _is_usual(path)]
    others = [events for _, events in lists if alone and len(events) > 1]
    return max(usual or others or [[record]], key=len)


def _is_usual(path: str) -> bool:
    return fold(path.rpartition(".")[2]) in _USUAL


def _check_is_clear(
    lists: list[tuple[str, list[Record]]], wanted: Sequence[str], *, alone: bool
) -> None:
    """Refuse an envelope where one event could decide whether the others in it are read."""
    held = [(path, events) for path, events in lists if events and _has(events, wanted, any)]
    if len(held) > 1 or not all(
        _is_usual(path) or (alone and _has(events, wanted, all)) for path, events in held
    ):
        raise InputError(
            "a private metric does not guess which list inside an object holds the events; "
            "give the events by themselves, or in one list that is called events"
        )


def _lists(record: Record, depth: int = 1) -> Iterator[tuple[str, list[Record]]]:
    for name, value in record.items():
        if isinstance(value, list) and all(isinstance(item, dict) for item in value):
            yield str(name), value
        elif isinstance(value, Mapping) and depth:
            yield from ((f"{name}.{path}", events) for path, events in _lists(value, depth - 1))


def _has(records: Sequence[Record], wanted: Sequence[str], how: Callable[[Any], bool]) -> bool:
    with suppress(InputError):
        return how(field(records, name, isolated=True) is not None for name in wanted)
    return True
