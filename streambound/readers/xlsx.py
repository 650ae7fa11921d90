"""Read one sheet of an Excel workbook."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime, time
from functools import partial
from itertools import count, islice
from typing import IO, Any

import openpyxl

from streambound.errors import InputError, setting, show
from streambound.readers.arrays import column_of, item_text
from streambound.readers.batch import Batch, table_of
from streambound.readers.columns import listing, position, suggestion
from streambound.readers.containers import check_method
from streambound.readers.layout import (
    REPEATED_HEADER,
    TOTAL_WARNING,
    Layout,
    Row,
    arrange,
    arrange_by_names,
    is_total,
    names_all,
    pick,
    repeats_header,
    top_rows,
)
from streambound.readers.options import MAX_WORKBOOK, ReadJob
from streambound.text.normalize import matches

_ROWS = 10_000
_LAST_ROW = 1 << 20  # of any sheet that Excel can open


def read_xlsx(file: IO[bytes], job: ReadJob) -> Iterator[Batch]:
    with _guarded(job):
        members = zipfile.ZipFile(file).infolist()
        for member in members:
            check_method(member.compress_type, job)
        job.check_size(sum(m.file_size for m in members), MAX_WORKBOOK, "; save it as CSV")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        with _guarded(job):
            sheet, layout = _choose(book.worksheets, job)
        advice = ""
        if len(book.worksheets) > 1:
            titles = listing([other.title for other in book.worksheets], numbered=False)
            advice = f". {setting('sheet')} picks one of {titles}"
            if job.options.sheet is None:
                job.notify(f"reading the sheet {show(sheet.title)}{advice}")
            job = replace(job, name=job.at(f"sheet {show(sheet.title)}"))
        if layout.names:
            indices = pick(layout, job, "row", advice)
            if layout.body:
                yield from _batches(sheet, layout, indices, job)


@contextmanager
def _guarded(job: ReadJob) -> Iterator[None]:
    """openpyxl warns of features that do not matter here, and can fail with any exception."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except InputError:
        raise
    except Exception as error:
        raise job.damaged("workbook", error) from None


def _choose(sheets: Sequence[Any], job: ReadJob) -> tuple[Any, Layout]:
    """The sheet asked for, or else the first visible one that has the columns."""
    if job.options.sheet is None:
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
        if job.options.isolated and len(sheets) > 1:
            raise job.undeclared("which sheet holds the events", f"pass {setting('sheet')}")
    else:
        wanted, titles = str(job.options.sheet), [sheet.title for sheet in sheets]
        found = [*matches(wanted, titles), position(wanted)][0]
        if found is None or found >= len(sheets):
            raise job.error(
                f"there is no sheet {show(wanted)}{suggestion(wanted, titles)} "
                f"{setting('sheet')} picks one of {listing(titles)}"
            )
        sheets = [sheets[found]]
    tried = []
    for sheet in sheets:
        texts = (Row(n - 1, n, list(map(item_text, items))) for n, items in _rows(sheet, job))
        rows = top_rows(texts, job)
        # A sheet does not store the empty items at the end of a row.
        width = max((len(row.items) for row in rows), default=0)
        padded = [replace(r, items=[*r.items, *[""] * (width - len(r.items))]) for r in rows]
        layout = arrange(padded, job)
        if layout.header and not names_all(layout.header, job):
            layout = arrange_by_names(padded, job)
        if layout.body and (layout.header is None or names_all(layout.header, job)):
            return sheet, layout
        tried.append((sheet, layout))
    return max(tried, key=lambda pair: len(pair[1].names))


def _rows(sheet: Any, job: ReadJob) -> Iterator[tuple[int, Sequence[Any]]]:
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut the sheet short
    for number, items in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _LAST_ROW:
            raise job.error(f"the sheet goes on past row {_LAST_ROW:,}; save it as CSV")
        yield number, items


def _batches(sheet: Any, layout: Layout, indices: list[int], job: ReadJob) -> Iterator[Batch]:
    names, repeats = layout.names if layout.header else [], count()

    def is_header(number: int, items: Sequence[Any]) -> bool:
        if items[0] not in names or not repeats_header(
            list(map(item_text, items)), names, job, f"row {number}"
        ):
            return False
        if not next(repeats):
            job.notify(REPEATED_HEADER, f"row {number}")
        return True

    events = (
        (number, items[0], [_value(items[i]) if i < len(items) else None for i in indices])
        for number, items in islice(_rows(sheet, job), layout.body[0].index, None)
        if any(item is not None and str(item).strip() for item in items)
        and not is_header(number, items)
    )
    hint = layout.hint
    while True:
        with _guarded(job):
            part = list(islice(events, _ROWS))
        if not part:
            return
        numbers, firsts, rows = zip(*part, strict=True)
        if is_total(item_text(firsts[-1])) and firsts.count(firsts[-1]) == 1:
            job.notify(TOTAL_WARNING, f"row {numbers[-1]}")
        arrays = (column_of(c, keeps_floats=job.options.isolated) for c in zip(*rows, strict=True))
        columns = dict(zip(job.columns, arrays, strict=True))
        yield Batch(table_of(columns, len(rows)), partial(_locate, job, numbers), hint)
        hint = ""


def _value(item: object) -> object:
    """A sheet keeps a date as its midnight, but shows and exports it as a date."""
    return item.date() if isinstance(item, datetime) and item.time() == time() else item


def _locate(job: ReadJob, numbers: Sequence[int], row: int) -> str:
    return job.at(f"row {numbers[row]}")
