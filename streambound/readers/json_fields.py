"""Find a field in JSON objects, by a name that may be dotted or loosely spelled."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from streambound.errors import LimitError, show
from streambound.readers.columns import fold, listing
from streambound.readers.options import Job

Record = dict[str, Any]
_MAX_PARTS = 32
_MAX_SPELLINGS = 16  # each costs a pass over the records


def field(records: Sequence[Record], name: str, job: Job) -> list[Any] | None:
    """A field's value in each record, None where it is absent. None if no record has it."""
    if all(name in record for record in records):
        return [record[name] for record in records]
    if name.count(".") >= _MAX_PARTS:
        raise LimitError(f"a dotted name may have at most {_MAX_PARTS} parts, not {show(name)}")
    keys: dict[str, list[str]] = {}
    for key in sorted(set().union(*records)):
        keys.setdefault(fold(key), []).append(key)

    def values(part: str) -> list[list[Any]]:
        spellings = _spellings(records, part, keys.get(fold(part), []), job)
        return [[record.get(key) for record in records] for key in spellings]

    found = values(name)
    # A dot may be part of a key, or lead into an object.
    for dot in (i for i, letter in enumerate(name) if letter == "."):
        for parents in values(name[:dot]):
            inner = [parent if isinstance(parent, dict) else {} for parent in parents]
            if (below := field(inner, name[dot + 1 :], job)) is not None:
                found.append(below)
    if len(found) <= 1:
        return found[0] if found else None
    return [next((v for v in row if v is not None), None) for row in zip(*found, strict=True)]


def _spellings(records: Sequence[Record], name: str, keys: list[str], job: Job) -> list[str]:
    """Keys that differ in case or spacing are one field, unless a record has two of them."""
    alike = set(keys)
    if len(keys) < 2 or (
        len(keys) <= _MAX_SPELLINGS and all(len(alike.intersection(one)) < 2 for one in records)
    ):
        return keys
    if name not in alike:
        raise job.error(f"{show(name)} fits the fields {listing(keys, False)}; type one exactly")
    return [name]


def field_names(records: Sequence[Record]) -> list[str]:
    """The dotted names in the first records, for a message."""
    return list(dict.fromkeys(chain.from_iterable(map(_paths, records[:100]))))


def _paths(record: Record, depth: int = 4) -> Iterator[str]:
    for key, value in record.items():
        if isinstance(value, dict) and value and depth:
            yield from (f"{key}.{path}" for path in _paths(value, depth - 1))
        else:
            yield key
