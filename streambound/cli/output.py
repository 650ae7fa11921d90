"""Writing results to standard output, and what was left out to standard error."""

from __future__ import annotations

import csv
import io
import json
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import pyarrow as pa

from streambound.cli.flags import Format
from streambound.cli.table import Row, result_lines
from streambound.cli.terminal import ACTIVE, inert, note
from streambound.digits import counted
from streambound.monitor.rows import json_rows
from streambound.support.numerals import PLAIN

_FORMULA_START = tuple("=+-@\t\r\uff1d\uff0b\uff0d\uff20")
_ROWS_AT_ONCE = 10_000
TALLY_WORDS = {
    "missing": "skipped {} with a missing value, time or id",
    "invalid": "skipped {} with a value, time or key that is not allowed",
    "late": "left out {} that came late, after their window had closed",
    "future": "left out {} dated more than a day ahead",
}


class Printer:
    """Prints one table after another; CSV gets its header once."""

    def __init__(self, style: Format, timezone: str = "UTC") -> None:
        self._style, self._timezone = style, timezone
        self._printed, self.shows_sentences = False, style is Format.table
        if isinstance(sys.stdout, io.TextIOWrapper):
            encoding = sys.stdout.encoding if style is Format.table else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")

    def results(self, table: pa.Table, guarantees: Sequence[str], *, redraw: bool = False) -> None:
        if not len(table):
            return
        if self._style is not Format.table:
            for start in range(0, len(table), _ROWS_AT_ONCE):
                self.records(json_rows(table.slice(start, _ROWS_AT_ONCE)))
        else:
            if self._printed:
                print("\x1b[H\x1b[2J" if redraw and sys.stdout.isatty() else "")
            print_lines(result_lines(json_rows(table), self._timezone), guarantees)
            self._printed = True
        sys.stdout.flush()

    def records(self, rows: Sequence[Row]) -> None:
        if self._style is Format.jsonl:
            sys.stdout.writelines(f"{json_line(row)}\n" for row in rows)
            return
        writer = csv.writer(sys.stdout, lineterminator="\n")
        fields = [name for name in rows[0] if name != "key"]
        if not self._printed:
            keys = [f"key.{name}" if name in fields else name for name in rows[0].get("key", {})]
            writer.writerow([*map(_cell, keys), *fields])
        self._printed = True
        writer.writerows(
            [*map(_cell, row.get("key", {}).values()), *map(row.get, fields)] for row in rows
        )


def print_lines(lines: Iterable[str], sentences: Sequence[str]) -> None:
    sys.stdout.writelines(f"{line}\n" for line in lines)
    print()
    for sentence in sentences:
        wrapped = textwrap.fill(sentence, shutil.get_terminal_size().columns)
        print(wrapped if sys.stdout.isatty() else sentence)


def json_line(row: Row) -> str:
    text = json.dumps(row, ensure_ascii=False)
    return ACTIVE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def report(
    tally: Mapping[str, int], *, capped: str = "value", words: Mapping[str, str] = TALLY_WORDS
) -> None:
    for name, sentence in words.items():
        if tally.get(name):
            note(sentence.format(counted(tally[name], "event")))
    if tally.get("capped"):
        moved = counted(tally["capped"], capped)
        note(f"capped {moved}, moved onto the nearest end: the mean is of the capped value")
    if tally.get("withheld"):
        note(f"withheld {counted(tally['withheld'], 'key')} smaller than --min-size")


def _cell(text: str | None) -> str | None:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    if text is None:
        return None
    if text.lstrip().startswith(_FORMULA_START) and not re.fullmatch(PLAIN, text):
        text = f"'{text}"
    # Python before 3.13 leaves a lone carriage return unquoted, which would start a new row.
    return inert(text) if sys.stdout.isatty() else re.sub("\r(?!\n)", "\n", text)
