"""Prints results on standard output, as a table for people, as CSV or as JSON Lines."""

from __future__ import annotations

import csv
import io
import json
import math
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from streambound.arrow_columns import bytes_of, offsets_of
from streambound.cli.flags import Format
from streambound.cli.output.table import result_lines
from streambound.cli.output.terminal import CONTROL_CHARACTERS, escape_controls
from streambound.errors import as_flags
from streambound.results.columnar import ColumnarRows, rows_of
from streambound.results.labels import Labels
from streambound.results.rows import Row
from streambound.support.numerals import PLAIN
from streambound.text.statements import Statement, joined

# Besides the key, these columns hold text that a user or an event chose.
_USER_TEXT_COLUMNS = {"baseline", "alert", "metric"}
_FORMULA_START = tuple("=+-@\t\r\uff1d\uff0b\uff0d\uff20")
_CLEAR_SCREEN = "\x1b[H\x1b[2J"
_JSON_ENCODER = json.JSONEncoder(ensure_ascii=False)


class Printer:
    """Prints one result after another in one format. CSV gets its header only once.

    A table has a heading, and under it the guarantee in brief, or with `explain` in full.

    Attributes
    ----------
    shows_sentences
        Whether `write` prints the guarantee. Only a table does.
    is_flat
        Whether each part of a key has its own column, so that a rollup needs `level`.
    redraws
        Whether each table replaces the one before it on the terminal.
    """

    def __init__(
        self,
        style: Format,
        labels: Labels = Labels(),  # noqa: B008 (frozen)
        *,
        redraw: bool = False,
        explain: bool = False,
    ) -> None:
        self._style = style
        self._labels = labels
        self._has_printed = False
        self.explains = explain
        self.shows_sentences = style is Format.table
        self.is_flat = style is not Format.jsonl
        self.redraws = redraw and self.shows_sentences and sys.stdout.isatty()
        if hasattr(sys.stdout, "reconfigure"):
            encoding = sys.stdout.encoding if style is Format.table else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")

    def write(self, tables: Iterable[ColumnarRows], statements: Sequence[Statement] = ()) -> None:
        """Print one result, whose rows may be spread over several `tables`."""
        with_rows = (table for table in tables if table.row_count)
        if self._style is Format.table:
            self._write_for_people(list(rows_of(with_rows)), statements)
        elif self._style is Format.csv:
            for table in with_rows:
                self._write_csv(table)
        else:
            for table in with_rows:
                sys.stdout.write(_json_lines(table))
        sys.stdout.flush()

    def named(self, text: str) -> str:
        """Return a note for this output. Beside a table, subscribers go by their own name."""
        return self._labels.named(text) if self.shows_sentences else text

    def _write_for_people(self, rows: list[Row], statements: Sequence[Statement]) -> None:
        sentences = [each.full for each in statements if each.full]
        if not self.explains:
            sentences = list(map(self.named, joined(statements).brief))
        if rows:
            if self._has_printed:
                print(_CLEAR_SCREEN if self.redraws else "")
            if heading := self._labels.heading(rows):
                print(escape_controls(heading), end="\n\n")
            print_lines(result_lines(rows, self._labels, in_full=self.explains), sentences)
            self._has_printed = True
        elif sentences:
            print_lines(["No row matches."], sentences)

    def _write_csv(self, table: ColumnarRows) -> None:
        if "key" in table:
            table = ColumnarRows({"key": table["key"], **table})  # The key's cells come first.
        if not self._has_printed:
            sys.stdout.write(_csv_header(table))
            self._has_printed = True
        sys.stdout.write(_csv_lines(table))


def print_lines(lines: Iterable[str], sentences: Sequence[str]) -> None:
    """Print a table's lines, an empty line, and the sentences, which a terminal gets wrapped."""
    sys.stdout.writelines(f"{line}\n" for line in lines)
    print()
    for sentence in (escape_controls(as_flags(each)) for each in sentences):
        wrapped = textwrap.fill(sentence, shutil.get_terminal_size().columns)
        print(wrapped if sys.stdout.isatty() else sentence)


def to_json(value: Any) -> str:
    """Return a value as one line of JSON, in which control characters are escaped."""
    if type(value) in (int, float) and math.isfinite(value):
        return repr(value)  # The encoder gives the same text, but slowly.
    text = _JSON_ENCODER.encode(value)
    return CONTROL_CHARACTERS.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def _json_lines(table: ColumnarRows) -> str:
    texts: list[list[str]] = []
    for name, column in table.items():
        before = ", " if texts else "{"
        texts.append([f'{before}"{name}": {to_json(value)}' for value in column.values])
    return _join_lines(table, texts, "}\n")


def _csv_header(table: ColumnarRows) -> str:
    """Return the header line. A key column with the name of a result column gets "key." first."""
    key_names = table["key"].values[0] if "key" in table else ()
    others = [name for name in table if name != "key"]
    titles = [_for_spreadsheet(f"key.{name}" if name in others else name) for name in key_names]
    return _csv_cells([*titles, *others]).removesuffix(",") + "\n"


def _csv_lines(table: ColumnarRows) -> str:
    texts = [_csv_column(name, column.values) for name, column in table.items()]
    texts[-1] = [text.removesuffix(",") for text in texts[-1]]
    return _join_lines(table, texts, "\n")


def _csv_column(name: str, values: list[Any]) -> list[str]:
    """Return each value as a CSV cell with a comma after it. A key gets a cell for each part."""
    if name == "key":
        return [_csv_cells(map(_for_spreadsheet, key.values())) for key in values]
    if name in _USER_TEXT_COLUMNS:
        return [_csv_cells([_for_spreadsheet(text)]) for text in values]
    if isinstance(values[0], str):
        quoted = {text: _csv_cells([text]) for text in set(values)}
        return [quoted[text] for text in values]
    return ["," if number is None else f"{number}," for number in values]


def _csv_cells(values: Iterable[object]) -> str:
    """Return the values as part of a line of CSV, with a comma after each."""
    line = io.StringIO()
    # Two empty cells are added and cut off again, as the writer quotes a lone empty cell.
    csv.writer(line, lineterminator="\n").writerow([*values, "", ""])
    return line.getvalue().removesuffix(",\n")


def _join_lines(table: ColumnarRows, texts: list[list[str]], end: str) -> str:
    """Join the pieces of each row into a line, and return all the lines as one text.

    `texts` has a list for each column, with the text of each of that column's `values`.
    """
    columns = [
        pa.array(own, pa.large_string()).take(column.codes)
        for own, column in zip(texts, table.values(), strict=True)
    ]
    line_end, separator = pa.array([end, ""], pa.large_string())
    lines = pc.binary_join_element_wise(*columns, line_end, separator)
    return str(bytes_of(lines)[: offsets_of(lines)[-1]].data, "utf-8")


def _for_spreadsheet(text: str | None) -> str | None:
    """Make a user's text safe in CSV. An apostrophe goes before text that looks like a formula."""
    if text is None:
        return None
    if text.lstrip().startswith(_FORMULA_START) and not re.fullmatch(PLAIN, text):
        text = f"'{text}"
    # Python before 3.13 leaves a lone carriage return unquoted, which would start a new row.
    return escape_controls(text) if sys.stdout.isatty() else re.sub("\r(?!\n)", "\n", text)
