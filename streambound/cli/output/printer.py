"""Rows on standard output."""

from __future__ import annotations

import csv
import io
import json
import math
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from streambound.arrow_columns import bytes_of, offsets_of
from streambound.cli.flags import Format
from streambound.cli.output.table import result_lines
from streambound.cli.output.terminal import CONTROL_CHARACTERS, escape_controls
from streambound.results.columnar import ColumnarRows
from streambound.results.rows import Row
from streambound.support.numerals import PLAIN

_USERS_TEXT = {"baseline", "alert"}
_FORMULA_START = tuple("=+-@\t\r\uff1d\uff0b\uff0d\uff20")


class Printer:
    """Prints one table after another; CSV gets its header once."""

    def __init__(self, style: Format, timezone: str = "UTC", *, redraw: bool = False) -> None:
        self._style, self._timezone, self._printed = style, timezone, False
        self.shows_sentences, self.is_flat = style is Format.table, style is not Format.jsonl
        self.redraws = redraw and self.shows_sentences and sys.stdout.isatty()
        if hasattr(sys.stdout, "reconfigure"):
            encoding = sys.stdout.encoding if style is Format.table else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")

    def write(self, rows: Iterable[Row], sentences: Sequence[str]) -> None:
        if self._style is Format.jsonl:
            sys.stdout.writelines(f"{json_line(row)}\n" for row in rows)
        elif self._style is Format.csv:
            csv.writer(sys.stdout, lineterminator="\n").writerows(self._records(rows))
        elif rows := list(rows):
            if self._printed:
                print("\x1b[H\x1b[2J" if self.redraws else "")
            print_lines(result_lines(rows, self._timezone), sentences)
            self._printed = True
        elif sentences:
            print_lines(["No row matches."], sentences)
        sys.stdout.flush()

    def write_columnar(self, sheets: Iterable[ColumnarRows]) -> None:
        """What `write` would print of their rows, for programs, with each value spelled once."""
        for sheet in sheets:
            if self._style is Format.jsonl:
                texts = [
                    [f'{", " if at else "{"}"{name}": {_as_json(value)}' for value in of.values]
                    for at, (name, of) in enumerate(sheet.items())
                ]
                sys.stdout.write(_lines_of(sheet, texts, "}\n"))
                continue
            keys, *others = sheet.values()
            if not self._printed:
                sys.stdout.write(_cells(_header(keys.values[0], list(sheet)[1:]))[:-1] + "\n")
                self._printed = True
            texts = [[_cells(map(_for_spreadsheet, key.values())) for key in keys.values]]
            texts += (_column_of_cells(of.values) for of in others)
            texts[-1] = [text[:-1] for text in texts[-1]]
            sys.stdout.write(_lines_of(sheet, texts, "\n"))
        sys.stdout.flush()

    def _records(self, rows: Iterable[Row]) -> Iterator[list[object]]:
        for row in rows:
            key = row.pop("key", {})
            if not self._printed:
                yield _header(key, list(row))
                self._printed = True
            row |= {name: _for_spreadsheet(row[name]) for name in row.keys() & _USERS_TEXT}
            yield [*map(_for_spreadsheet, key.values()), *row.values()]


def _header(key: Iterable[str], others: list[str]) -> list[object]:
    return [*(_for_spreadsheet(f"key.{name}" if name in others else name) for name in key), *others]


def _lines_of(sheet: ColumnarRows, texts: list[list[str]], end: str) -> str:
    pairs = zip(texts, sheet.values(), strict=True)
    columns = [pa.array(own, pa.large_string()).take(of.codes) for own, of in pairs]
    lines = pc.binary_join_element_wise(*columns, *pa.array([end, ""], pa.large_string()))
    return str(bytes_of(lines)[: offsets_of(lines)[-1]].data, "utf-8")


def _cells(values: Iterable[object]) -> str:
    """As part of a line of CSV, with a comma after each."""
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow([*values, "", ""])
    return line.getvalue()[:-2]


def _column_of_cells(values: list[Any]) -> list[str]:
    if not isinstance(values[0], str):
        return [f"{value!r}," for value in values]
    spelled = {value: _cells([value]) for value in set(values)}
    return list(map(spelled.__getitem__, values))


def _as_json(value: Any) -> str:
    plain = type(value) in (int, float) and math.isfinite(value)
    return repr(value) if plain else json_line(value)


def print_lines(lines: Iterable[str], sentences: Sequence[str]) -> None:
    sys.stdout.writelines(f"{line}\n" for line in lines)
    print()
    for sentence in sentences:
        wrapped = textwrap.fill(sentence, shutil.get_terminal_size().columns)
        print(wrapped if sys.stdout.isatty() else sentence)


def json_line(row: Row) -> str:
    text = json.dumps(row, ensure_ascii=False)
    return CONTROL_CHARACTERS.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def _for_spreadsheet(text: str | None) -> str | None:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    if text is None:
        return None
    if text.lstrip().startswith(_FORMULA_START) and not re.fullmatch(PLAIN, text):
        text = f"'{text}"
    # Python before 3.13 leaves a lone carriage return unquoted, which would start a new row.
    return escape_controls(text) if sys.stdout.isatty() else re.sub("\r(?!\n)", "\n", text)
