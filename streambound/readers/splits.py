"""Choose what divides the columns of a text: a delimiter, or the gaps between aligned columns.

The text alone ranks the ways to split it. The wanted columns can only rule out a way that lacks
them, so a column is read in the same way whichever others are read with it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from streambound.errors import InputError, setting
from streambound.readers.layout import (
    SAMPLE_ROWS,
    Layout,
    Row,
    arrange,
    arrange_by_names,
    has_columns,
    top_rows,
)
from streambound.readers.options import MAX_COLUMNS, ReadJob
from streambound.readers.records import LineBlock
from streambound.readers.repair import with_tabs

TOP_LINES = 50_000
# The comma is last: where another mark splits every row evenly too, commas are decimal.
_DELIMITERS = "\t;|,"
# Only wide gaps let a cell have a space in it.
_WIDE, _NARROW = b"  +", b" +"
_TOP_BYTES = 1 << 20
_SEP_LINE = re.compile(rb'"?sep=([^"\n\x00\x80-\xff])"?[,;\t ]*\n', re.IGNORECASE)
_NUMBERS = re.compile(r"-?[\d.,]+(?: -?[\d.,]+)+")
_THOUSANDS = re.compile(r"-?\d{1,3}(?: \d{3})+(?:[.,]\d+)?")


@dataclass(frozen=True)
class Split:
    """One way to cut the top of a text into columns, and the layout that it gives."""

    delimiter: str
    gap: bytes | None  # where columns are aligned with spaces, what stands for the delimiter
    rows: list[Row]
    layout: Layout  # as the text alone has it, whatever columns are wanted

    @property
    def share(self) -> float:
        """How many of the first events are as wide as the header, from 0 to 1."""
        body, names = self.layout.body, self.layout.names
        return sum(fits(names, row.items) for row in body) / len(body) if body else 1

    @property
    def is_table(self) -> bool:
        return len(self.layout.names) > 1 and self.share > 0.5


def choose(head: bytes, job: ReadJob) -> tuple[Split, Layout]:
    """The likeliest split that has the wanted columns, or else the likeliest of all."""
    if job.options.isolated:
        return _by_header(head, job)
    tried = []
    for split in _ranked(head, job):
        if has_columns(layout := arrange(split.rows, job), job):
            return split, layout
        tried.append(split)
    for split in tried:
        if has_columns(layout := arrange_by_names(split.rows, job), job):
            return split, layout
    return tried[0], arrange(tried[0].rows, job)


def fits(names: Sequence[str], items: Sequence[str]) -> bool:
    """Whether a row is as wide as the header, but for trailing delimiters on either."""
    return not "".join(items[len(names) :] or names[len(items) :]).strip()


def _by_header(head: bytes, job: ReadJob) -> tuple[Split, Layout]:
    """`choose`, with no event having a say. One that does not fit the choice is refused later."""
    stated, top = _stated(head, job)
    if not job.options.header:
        split = _split(top, stated or ",", None, job)
        first = "".join(split.layout.body[0].items) if split.layout.body else ""
        # With no header, even a line such as sep=; may be somebody's row.
        declared = job.options.delimiter or job.options.format == "tsv"
        if not declared and (stated or set(first) & set("\t;|") or "  " in first):
            raise _undeclared_delimiter(job)
        return split, split.layout

    def fitting(splits: list[Split]) -> list[tuple[Split, Layout]]:
        pairs = ((split, arrange(split.rows, job)) for split in splits)
        return [(split, layout) for split, layout in pairs if has_columns(layout, job)]

    marked = [_split(top, mark, None, job) for mark in stated or _DELIMITERS]
    tables = fitting([split for split in marked if len(split.layout.names) > 1])
    if len(tables) > 1:
        raise _undeclared_delimiter(job)
    if tables:
        return tables[0]
    # Narrow gaps come first, as they refuse a cell with a space, where wide ones join two cells.
    top = LineBlock(head[: head.rfind(b"\n", 0, _TOP_BYTES) + 1], 1)
    aligned = [] if stated else [_split(top, "\t", gap, job) for gap in (_NARROW, _WIDE)]
    padded = aligned and len(aligned[1].layout.names) > 1
    if found := fitting([*aligned, *marked] if padded else [*marked, *aligned]):
        return found[0]
    # No split has the columns. The rows may now help to word the refusal.
    split = max(marked, key=lambda split: max((len(row.items) for row in split.rows), default=0))
    return split, arrange(split.rows, job)


def _undeclared_delimiter(job: ReadJob) -> InputError:
    return job.undeclared("the delimiter from the rows", f"pass {setting('delimiter')}")


def _stated(head: bytes, job: ReadJob) -> tuple[str | None, LineBlock]:
    """The delimiter that the options or a first line such as sep=; state, and the other lines."""
    stated = job.options.delimiter or ("\t" if job.options.format == "tsv" else None)
    if declared := _SEP_LINE.match(head):
        return stated or declared[1].decode(), LineBlock(head, 1).since(2)
    return stated, LineBlock(head, 1)


def _ranked(head: bytes, job: ReadJob) -> Iterator[Split]:
    """Likeliest first. Gaps cost more to try, so an ordinary table is given before they are."""
    stated, top = _stated(head, job)
    # The first stays in the running even if absent, and then stands for a single column.
    first, *others = list(stated or _DELIMITERS)
    marks = [first, *(mark for mark in others if mark.encode() in top.text)]
    splits = sorted((_split(top, mark, None, job) for mark in marks), key=_score, reverse=True)
    if splits[0].is_table and not _cuts_a_number(splits[0]):
        yield splits.pop(0)
    aligned = [] if stated or b" " not in head else _aligned(head, job)
    yield from (split for split in aligned if _is_surely_aligned(split, head))
    yield from (split for split in splits if split.is_table or len(split.layout.names) <= 1)
    yield from (split for split in aligned if not _is_surely_aligned(split, head))
    yield from (split for split in splits if not split.is_table and len(split.layout.names) > 1)


def _split(top: LineBlock, delimiter: str, gap: bytes | None, job: ReadJob) -> Split:
    block = LineBlock(with_tabs(top.text, gap), top.line) if gap else top
    rows = top_rows(_bounded(block.rows(delimiter), job), job)
    return Split(delimiter, gap, rows, arrange(rows, replace(job, columns=())))


def _bounded(rows: Iterator[Row], job: ReadJob) -> Iterator[Row]:
    """Bound the work that a search for the header can take."""
    for row in islice(rows, job.options.skip_rows + TOP_LINES):
        wide = len(row.items) > MAX_COLUMNS
        yield replace(row, items=row.items[: MAX_COLUMNS + 1]) if wide else row


def _score(split: Split) -> tuple[bool, bool, float]:
    """Prefer a delimiter that splits, then even rows, then few titles."""
    names, titles = split.layout.names, split.layout.titles
    # "price" above "9,99" is a header above an event, not a title.
    is_event = bool(titles) and len(names) == 2 and all(name.isdigit() for name in names)
    return not is_event, split.is_table, split.share + (len(names) > 1) - len(titles) / SAMPLE_ROWS


def _cuts_a_number(split: Split) -> bool:
    """Whether the supposed header, under a title, may be an event with a comma in a number."""
    header = split.delimiter.join(split.layout.names)
    return bool(split.layout.titles and re.search(r"\d,\d", header))


def _aligned(head: bytes, job: ReadJob) -> list[Split]:
    """The gaps that give a table, the better first."""
    top = LineBlock(head[: head.rfind(b"\n", 0, _TOP_BYTES) + 1], 1)

    def score(split: Split) -> tuple[int, bool]:
        # A gap may close far down, where a number first fills its column.
        assert split.gap is not None
        events = top.since(split.layout.body[0].number).text if split.layout.body else b""
        tabs = len(split.layout.names) - 1
        even = sum(line.count(b"\t") == tabs for line in with_tabs(events, split.gap).split(b"\n"))
        return even, not _joins_numbers(split.layout)

    splits = (_split(top, "\t", gap, job) for gap in (_WIDE, _NARROW))
    return sorted((split for split in splits if split.is_table), key=score, reverse=True)


def _joins_numbers(layout: Layout) -> bool:
    """Whether some column has several numbers in every cell, and so is several columns."""
    columns = zip(*(row.items for row in layout.body), strict=False)
    return any(
        all(map(_NUMBERS.fullmatch, cells)) and not all(map(_THOUSANDS.fullmatch, cells))
        for cells in columns
    )


def _is_surely_aligned(split: Split, head: bytes) -> bool:
    """Whether the spaces are padding, or lie between numbers. Others may be part of one label."""
    rows = [row for row in (split.layout.header, *split.layout.body) if row]
    lines = head.split(b"\n", rows[-1].number)
    written = [lines[row.number - 1].decode().strip() for row in rows]
    events = written[1:] if split.layout.header else written
    return any("  " in line for line in written) or (
        all(map(_NUMBERS.fullmatch, events)) and not all(map(_THOUSANDS.fullmatch, events))
    )
