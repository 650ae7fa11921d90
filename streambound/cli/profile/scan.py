"""Reads all of an input once, and gives the profile of each column."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streambound.arrow_columns import as_column, as_text
from streambound.cli.flags import FlagValues
from streambound.cli.input.batches import options_of
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.profile import vocabulary
from streambound.cli.profile.columns import ColumnProfile, Kind, profile_of
from streambound.cli.profile.tally import Tally
from streambound.errors import InputError, show
from streambound.readers.columns import listing, position, suggestion
from streambound.readers.listing import ListedColumn, list_columns
from streambound.readers.source import name_of
from streambound.support.numerals import PLAIN
from streambound.text.normalize import MISSING_MARKS, matches

_MOST_COLUMNS = 500
_FIRST_ROWS = 50_000
_MOST_HASHED = 10_000_000


class Profile(NamedTuple):
    """What an input holds.

    Attributes
    ----------
    first_row_hint
        How to skip the first row, if that looks like a second row of the header.
    lacks_header
        Whether the row that was taken as the header looks like an event.
    """

    rows: int
    columns: list[ColumnProfile]
    first_row_hint: str
    lacks_header: bool

    def find(self, typed: str | None) -> ColumnProfile | None:
        """Return the column that a flag names, if it is one of these."""
        if typed is None:
            return None
        found = matches(typed, [column.selector for column in self.columns])
        found = found or matches(typed, [column.name for column in self.columns])
        if not found and (at := position(typed)) is not None and at < len(self.columns):
            found = [at]
        return self.columns[found[0]] if found else None

    def of_kind(self, *kinds: Kind) -> list[ColumnProfile]:
        """Return the columns of these kinds that a command can use."""
        return [column for column in self.columns if column.kind in kinds and not column.problem]


def scan(files: Rereadable, flags: FlagValues, wanted: Sequence[str] = ()) -> Profile:
    """Return the profile of all rows. `wanted` columns decide the sheet and the header's row."""
    listed = _listed(files, wanted)
    tallies = {column.selector: Tally(flags) for column in listed if column.selector}
    rows, hint = 0, ""
    with closing(files.batches(list(tallies))) as source:
        for batch in source:
            rows += len(batch.data)
            hint = hint or batch.first_row_hint
            for selector, tally in tallies.items():
                tally.add(batch.data[selector])
    columns = _profiles(listed, tallies, flags)
    for column in columns:
        if column.may_repeat and not column.tally.has_repeats and _may_be_unit(column):
            _look_for_repeats(files, column)
    is_mixed = any(c.stray or 0 < c.tally.numbers.count < c.tally.filled for c in columns)
    profile = Profile(rows, columns, hint if is_mixed else "", _lacks_header(columns))
    for flag in "unit", "time", "until", "subscription", "count":
        _check_exists(flags.get(flag), profile)
    return profile


def scan_start(
    files: Rereadable, flags: FlagValues, wanted: Sequence[str]
) -> tuple[Profile, pa.Table | None]:
    """Return the profile of an input's first rows, and those rows if there are no more."""
    listed = _listed(files, wanted, start_only=True)
    tallies = {column.selector: Tally(flags) for column in listed if column.selector}
    with closing(files.batches(list(dict.fromkeys([*tallies, *wanted])))) as source:
        first = next(source, None)
        has_more = (first and len(first.data) > _FIRST_ROWS) or next(source, None)
    rows = first.data.slice(0, _FIRST_ROWS) if first else pa.table({})
    for selector, tally in tallies.items() if first else ():
        tally.add(rows[selector])
    profile = Profile(len(rows), _profiles(listed, tallies, flags), "", lacks_header=False)
    return profile, None if has_more else rows


def _listed(
    files: Rereadable, wanted: Sequence[str], *, start_only: bool = False
) -> list[ListedColumn]:
    files.copy_pipes()
    names = [name_of(source) for source in files.sources]
    paths = list(map(files.path_of, files.sources))
    options = options_of(files.flags)
    listed = list_columns(paths, options, names=names, wanted=wanted, start_only=start_only)
    listed[_MOST_COLUMNS:] = (
        ListedColumn(column.name, None, f"past the first {_MOST_COLUMNS} columns")
        for column in listed[_MOST_COLUMNS:]
    )
    return listed


def _profiles(
    listed: Sequence[ListedColumn], tallies: dict[str, Tally], flags: FlagValues
) -> list[ColumnProfile]:
    return [
        profile_of(
            column._replace(name=name), tallies.get(column.selector or "") or Tally(flags), flags
        )
        for name, column in zip(_unique_names(listed), listed, strict=True)
    ]


def _may_be_unit(column: ColumnProfile) -> bool:
    owner = vocabulary.owner_of(column.name)
    is_owned = not owner or owner in vocabulary.SUBSCRIPTIONS or owner in vocabulary.SESSIONS
    return column.kind is Kind.id and (is_owned or vocabulary.names_a_person(column.name))


def _look_for_repeats(files: Rereadable, column: ColumnProfile) -> None:
    """Settle whether an id repeats, where there were too many to keep, by a hash of each."""
    tally = column.tally
    if tally.filled > _MOST_HASHED:
        return
    parts = []
    with closing(files.batches([column.selector])) as source:
        for batch in source:
            texts = as_text(as_column(batch.data[column.selector], column.name)).to_pylist()
            ids = (text for text in texts if text and text.lower() not in MISSING_MARKS)
            parts.append(np.fromiter(map(hash, ids), np.int64))
    hashes = np.concatenate(parts)
    hashes.sort()
    tally.has_repeats = bool((hashes[1:] == hashes[:-1]).any())
    tally.is_unique = not tally.has_repeats


def _unique_names(listed: Sequence[ListedColumn]) -> list[str]:
    uses = Counter(column.name for column in listed)
    return [
        name if name and uses[name] == 1 else f"{name} (column {at})" if name else f"column {at}"
        for at, (name, *_) in enumerate(listed, 1)
    ]


def _check_exists(typed: str | None, profile: Profile) -> None:
    # A dotted name may lead into a cell, where the listing does not look.
    if typed and profile.columns and "." not in typed and not profile.find(typed):
        names = [column.name for column in profile.columns]
        raise InputError(
            f"there is no column {show(typed)}{suggestion(typed, names)} "
            f"The columns are {listing(names)}"
        )


def _lacks_header(columns: Sequence[ColumnProfile]) -> bool:
    """Return whether the columns' names look like one more of their values."""
    names = {column: column.name.partition(" (column")[0] for column in columns}
    numeric = [column for column in columns if column.tally.numbers.count]
    if not numeric or not all(re.fullmatch(PLAIN, names[column]) for column in numeric):
        return False
    if others := [column for column in columns if column not in numeric and column.tally.filled]:
        return any(
            names[c] in c.tally.values or (c.kind is Kind.time and names[c][:1].isdecimal())
            for c in others
        )
    # Columns may be numbered, or be named for years.
    steps = np.diff([float(names[column]) for column in numeric])
    return not (len(steps) and (steps == 1).all())
