"""The one rule for each thing that can be written in several ways.

These decide stored keys and ids, so a change to any of them needs a new `ID_RULE`.
"""

from __future__ import annotations

import json
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from streambound.errors import InputError, LimitError, aside, bad, show
from streambound.fields import DEFAULT_DELTA

Record = Mapping[str, Any]

# The rule by which a new state reads ids and keys. A stored one keeps its own.
ID_RULE = 2
_FIRST_MARKS = frozenset({"", "na", "n/a", "#n/a", "null", "nan"})
MISSING_MARKS = _FIRST_MARKS | {"\\n", "<na>"}
# No time or id is spelled so, but a plan may be called none, and must not be skipped.
MISSING_TIME_MARKS = MISSING_MARKS | {"nat", "none"}
MISSING_ID_MARKS = {1: _FIRST_MARKS, 2: MISSING_MARKS | {"none", "undefined"}}

_SPACING = re.compile(r"[\s_\ufeff\u200b]+|(?<=\w)-(?=\w)")
_TYPED = re.compile("(string|int|float|double|bool)(_v|V)alue")
_MOST_PARTS = 32
_MOST_SPELLINGS = 16  # Each costs a pass over the records.


def text_of(value: object, whole_below: float = math.inf) -> str:
    """A value as a CSV file would spell it, so that the number 1 and the text `1` are one.

    >>> [text_of(value) for value in (1.0, 1.5, True, None)]
    ['1', '1.5', 'true', '']
    """
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < whole_below:
        return str(int(value))
    return "" if value is None else str(value)


def fold(name: str) -> str:
    """A name without letter case or spacing: ``Tariff  Plan`` is ``tariff_plan``."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", name).casefold())


def matches(column: str, names: Sequence[str]) -> list[int]:
    """The indices of the names that fit a column. An exact fit hides the loose ones."""
    exact = [i for i, name in enumerate(names) if name.strip() == column.strip()]
    folded = fold(column)
    return exact or [i for i, name in enumerate(names) if folded and fold(name) == folded]


def holder(column: str, names: Sequence[str]) -> tuple[str, str] | None:
    """The longest start of a dotted name that is among the names, and the rest.

    >>> holder("user.plan.id", ["User", "stars"])
    ('user', 'plan.id')
    """
    dots = [at for at, letter in enumerate(column[:-1]) if letter == "."][:_MOST_PARTS]
    return next(
        ((column[:at], column[at + 1 :]) for at in dots[::-1] if matches(column[:at], names)), None
    )


def field(records: Sequence[Record], name: str, *, isolated: bool = False) -> list[Any] | None:
    """A field's value in each record, None where it is absent. None if no record has it.

    Where records are `isolated`, each gives what it would give alone. Otherwise, one that has
    both `plan` and `Plan` shows that these are two fields in all.

    >>> field([{"user": {"Plan": "pro"}}, {"user.plan": "free"}, {}], "user.plan")
    ['pro', 'free', None]
    """
    if all(name in record for record in records):
        return [record[name] for record in records]
    if name.count(".") >= _MOST_PARTS:
        raise LimitError(f"a dotted name may have at most {_MOST_PARTS} parts, not {show(name)}")
    if isolated and len(groups := _by_keys(records)) > 1:
        return _field_by_group(records, groups, name)
    keys: dict[str, list[str]] = {}
    for key in sorted(key for key in set().union(*records) if isinstance(key, str)):
        keys.setdefault(fold(key), []).append(key)

    def values(part: str) -> list[list[Any]]:
        spellings = _spellings(records, part, keys.get(fold(part), []))
        return [[record.get(key) for record in records] for key in spellings]

    found = values(name)
    # A dot may be part of a key, or lead into an object.
    for dot in (i for i, letter in enumerate(name) if letter == "."):
        for parents in values(name[:dot]):
            if (below := inside(parents, name[dot + 1 :], isolated=isolated)) is not None:
                found.append(below)
    if len(found) <= 1:
        return found[0] if found else None
    return [next((v for v in row if v is not None), None) for row in zip(*found, strict=True)]


def _by_keys(records: Sequence[Record]) -> list[list[int]]:
    """The positions of the records, in groups that have the same keys."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for at, record in enumerate(records):
        groups.setdefault(tuple(record), []).append(at)
    return list(groups.values())


