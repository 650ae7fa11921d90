"""The settings of a read, and the limits that hold for all."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streambound.errors import InputError, LimitError, setting, show

FORMATS = ("csv", "tsv", "jsonl", "json", "parquet", "xlsx")
QUOTES = ("double", "backslash", "none")

MIB = 1 << 20
MAX_RECORD = 16 * MIB  # one row or JSON object
MAX_COLUMNS = 20_000
MAX_WORKBOOK = 512 * MIB  # an xlsx file, unzipped
MAX_SPOOL = 4096 * MIB  # the temporary copy of a stream whose format needs seeking


@dataclass(frozen=True)
class ReadOptions:
    """How to read an input. Whatever is None is detected from the content.

    Attributes
    ----------
    format
        One of `FORMATS`. Compression is always detected.
    encoding
        The name of a Python text codec. A byte-order mark overrides it.
    delimiter
        One ASCII character, or ``tab``.
    skip_rows
        How many rows at the top, blank ones included, are neither the header nor events.
        They may lie above the header, below it, or both. In JSON it counts lines.
    header
        Whether a row names the columns. Without one, columns go by position.
    sheet
        A worksheet's name, or its position from 1.
    max_bytes
        The most that the input may hold, before and after decompression.
    quotes
        One of `QUOTES`: how a quote inside a quoted field is written, or that quotes are only text.
    isolated
        Whether each row is read without regard to the others, as a private metric needs. What
        would be guessed from the rows must then be declared. A message that asks for a setting
        has no quote in it, since a private metric cuts it at the first.
    """

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    skip_rows: int = 0
    header: bool = True
    sheet: str | int | None = None
    max_bytes: int | None = None
    quotes: str | None = None
    isolated: bool = False

    def __post_init__(self) -> None:
        if self.format is not None and self.format not in FORMATS:
            raise InputError(
                f"{setting('input_format')} must be one of {', '.join(FORMATS)}, "
                f"not {show(self.format)}"
            )
        if self.quotes not in (None, *QUOTES):
            raise InputError(
                f"{setting('quotes')} must be one of {', '.join(QUOTES)}, not {show(self.quotes)}"
            )
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise InputError(
                f"{setting('delimiter')} must be tab, "
                "or one ASCII character other than a quote or a line "
                f"end, not {show(mark)}"
            )
        if not 0 <= self.skip_rows <= 100_000:
            raise InputError(
                f"{setting('skip_rows')} must be from 0 to 100000, not {show(self.skip_rows)}"
            )
        if self.encoding is not None and not _is_file_encoding(self.encoding):
            raise InputError(
                f"{setting('encoding')} {show(self.encoding)} is not a known text encoding; "
                "common ones are utf-8, utf-16, cp1252 and mac_roman"
            )


def _is_file_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    # These two spell host names.
    return codecs.lookup(name).name not in ("idna", "punycode")


class Header(NamedTuple):
    """The columns of one file.

    Attributes
    ----------
    source
        What messages call the file.
    names
        The name that selects each column, in order. It may be blank or repeated.
    titles
        By index, what people call a column, where a header of several rows says that elsewhere.
    nested
        The indices of the columns that hold lists or maps, which cannot be read whole.
    has_positions
        Whether a column can be selected by its position. A JSON field cannot.
    """

    source: str
    names: Sequence[str]
    titles: dict[int, str] = {}  # noqa: RUF012 (never changed)
    nested: frozenset[int] = frozenset()
    has_positions: bool = True


@dataclass(frozen=True)
class ReadJob:
    """One call of `read`: what is wanted, and how to speak of the input."""

    name: str
    columns: tuple[str, ...]
    options: ReadOptions
    listener: Callable[[str], object] | None
    absent: set[str] | None = None
    layers: int = 0  # the archives that this input is inside
    # For each column that a table's reader found only the start of: the rest of its dotted name.
    inner: dict[str, str] = field(default_factory=dict)
    # The wanted columns that a header, a schema or the name of a folder has been found to hold.
    named: set[str] = field(default_factory=set)
    # If this is a list, the job is only to add each file's header to it.
    headers: list[Header] | None = None
    # Whether to list only the fields that occur at the start of a JSON input.
    lists_start: bool = False

    def at(self, place: str | None) -> str:
        return self.name if place is None else f"{self.name}, {place}"

    def notify(self, text: str, place: str | None = None) -> None:
        if self.listener is not None:
            self.listener(f"{self.at(place)}: {text}")

    def error(self, cause: str, place: str | None = None) -> InputError:
        return InputError(f"{self.at(place)}: {cause}")

    def undeclared(self, what: str, remedy: str) -> InputError:
        """The refusal to guess something from rows that are `isolated`."""
        return self.error(f"a private metric does not guess {what}; {remedy}")

    def damaged(self, kind: str, error: Exception) -> InputError:
        return self.error(f"the {kind} is cut short or damaged: {show(str(error), 160)}")

    def too_long(self, what: str, line: int, advice: str = "") -> LimitError:
        return LimitError(
            f"{self.name}, line {line}: {what} is longer than the limit of "
            f"{MAX_RECORD // MIB} MiB{advice}"
        )

    def check_size(self, size: int, ceiling: int | None = None, advice: str = "") -> None:
        """Refuse an input that has grown past `max_bytes`, or past its format's own ceiling."""
        for limit, remedy in ((self.options.max_bytes, ""), (ceiling, advice)):
            if limit is not None and size > limit:
                raise LimitError(
                    f"{self.name}: the content is larger than the limit of {limit:,} bytes{remedy}"
                )
