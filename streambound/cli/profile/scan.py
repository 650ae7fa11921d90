"""Reads all of an input once, and gives the profile of each column."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

from streambound.cli.flags import FlagValues
from streambound.cli.input.batches import options_of
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.profile.columns import ColumnProfile, Kind, profile_of
from streambound.cli.profile.tally import Tally
from streambound.errors import InputError, show
from streambound.readers.columns import listing, position, suggestion
from streambound.readers.listing import ListedColumn, list_columns
from streambound.readers.source import name_of
from streambound.support.numerals import PLAIN
from streambound.text.normalize import matches

_MOST_COLUMNS = 500


class Profile(NamedTuple):
    """What an input holds.

    Attributes
    ----------
    header_doubt
        What to do if the header is not the row that it was taken to be, where that looks likely.
    """

    rows: int
    columns: list[ColumnProfile]
    header_doubt: str = ""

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
    files.copy_pipes()
    names = [name_of(source) for source in files.sources]
    paths = list(map(files.path_of, files.sources))
    listed = list_columns(paths, options_of(files.flags), names=names, wanted=wanted)
    listed[_MOST_COLUMNS:] = (
        ListedColumn(column.name, None, f"past the first {_MOST_COLUMNS} columns")
        for column in listed[_MOST_COLUMNS:]
    )
    tallies = {column.selector: Tally(flags) for column in listed if column.selector}
    rows, hint = 0, ""
    with closing(files.batches(list(tallies))) as source:
        for batch in source:
            rows += len(batch.data)
            hint = hint or batch.first_row_hint
            for selector, tally in tallies.items():
                tally.add(batch.data[selector])
    columns = [
        profile_of(
            column._replace(name=name), tallies.get(column.selector or "") or Tally(flags), flags
        )
        for name, column in zip(_unique_names(listed), listed, strict=True)
    ]
    profile = Profile(rows, columns, _header_doubt(columns, hint))
    for flag in "unit", "time", "until", "subscription", "count":
        _check_exists(flags.get(flag), profile)
    return profile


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


def _header_doubt(columns: Sequence[ColumnProfile], hint: str) -> str:
    if hint and any(column.stray for column in columns):
        return f"The first row is unlike the others; {hint}"
    numeric = [column for column in columns if column.tally.numbers.count > column.tally.blank]
    if numeric and all(re.fullmatch(PLAIN, column.name.partition(" (")[0]) for column in numeric):
        return "The first row was taken as the header; if it is an event, pass --no-header"
    return ""
