"""Find the header and the first event among the top rows of a table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, zip_longest

from streambound.errors import setting, show
from streambound.readers.columns import position, select
from streambound.readers.options import Header, ReadJob
from streambound.text.normalize import MISSING_MARKS, fold, holder, matches

SAMPLE_ROWS = 100  # how far past --skip-rows the header is looked for
HEADER_MARGINS = '\ufeff" '  # what may lie around a name where the header comes again
_MOST_SUBTITLES = 5
_NUMBER = re.compile(r"\s*[-+$€£]?\d[\d.,:/T Z+-]*")
_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum):?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    """One row of a table."""

    index: int  # rows before it, as --skip-rows counts them
    number: int  # the line or sheet row that it starts on
    items: Sequence[str]

    @cached_property
    def filled(self) -> int:
        return sum(bool(item.strip()) for item in self.items)

    @property
    def is_comment(self) -> bool:
        return bool(self.items) and self.items[0].startswith("#")


@dataclass(frozen=True)
class Layout:
    """Where the events are, in the rows at the top of a table."""

    header: Row | None
    titles: list[Row]  # rows above the header that were skipped unasked
    body: list[Row]  # the rows after those, without the blank ones
    hint: str = ""
    subtitles: int = 0  # rows under the header that were skipped unasked
    header_rows: Sequence[Row] = ()  # all the rows of a header that was found to have several

    @property
    def last_names(self) -> Row | None:
        return self.header_rows[-1] if self.header_rows else None

    @property
    def names(self) -> Sequence[str]:
        if self.header is not None:
            return self.header.items
        return [""] * len(self.body[0].items) if self.body else []


def top_rows(rows: Iterator[Row], job: ReadJob) -> list[Row]:
    """Take the rows that --skip-rows counts, and a sample of the filled rows after them."""
    counted = list(islice(rows, job.options.skip_rows + 1))
    return counted + list(islice((row for row in rows if row.filled), SAMPLE_ROWS))


def names_all(row: Row, job: ReadJob) -> bool:
    """Whether a row holds every column that is asked for by name."""
    return all(
        position(name) is not None or matches(name, row.items) or holder(name, row.items)
        for name in job.columns
    )


def has_columns(layout: Layout, job: ReadJob) -> bool:
    """Whether a layout has every column that is asked for, by name or by position."""
    numbered = [column for column in job.columns if (position(column) or 0) >= len(layout.names)]
    if layout.header is None:
        return not numbered
    # A number past the last column may be a name, such as 2024.
    return names_all(layout.header, job) and all(matches(n, layout.names) for n in numbered)


def arrange(rows: Sequence[Row], job: ReadJob) -> Layout:
    """Sort the `top_rows` into titles, header and events.

    The rows alone decide where the events start, so that every column has the same events. The
    wanted names only choose among the rows of a header that has several. Where rows are
    isolated, nothing is skipped unasked: the header is the first row that is not blank.
    """
    skip = job.options.skip_rows
    rest = [row for row in rows[skip:] if row.filled]
    if not job.options.header:
        return Layout(None, [], rest)
    if skip and (declared := [row for row in rows[: skip + 1] if row.filled]):
        return _under(_named(declared, job), [], [row for row in rows[skip + 1 :] if row.filled])
    if not rest:
        return Layout(None, [], [])
    if job.options.isolated:
        return _under(rest[0], [], rest[1:])
    first = last = _first_after_titles(rest)
    while _continues_header(rest, last + 1):
        last += 1
    header = _named(rest[first : last + 1], job)
    layout = _under(header, rest[: rest.index(header)], rest[last + 1 :])
    return layout if first == last else replace(layout, header_rows=rest[first : last + 1])


def arrange_by_names(rows: Sequence[Row], job: ReadJob) -> Layout:
    """Look for the header by the wanted names, where the one that `arrange` finds lacks them."""
    rest = [row for row in rows[job.options.skip_rows :] if row.filled]
    searches = job.options.header and not job.options.isolated
    at = _index_of_names(rest, job) if searches and rest else None
    return arrange(rows, job) if at is None else _under(rest[at], rest[:at], rest[at + 1 :])


def _named(rows: Sequence[Row], job: ReadJob) -> Row:
    """Of a header's rows, the fullest that has the wanted names."""
    return max(reversed(rows), key=lambda row: (names_all(row, job), row.filled))


