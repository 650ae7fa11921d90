"""Cut delimited text into blocks of whole rows, which can be parsed apart from each other."""

from __future__ import annotations

import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from streambound.errors import setting
from streambound.readers.arrays import contains
from streambound.readers.decoding import count_lines
from streambound.readers.layout import Row
from streambound.readers.options import MAX_RECORD, ReadJob
from streambound.readers.source import Chunks


@dataclass(frozen=True)
class LineBlock:
    """Whole lines and the number of the first. No text means that the source is waiting."""

    text: bytes
    line: int
    plain: bool = True  # False where Arrow would read the quotes wrongly

    def rows(self, delimiter: str, *, blanks: bool = True) -> Iterator[Row]:
        """Parse slowly, with line numbers."""
        # The limit is global. Ours is checked before, so theirs only has to stay out of the way.
        csv.field_size_limit(max(csv.field_size_limit(), 4 * MAX_RECORD))
        lines = map(bytes.decode, io.BytesIO(self.text))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
        line = self.line
        for index, items in enumerate(reader):
            if blanks or (items and "".join(items).strip(" \t\xa0")):
                yield Row(index, line, items)
            line = self.line + reader.line_num

    def since(self, line: int) -> LineBlock:
        """The part that starts on a given line."""
        parts = self.text.split(b"\n", line - self.line)
        return LineBlock(parts[-1], line)


class WrittenLines:
    """The recent lines as the input has them, for errors about rows that were since mended."""

    def __init__(self) -> None:
        self._blocks: deque[LineBlock] = deque()

    def keep(self, blocks: Iterable[LineBlock]) -> Iterator[LineBlock]:
        for block in blocks:
            if block.text:
                self._blocks.append(block)
            yield block

    def forget_before(self, line: int) -> None:
        while len(self._blocks) > 1 and self._blocks[1].line <= line:
            self._blocks.popleft()

    def text_of(self, line: int) -> str:
        # A copy, as this may run in one thread while another reads on.
        block = next(each for each in reversed(self._blocks.copy()) if each.line <= line)
        return block.since(line).text.partition(b"\n")[0].decode()


def whole_lines(chunks: Chunks, job: ReadJob) -> Iterator[LineBlock]:
    """Cut chunks at line ends, and end the last line."""
    held, line = b"", 1
    for chunk in chunks:
        first, end = chunk.find(b"\n"), chunk.rfind(b"\n") + 1
        if len(held) + (first if end else len(chunk)) > MAX_RECORD:
            raise job.too_long("this line", line)
        if end:
            text, held = b"".join((held, memoryview(chunk)[:end])), chunk[end:]
            lines = count_lines(chunk)
            yield LineBlock(text, line)
            line += lines
        elif chunk:
            held += chunk
        else:
            yield LineBlock(b"", line)
    # Old DOS programs end a file with Ctrl-Z.
    if held := held.removesuffix(b"\x1a"):
        yield LineBlock(held + b"\n", line)


class Patterns(NamedTuple):
    """Text that Arrow reads rightly; a row of one line; any row; and one whose quote is open."""

    regular: str
    line: re.Pattern[bytes]
    row: re.Pattern[bytes]
    unfinished: re.Pattern[bytes]


@cache
def patterns_of(delimiter: str) -> Patterns:
    mark = f"\\x{ord(delimiter):02x}"
    pad = "" if delimiter == " " else " *"
    quoted, bare = '"(?:[^"]|"")*"', f'(?:{pad}[^" {mark}\\n][^{mark}\\n]*|{pad})'
    # Text after a closing quote is harmless within a line. Across lines it means that the
    # "closing" quote opens another field.
    inside = '"[^"]*+(?:""[^"]*+)*+'
    one_line = f'"[^"\\n]*+(?:""[^"\\n]*+)*+"[^{mark}\\n]*+'
    short = f'(?:{pad}{one_line}|(?!{pad}")[^{mark}\\n]*+)'
    loose = f'(?:{short}|{pad}{inside}"{pad})'
    return Patterns(
        f"\\A(?:(?:{quoted}{pad}|{bare})[{mark}\\n])*\\z",
        re.compile(f"(?:{short}{mark})*+{short}\\n".encode()),
        re.compile(f"(?:{loose}{mark})*+{loose}\\n".encode()),
        re.compile(f"(?:{loose}{mark})*+{pad}{inside}".encode()),
    )


def whole_rows(blocks: Iterator[LineBlock], delimiter: str, job: ReadJob) -> Iterator[LineBlock]:
    """Move cuts out of quoted fields, and refuse a quote that is left open.

    Arrow and the csv module both let an open quote swallow the rows after it in silence.
    """
    regular, _, row, unfinished = patterns_of(delimiter)
    rows = re.compile(b"(?:%b)*+" % row.pattern)
    held = LineBlock(b"", 0)
    for block in blocks:
        if held.text and block.text:
            block, held = LineBlock(held.text + block.text, held.line), LineBlock(b"", 0)
        text = block.text
        if b'"' not in text or contains(text, regular):
            yield block
            continue
        complete = rows.match(text)
        end = complete.end() if complete else 0
        if end:
            yield LineBlock(text[:end], block.line, contains(text[:end], regular))
        held = LineBlock(text[end:], block.line + count_lines(text[:end]))
        if held.text and not unfinished.fullmatch(held.text):
            break
        if len(held.text) > MAX_RECORD:
            raise job.too_long("this row", held.line, "; is a quote left open?")
    if held.text:
        raise job.error(
            'a quote (") opens a field in this row and is not closed at the end of one; '
            'close it, and write a quote inside a field twice (""), or pass '
            f"{setting('quotes')} none or {setting('quotes')} backslash",
            f"line {held.line}",
        )
