"""Find the delimiter and layout of delimited text, from as little of it as will do."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from streambound.errors import LimitError, setting
from streambound.readers.columns import position
from streambound.readers.decoding import count_lines
from streambound.readers.layout import SAMPLE_ROWS, Layout, Row, arrange, names_all, pick, top_rows
from streambound.readers.mending import with_tabs
from streambound.readers.options import MAX_COLUMNS, MAX_RECORD, Job
from streambound.readers.records import Block, whole_rows

# The comma is last: where another mark splits every row evenly too, commas are decimal.
_DELIMITERS = "\t;|,"
_TOP_LINES, _TOP_BYTES = 50_000, 1 << 20
_SEP_LINE = re.compile(rb'"?sep=([^"\n\x00\x80-\xff])"?[,;\t ]*\n', re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    """How to read the rows under the header."""

    delimiter: str
    width: int  # fields in every row
    named: int  # fields that may be filled: any more come from a trailing delimiter
    indices: list[int]  # of the wanted columns
    hint: str
    header: Sequence[str]  # none if there is no header
    gap: bytes | None  # where columns are aligned with spaces, what stands for the delimiter


def sniff(blocks: Iterator[Block], job: Job) -> tuple[Dialect, Block] | None:
    """Use up blocks until the first event. Gives what is left of them, or None for no events."""
    written, layout = b"", None
    for block in blocks:
        if not block.text:
            continue
        written += block.text
        head, (delimiter, layout), gap = written, _best(written, job), None
        if not _has_columns(layout, job) and (found := _aligned(written, job)):
            head, layout, gap = found
            delimiter = "\t"
        if _is_clear(layout, job) or len(layout.body) > SAMPLE_ROWS / 2:
            break
        if len(head) > 2 * MAX_RECORD or count_lines(head) > job.options.skip_rows + _TOP_LINES:
            if layout.body:
                break
            raise LimitError(
                f"{job.name}: no event within the first {_TOP_LINES:,} lines or 32 MiB"
            )
    if layout is None or not layout.names:
        return None
    if len(layout.names) > MAX_COLUMNS:
        raise LimitError(f"{job.name}: it has more than the limit of {MAX_COLUMNS:,} columns")
    alone = len(layout.names) == 1
    advice = f". If there should be more, pass {setting('delimiter')}" if alone else ""
    if gap:
        job.notify("reading it as columns that are aligned with spaces")
    if layout.header is not None and any("\n" in name for name in layout.names):
        list(whole_rows(iter([_between(head, layout)]), delimiter, job))  # an open quote
    indices = pick(layout, job, "line", advice)
    if not layout.body:
        return None
    named = len(layout.names)
    first = layout.body[0].items
    # The header or the events alone may end in a delimiter, but then all events do alike.
    fits = _fits(layout.names, first) and max(indices, default=0) < len(first)
    header = layout.names if layout.header else ()
    dialect = Dialect(
        delimiter, len(first) if fits else named, named, indices, layout.hint, header, gap
    )
    return dialect, Block(head, 1).since(layout.body[0].number)


def _has_columns(layout: Layout, job: Job) -> bool:
    widest = max((position(column) or 0 for column in job.columns), default=0)
    return widest <= len(layout.names) and (layout.header is None or names_all(layout.header, job))


def _aligned(written: bytes, job: Job) -> tuple[bytes, Layout, bytes] | None:
    """Wide gaps are tried first, so that a cell may have a space in it."""
    if job.options.delimiter or job.options.format == "tsv" or b" " not in written:
        return None
    for gap in (b"  +", b" +"):
        top = Block(with_tabs(written[: written.rfind(b"\n", 0, _TOP_BYTES) + 1], gap), 1)
        layout = arrange(top_rows(_narrow(top.rows("\t"), job), job), job)
        even = all(len(row.items) == len(layout.names) for row in layout.body[: SAMPLE_ROWS // 2])
        if len(layout.names) > 1 and even and _has_columns(layout, job):
            return with_tabs(written, gap), layout, gap
    return None


def _between(head: bytes, layout: Layout) -> Block:
    """The lines from the header up to the first event."""
    assert layout.header is not None
    block = Block(head, 1).since(layout.header.number)
    rest = len(block.since(layout.body[0].number).text) if layout.body else 0
    return Block(block.text[: len(block.text) - rest], block.line)


def _is_clear(layout: Layout, job: Job) -> bool:
    """Whether more rows could still change the layout. They may be hours away on a pipe."""
    if not layout.body:
        return False
    if layout.header is None:
        return True
    widest = max((position(column) or 0 for column in job.columns), default=0)
    if names_all(layout.header, job) and widest < len(layout.names):
        return True
    return sum(row.filled > 1 and not row.is_comment for row in layout.body) > 1


def _best(head: bytes, job: Job) -> tuple[str, Layout]:
    stated = job.options.delimiter or ("\t" if job.options.format == "tsv" else None)
    top = Block(head, 1)
    if declared := _SEP_LINE.match(head):
        stated, top = stated or declared[1].decode(), top.since(2)
    layouts: dict[str, Layout] = {}
    for mark in stated or _DELIMITERS:
        # The first stays in the running even if absent, and then stands for a single column.
        if not layouts or mark.encode() in top.text:
            layouts[mark] = arrange(top_rows(_narrow(top.rows(mark), job), job), job)
    best = max(layouts, key=lambda mark: _score(layouts[mark], job))
    return best, layouts[best]


def _narrow(rows: Iterator[Row], job: Job) -> Iterator[Row]:
    """Bound the work that a search for the header can take."""
    for row in islice(rows, job.options.skip_rows + _TOP_LINES):
        wide = len(row.items) > MAX_COLUMNS
        yield replace(row, items=row.items[: MAX_COLUMNS + 1]) if wide else row


def _score(layout: Layout, job: Job) -> tuple[bool, bool, float]:
    """Prefer the delimiter that finds the names, then one that splits, then even rows."""
    width = len(layout.names)
    even = sum(_fits(layout.names, row.items) for row in layout.body)
    share = even / len(layout.body) if layout.body else 1
    found = layout.header is None or names_all(layout.header, job)
    if layout.titles and width == 2 and all(name.isdigit() for name in layout.names):
        found = False  # "price" above "9,99" is a header above an event, not a title
    return found, width > 1 and share > 0.5, share + (width > 1) - len(layout.titles) / SAMPLE_ROWS


def _fits(names: Sequence[str], items: Sequence[str]) -> bool:
    """Whether a row is as wide as the header, but for trailing delimiters on either."""
    return not "".join(items[len(names) :] or names[len(items) :]).strip()
