"""Read CSV and its relatives: with Arrow, or row by row where a block is irregular."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from streambound.errors import InputError, setting, show
from streambound.readers.arrays import column_of, contains, is_varied
from streambound.readers.batch import Batch, table_of
from streambound.readers.dialect import Dialect, sniff
from streambound.readers.layout import (
    HEADER_MARGINS,
    REPEATED_HEADER,
    TOTAL_WARNING,
    Row,
    is_total,
    repeats_header,
)
from streambound.readers.options import ReadJob
from streambound.readers.prefetch import SMALL, in_order
from streambound.readers.records import LineBlock, WrittenLines, whole_lines, whole_rows
from streambound.readers.repair import with_plain_quotes, with_tabs
from streambound.readers.source import Chunks
from streambound.text.formatting import counted

_MANY_AMOUNTS = 2000
_DICTIONARY = pa.dictionary(pa.int32(), pa.string())


def read_delimited(chunks: Chunks, job: ReadJob) -> Iterator[Batch]:
    lines = whole_lines(chunks, job)
    found = sniff(lines, job)
    if found is None:
        return
    dialect, first = found
    written = WrittenLines()
    parser, lines = _Parser(dialect, job, written), written.keep(chain([first], lines))
    hint, warned, told = dialect.hint, False, False
    if gap := dialect.gap:
        lines = (LineBlock(with_tabs(block.text, gap), block.line) for block in lines)
    mended = with_plain_quotes(lines, dialect.delimiter, dialect.width, job)
    blocks = whole_rows(mended, dialect.delimiter, job)
    for block, table in in_order(parser.parse, blocks, lambda block: len(block.text) > SMALL):
        if block.text:
            written.forget_before(block.line)
        if parser.header_again and not told:
            job.notify(REPEATED_HEADER, f"line {min(parser.header_again)}")
            told = True
        if table.num_rows:
            warned = warned or _warn_of_total(block, dialect, job)
            yield Batch(table, partial(parser.locate, block), hint)
            hint = ""


def _warn_of_total(block: LineBlock, dialect: Dialect, job: ReadJob) -> bool:
    *above, last = block.text[-4096:].decode(errors="ignore").rstrip(',;|\t \n"').split("\n")
    first_items = [line.partition(dialect.delimiter)[0].strip('"') for line in (last, *above)]
    if not is_total(first_items[0]) or first_items.count(first_items[0]) > 1:
        return False
    line = block.line + block.text.rstrip(b',;|\t \n"').count(b"\n")
    job.notify(TOTAL_WARNING, f"line {line}")
    return True


class _Parser:
    """Turns a block of whole rows into the wanted columns. Safe to share between threads."""

    def __init__(self, dialect: Dialect, job: ReadJob, written: WrittenLines) -> None:
        self._dialect = dialect
        self._written = written
        self._job = job
        self._names = [str(index) for index in range(dialect.width)]
        self._wanted = [str(index) for index in dialect.indices]
        self._trailing = self._names[dialect.named :]
        self._types = dict.fromkeys([*self._wanted, *self._trailing] or ["0"], _DICTIONARY)
        # Bytes that a blank row may hold; the last two are a no-break space.
        self._blank_row = rf'(?m)^[ \t"\x{ord(dialect.delimiter):02x}\xc2\xa0]+$'
        self.header_again: list[int] = []
        names = [name.strip() for name in dialect.header if name.strip()]
        marked = [f"\ufeff{q}{name}{q}" for name in names[:1] for q in ("", '"')]
        self._header_cells = frozenset(names + marked)
        bare = [name.strip(HEADER_MARGINS) for name in dialect.header]
        self._header = column_of(bare) if names else None

    def parse(self, block: LineBlock) -> pa.Table:
        table = self._quickly(block) if block.plain and block.text else None
        return self._carefully(block) if table is None else table

    def locate(self, block: LineBlock, row: int) -> str:
        return self._job.at(f"line {next(islice(self._events(block), row, None)).number}")

    def _quickly(self, block: LineBlock) -> pa.Table | None:
        """Parse with Arrow, or give None if some row needs a closer look."""
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block.text),
                arrow_csv.ReadOptions(
                    column_names=self._names, use_threads=False, block_size=len(block.text) + 1
                ),
                arrow_csv.ParseOptions(delimiter=self._dialect.delimiter),
                arrow_csv.ConvertOptions(
                    check_utf8=False, column_types=self._types, include_columns=list(self._types)
                ),
            )
        except pa.ArrowInvalid:
            return None
        if not table.num_rows:
            return table
        if any(_lengths(table[name])[1] for name in self._trailing):
            return None
        if self._may_repeat_header(table):
            return None
        smallest_first = sorted(table.columns, key=lambda column: len(_distinct(column)))
        has_blanks = not any(_lengths(column)[0] for column in smallest_first)
        if has_blanks and contains(block.text, self._blank_row):
            return None
        # Later blocks do without the dictionaries that cost more to build than they save.
        self._types = {
            name: pa.string() if _is_quicker_as_text(_distinct(table[name]), len(table)) else kind
            for name, kind in self._types.items()
        }
        columns = dict(zip(self._job.columns, map(table.column, self._wanted), strict=True))
        return table_of(columns, table.num_rows)

    def _may_repeat_header(self, table: pa.Table) -> bool:
        columns = sorted(
            (table[name] for name in self._wanted or ["0"]), key=lambda c: len(_distinct(c))
        )
        cells = (pc.utf8_trim(_distinct(column), HEADER_MARGINS) for column in columns)
        return self._header is not None and all(
            pc.is_in(each, self._header).true_count for each in cells
        )

    def _carefully(self, block: LineBlock) -> pa.Table:
        dialect = self._dialect
        columns: list[list[str]] = [[] for _ in dialect.indices]
        count = 0
        for row in self._events(block):
            if len(row.items) != dialect.width or "".join(row.items[dialect.named :]).strip():
                raise self._ragged(row)
            count += 1
            for column, index in zip(columns, dialect.indices, strict=True):
                column.append(row.items[index])
        return table_of(dict(zip(self._job.columns, map(column_of, columns), strict=True)), count)

    def _events(self, block: LineBlock) -> Iterator[Row]:
        for row in block.rows(self._dialect.delimiter, blanks=False):
            suspect = not self._header_cells.isdisjoint(map(str.strip, row.items[:2]))
            if suspect and repeats_header(
                row.items, self._dialect.header, self._job, f"line {row.number}"
            ):
                self.header_again.append(row.number)
            else:
                yield row

    def _ragged(self, row: Row) -> InputError:
        dialect, found = self._dialect, len(row.items)
        expected = dialect.named if found == dialect.width else dialect.width
        if found < expected:
            remedy = "complete or delete it"
        elif dialect.gap:
            remedy = "put quotes around a field that holds spaces"
        else:
            remedy = "put quotes around a field that holds the delimiter"
            if any("\\" in item for item in row.items):
                remedy += f", or pass {setting('quotes')} backslash"
        doubt = (
            "the columns are not aligned with spaces"
            if dialect.gap
            else f"{dialect.delimiter!r} is not the delimiter"
        )
        return self._job.error(
            f"this row has {counted(found, 'field')} where {expected} are expected: "
            f"{show(self._written.text_of(row.number))}; {remedy}. If {doubt}, "
            f"pass {setting('delimiter')}; for rows above the table, {setting('skip_rows')}",
            f"line {row.number}",
        )


def _is_quicker_as_text(distinct: pa.Array, rows: int) -> bool:
    """Whether a column with these distinct cells looks like ids, times or amounts."""
    if is_varied(len(distinct), rows):
        return True
    if len(distinct) <= _MANY_AMOUNTS:
        return False
    decimals = pc.match_substring_regex(distinct[:100], r"^-?[0-9]+\.[0-9]+$")
    return bool(decimals.true_count > 50)


def _distinct(column: pa.ChunkedArray) -> pa.Array:
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return array.dictionary if column.type == _DICTIONARY else array


def _lengths(column: pa.ChunkedArray) -> tuple[int, int]:
    """The least and the greatest length of a column's trimmed texts."""
    ends = pc.min_max(pc.binary_length(pc.utf8_trim_whitespace(_distinct(column)))).as_py()
    return ends["min"], ends["max"]