def may_continue(upper: Row, row: Row) -> bool:
    """Whether the rows below are needed to tell if this one is part of the header above it."""
    return _spans(upper, row) and _may_be_names(upper, row)


def _may_be_names(upper: Row, row: Row) -> bool:
    fuller = row.filled > upper.filled or upper.is_comment
    return fuller and not any(map(_NUMBER.fullmatch, row.items))


def _continues_header(rows: Sequence[Row], at: int) -> bool:
    """Whether a row names the columns under a comment, or under headings that span several."""
    if at >= len(rows) or not _may_be_names(upper := rows[at - 1], row := rows[at]):
        return False
    if (set(map(fold, upper.items)) & set(map(fold, row.items))) - {""}:
        return True
    columns = zip_longest(*(each.items for each in rows[at:]), fillvalue="")
    return _spans(upper, row) and any(_is_name_over_numbers(name, rest) for name, *rest in columns)


def _spans(upper: Row, row: Row) -> bool:
    """Whether a row fills a column with no heading, but the first, where pandas has its index."""
    pairs = zip(upper.items[1:], row.items[1:], strict=False)
    return any(cell.strip() and not heading.strip() for heading, cell in pairs)


def _is_name_over_numbers(name: str, below: Sequence[str]) -> bool:
    cells = [cell for cell in below if cell.strip().lower() not in MISSING_MARKS]
    is_name = name.strip().lower() not in MISSING_MARKS
    return is_name and bool(cells) and all(map(_NUMBER.fullmatch, cells))


def _under(header: Row, titles: list[Row], body: list[Row]) -> Layout:
    """Qualtrics marks the last of its header rows. Any others can only be suspected."""
    for at, row in enumerate(body[:2]):
        if all(item.startswith('{"ImportId":') for item in row.items if item):
            return Layout(header, titles, body[at + 1 :], subtitles=at + 1)
    count = next((at for at in range(_MOST_SUBTITLES) if not _is_subtitle(body, at)), 0)
    what = (
        "this is a second header row" if count == 1 else f"these {count} rows belong to the header"
    )
    hint = f"if {what}, pass {setting('skip_rows')} {body[count - 1].index}" if count else ""
    return Layout(header, titles, body, hint)


def _is_subtitle(body: list[Row], at: int) -> bool:
    """It holds no number, where the rows below have numbers, and no cell of it comes again."""
    if at + 1 >= len(body) or any(map(_NUMBER.fullmatch, body[at].items)):
        return False
    columns = zip(*(row.items for row in body[at:]), strict=False)
    cells = [(cell, below) for cell, *below in columns if cell.strip()]
    if any(cell in below for cell, below in cells):
        return False
    return any(_NUMBER.fullmatch(below[-1]) or len(set(below)) < len(below) for _, below in cells)


def repeats_header(items: Sequence[str], names: Sequence[str], job: ReadJob, place: str) -> bool:
    """Whether a row is the header again, as in files that were joined."""
    cells, named = (
        [item.strip(HEADER_MARGINS) for item in row if item.strip()] for row in (items, names)
    )
    if cells != named and sorted(cells) == sorted(named):
        raise job.error(
            "this is the header again, with its columns in another order; "
            "name the files that were joined one by one",
            place,
        )
    return bool(named) and cells == named


def _first_after_titles(rows: Sequence[Row]) -> int:
    usual = Counter(len(row.items) for row in reversed(rows)).most_common(1)[0][0]
    fullest = max(row.filled for row in rows)

    def is_title(row: Row) -> bool:
        lone = row.filled == 1 < fullest and bool(row.items[0].strip())
        return lone or len(row.items) < usual - 1 or (row.is_comment and len(row.items) != usual)

    return next((i for i, row in enumerate(rows) if not is_title(row)), 0)


def _index_of_names(rows: Sequence[Row], job: ReadJob) -> int | None:
    first, above = _first_after_titles(rows), 0
    for i, row in enumerate(rows[first:], first):
        # Under a row as full as itself, a row with the wanted names may be an event.
        if row.filled > above and names_all(row, job):
            return i
        above = max(above, 0 if row.is_comment else row.filled)
    return next((i for i in range(first) if names_all(rows[i], job)), None)


