"""Find the delimiter and layout of delimited text, from as little of it as will do."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from streambound.errors import LimitError, setting
from streambound.readers.decoding import count_lines
from streambound.readers.layout import SAMPLE_ROWS, Layout, has_columns, may_continue, pick
from streambound.readers.options import MAX_COLUMNS, MAX_RECORD, ReadJob
from streambound.readers.records import LineBlock, whole_rows
from streambound.readers.repair import with_tabs
from streambound.readers.splits import TOP_LINES, choose, fits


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


def sniff(blocks: Iterator[LineBlock], job: ReadJob) -> tuple[Dialect, LineBlock] | None:
    """Use up blocks until the first event. Gives what is left of them, or None for no events."""
    head, layout = b"", None
    for block in blocks:
        if not block.text:
            continue
        head += block.text
        split, layout = choose(head, job)
        if _is_clear(layout, job) or len(layout.body) > SAMPLE_ROWS / 2:
            break
        if len(head) > 2 * MAX_RECORD or count_lines(head) > job.options.skip_rows + TOP_LINES:
            if layout.body:
                break
            raise LimitError(f"{job.name}: no event within the first {TOP_LINES:,} lines or 32 MiB")
    if layout is None or not layout.names:
        return None
    if len(layout.names) > MAX_COLUMNS:
        raise LimitError(f"{job.name}: it has more than the limit of {MAX_COLUMNS:,} columns")
    alone = len(layout.names) == 1
    advice = f". If there should be more, pass {setting('delimiter')}" if alone else ""
    delimiter, gap = split.delimiter, split.gap
    if gap:
        job.notify("reading it as columns that are aligned with spaces")
    if layout.header is not None and any("\n" in name for name in layout.names):
        text = with_tabs(head, gap) if gap else head
        list(whole_rows(iter([_between(text, layout)]), delimiter, job))  # an open quote
    indices = pick(layout, job, "line", advice)
    if not layout.body:
        return None
    named = len(layout.names)
    first = layout.body[0].items
    # The header or the events alone may end in a delimiter, but then all events do alike.
    alike = fits(layout.names, first) and max(indices, default=0) < len(first)
    header = layout.names if layout.header else ()
    dialect = Dialect(
        delimiter, len(first) if alike else named, named, indices, layout.hint, header, gap
    )
    return dialect, LineBlock(head, 1).since(layout.body[0].number)


def _between(head: bytes, layout: Layout) -> LineBlock:
    """The lines from the header up to the first event."""
    assert layout.header is not None
    block = LineBlock(head, 1).since(layout.header.number)
    rest = len(block.since(layout.body[0].number).text) if layout.body else 0
    return LineBlock(block.text[: len(block.text) - rest], block.line)


def _is_clear(layout: Layout, job: ReadJob) -> bool:
    """Whether more rows could still change the layout. They may be hours away on a pipe."""
    if not layout.body:
        return False
    if layout.header is None:
        return True
    if len(layout.body) == 1 and may_continue(layout.header, layout.body[0]):
        return False
    if has_columns(layout, job):
        return True
    return sum(row.filled > 1 and not row.is_comment for row in layout.body) > 1