def _field_by_group(
    records: Sequence[Record], groups: list[list[int]], name: str
) -> list[Any] | None:
    found: dict[int, Any] = {}
    for group in groups:
        if values := field([records[at] for at in group], name, isolated=True):
            found.update(zip(group, values, strict=True))
    return [found.get(at) for at in range(len(records))] if found else None


def inside(values: Sequence[Any], name: str, *, isolated: bool = False) -> list[Any] | None:
    """`field`, of objects, of lists by position or by their keys, or of JSON text of either.

    >>> inside(['{"n": 1}', [{"key": "n", "value": {"int_value": 2}}], [("n", 3)], "x"], "n")
    [1, 2, 3, None]
    >>> inside([[{"n": 4}, {"n": 5}]], "1.n")
    [5]
    """
    records = [value if type(value) is dict else _as_record(value) for value in values]
    return field(records, name, isolated=isolated)


def _as_record(value: Any) -> Record:
    if isinstance(value, str) and value.lstrip()[:1] in ("{", "["):
        try:
            value = json.loads(value)
        except (ValueError, RecursionError):
            return {}
    if isinstance(value, Mapping):
        return value
    if not isinstance(value, list | tuple | np.ndarray):
        return {}
    named = (pair for pair in map(_as_pair, value) if pair)
    return {str(at): item for at, item in enumerate(value)} | dict(named)


def _as_pair(item: Any) -> tuple[str, Any] | None:
    """An entry of a map, or of a list of keys and values as analytics tools export them."""
    if isinstance(item, tuple) and len(item) == 2:
        return text_of(item[0]), item[1]
    if not (isinstance(item, Mapping) and "value" in item and item.keys() & {"key", "name"}):
        return None
    value = item["value"]
    if isinstance(value, Mapping) and any(map(_TYPED.fullmatch, value)):
        value = next((v for k, v in value.items() if v is not None and _TYPED.fullmatch(k)), None)
    return text_of(item.get("key", item.get("name"))), value


def _spellings(records: Sequence[Record], name: str, keys: list[str]) -> list[str]:
    """Keys that differ in case or spacing are one field, unless a record has two of them."""
    alike = set(keys)
    if len(keys) < 2 or (
        len(keys) <= _MOST_SPELLINGS and all(len(alike.intersection(one)) < 2 for one in records)
    ):
        return keys
    if name not in alike:
        raise InputError(f"{show(name)} fits the fields {show(keys, 400)[1:-1]}; type one exactly")
    return [name]


def time_zone(name: str) -> tzinfo:
    if re.fullmatch(r"[+-](0[0-9]|1[0-8]):[0-5][0-9]", name):
        return datetime.strptime(name, "%z").tzinfo or UTC
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        typed = name.lower().replace(" ", "_")
        near = sorted(z for z in available_timezones() if f"/{z.lower()}".endswith(f"/{typed}"))
        advice = f"did you mean {near[0]!r}?" if near else "give an IANA name such as Europe/Paris"
        message = f"unknown time zone {show(name)}{aside('timezone')}; {advice}"
        raise InputError(message, setting="timezone", value=name) from None


def with_delta(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The same settings, with `confidence` turned into `delta`."""
    rest = dict(settings)
    if "confidence" not in rest:
        return rest
    confidence = rest.pop("confidence")
    if "delta" in rest:
        raise InputError("confidence: give it or delta, not both", setting="confidence")
    if not isinstance(confidence, float) or not 0 < confidence < 1:
        raise bad("confidence", confidence, "above 0 and below 1, such as 0.95")
    # In binary, 1 - 0.95 is 0.050000000000000044.
    return rest | {"delta": float(1 - Decimal(str(confidence)))}


def delta_of(delta: float, confidence: float | None) -> float:
    """For a signature that has both, with `delta` at its default unless it was given."""
    if confidence is None:
        return delta
    given = {} if delta == DEFAULT_DELTA else {"delta": delta}
    return float(with_delta({**given, "confidence": confidence})["delta"])