def pick(layout: Layout, job: ReadJob, unit: str, advice: str = "") -> list[int]:
    """Find the wanted columns in a layout, and announce what was guessed."""
    header = layout.header
    if job.headers is not None:
        job.headers.append(_listed(layout, job))
    if header is None:
        for column in job.columns:
            index = position(column)
            if index is None or index >= len(layout.names):
                raise job.error(
                    f"with {setting('no_header')}, a column is a position from 1 to "
                    f"{len(layout.names)}, "
                    f"not {show(column)}{advice}"
                )
        return [int(column) - 1 for column in job.columns]
    place = f"{unit} {header.number}"
    if job.options.isolated and layout.subtitles:
        raise job.undeclared(
            "that rows of questions and import ids belong to the header",
            f"pass {setting('skip_rows')} with the number of rows to leave out, usually 2",
        )
    if not names_all(header, job):
        lower = next((row for row in layout.body if names_all(row, job)), None)
        if lower is not None and job.options.isolated:
            raise job.undeclared(
                "where the header is, and the first row lacks a column",
                f"pass {setting('skip_rows')} with the number of rows above the header",
            )
        if lower is not None:
            advice = (
                f". If the header is {unit} {lower.number}, "
                f"pass {setting('skip_rows')} {lower.index}"
            )
        elif any(map(_NUMBER.fullmatch, header.items)):
            advice = (
                f". If there is no header, pass {setting('no_header')} and give columns by position"
            )
    indices = select(header.items, job, place, advice)
    by_position = job.columns and all(position(column) is not None for column in job.columns)
    if by_position and not layout.last_names:
        _check_is_header(layout, indices, job, place)
    if layout.subtitles:
        job.notify("skipping the rows of questions and import ids under this header", place)
    if (last := layout.last_names) and last is not header:
        job.notify("skipping this row, as it belongs to the header", f"{unit} {last.number}")
    if layout.titles:
        title = next(item for item in layout.titles[0].items if item.strip())
        job.notify(f"taking this as the header, and skipping what is above: {show(title)}", place)
    return indices


def _listed(layout: Layout, job: ReadJob) -> Header:
    """Return a layout's columns. Under a heading that spans several, the lower row names each."""
    plain = list(layout.names)
    # A delimiter at the end of each line makes no column.
    while plain and not plain[-1].strip():
        if any("".join(row.items[len(plain) - 1 :]).strip() for row in layout.body):
            break
        plain.pop()
    if not layout.header_rows:
        return Header(job.name, plain)
    upper, lower = layout.header_rows[0], layout.header_rows[-1]
    names_each = len({name.strip() for name in plain} - {""}) == len(plain)
    # The names of one command must all come from one row.
    if names_each or upper.is_comment or not names_all(upper, job):
        return Header(job.name, plain)
    names = [*upper.items, *[""] * len(plain)][: len(plain)]
    titles, heading = {}, ""
    for at, (name, below) in enumerate(zip(names, lower.items, strict=False)):
        heading = name.strip() or heading
        is_spanned = not all(each.strip() for each in names[at : at + 2])
        if is_spanned and below.strip():
            titles[at] = f"{below.strip()} ({heading})" if heading else below.strip()
    return Header(job.name, names, titles)


def _check_is_header(layout: Layout, indices: list[int], job: ReadJob, place: str) -> None:
    """No name vouches for the header, so it could be the first event."""
    for column, index in zip(job.columns, indices, strict=True):
        name = layout.names[index]
        below = [row.items[index] for row in layout.body if index < len(row.items)]
        if name.strip() != column and (_NUMBER.fullmatch(name) or (name and name in below)):
            raise job.error(
                f"this looks like an event, not a header: column {column} holds {show(name)}. "
                f"Pass {setting('no_header')}, and also {setting('skip_rows')} 1 if it is a header",
                place,
            )
    names = ", ".join(show(layout.names[index]) for index in indices)
    job.notify(
        f"taking this as the header ({names}); if it is an event, pass {setting('no_header')}",
        place,
    )


def is_total(first_item: str) -> bool:
    """Whether a row opens like a spreadsheet's row of totals."""
    return bool(_TOTAL.fullmatch(first_item))


TOTAL_WARNING = "this looks like a row of totals, but is read as an event; delete it if it is none"
REPEATED_HEADER = "skipping this row, and any like it, as it repeats the header"
