"""Rewrite other habits of quoting and spacing as plain delimited text, line for line."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache

from streambound.errors import setting
from streambound.readers.arrays import contains
from streambound.readers.options import MAX_RECORD, ReadJob
from streambound.readers.records import LineBlock, patterns_of

_ESCAPE = re.compile(rb'\\([\\"])')
_MARGINS = re.compile(rb"(?m)^ +| +$")
_ALL_SHORT = r'\A(?:(?:"(?:[^"\n]|"")*"|[^"\t\n][^\t\n]*|)[\t\n])*\z'


def with_tabs(text: bytes, gap: bytes) -> bytes:
    """Columns that are aligned with spaces, divided by tabs instead."""
    text = _MARGINS.sub(b"", text)
    if b'"' not in text:
        return re.sub(gap, b"\t", text)
    return re.sub(rb'("[^"\n]*")|' + gap, lambda found: found[1] or b"\t", text)


def with_plain_quotes(
    blocks: Iterator[LineBlock], delimiter: str, width: int, job: ReadJob
) -> Iterator[LineBlock]:
    """Blocks of whole lines in which a quote inside a field is doubled, and none is a stray."""
    style = job.options.quotes
    if style == "none":
        return (LineBlock(_literal(block.text, delimiter.encode()), block.line) for block in blocks)
    if job.options.isolated and not style:
        return _needing_no_guess(blocks, delimiter, job)
    if style != "double":
        blocks = _unescaped(blocks, delimiter, job)
    return (
        _without_strays(blocks, width, job)
        if delimiter == "\t" and width > 1 and not style
        else blocks
    )


def _needing_no_guess(
    blocks: Iterator[LineBlock], delimiter: str, job: ReadJob
) -> Iterator[LineBlock]:
    """The same blocks, if each line is one row and no quote looks escaped with a backslash.

    Where a writer does not escape quotes, one in a person's cell would swallow the rows below.
    """
    regular, line, _, _ = patterns_of(delimiter)
    lines = re.compile(b"(?:%b)*+" % line.pattern)
    # Arrow proves this of most blocks, several times as fast as `lines` can.
    mark = f"\\x{ord(delimiter):02x}"
    simple = rf'\A(?:(?:"(?:[^"\n]|"")*"|[^" {mark}\n][^{mark}\n]*|)[{mark}\n])*\z'
    for block in blocks:
        if b'"' in block.text and not contains(block.text, simple):
            escaped = b'\\"' in block.text and not contains(block.text, regular)
            if escaped or not lines.fullmatch(block.text):
                raise job.undeclared(
                    "what a quote means when it follows a backslash or its line does not close it",
                    f"pass {setting('quotes')} double, backslash or none",
                )
        yield block


def _literal(text: bytes, mark: bytes) -> bytes:
    def quoted(cell: re.Match[bytes]) -> bytes:
        return b'"%b"' % cell[0].replace(b'"', b'""') if b'"' in cell[0] else cell[0]

    return re.sub(rb"[^%b\n]+" % re.escape(mark), quoted, text) if b'"' in text else text


def _unescaped(blocks: Iterator[LineBlock], delimiter: str, job: ReadJob) -> Iterator[LineBlock]:
    escapes, regular = job.options.quotes == "backslash", patterns_of(delimiter).regular
    for block in blocks:
        if escapes or (
            b"\\" in block.text and b'\\"' in block.text and not contains(block.text, regular)
        ):
            text = _ESCAPE.sub(lambda found: b'""' if found[1] == b'"' else found[1], block.text)
            if not escapes and (escapes := contains(text, regular)):
                job.notify(
                    f'reading \\" as a quote in a field; if not, pass {setting("quotes")} double'
                )
            block = LineBlock(text, block.line) if escapes else block
        yield block


def _without_strays(blocks: Iterator[LineBlock], width: int, job: ReadJob) -> Iterator[LineBlock]:
    """In a TSV, a quote that would run from one whole row into the next is only text."""
    (_, line, row, _), held = patterns_of("\t"), LineBlock(b"", 0)
    lines, advice = (
        re.compile(b"(?:%b)*+" % line.pattern),
        f"if not, pass {setting('quotes')} double",
    )
    notify = cache(
        lambda: job.notify(f"reading a quote that its row does not close as text; {advice}")
    )

    def mended(block: LineBlock, *, last: bool) -> tuple[LineBlock, LineBlock]:
        text, done, at = block.text, [], 0
        while (start := lines.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            end = text.index(b"\n", start) + 1
            after = re.compile(rb"\n*(.*)").match(text, end)[1]  # type: ignore[index]
            whole = [part.count(b"\t") == width - 1 for part in (text[start:end], after)]
            if whole[0] and (whole[1] or (last and not after)):
                notify()
                done += [text[at:start], _literal(text[start:end], b"\t")]
            elif found := row.match(text, start):
                done.append(text[at : (end := found.end())])
            elif last or len(text) - start > MAX_RECORD:
                start = len(text)  # The next stage says what is wrong.
                break
            else:
                break
            at = end
        ready = b"".join([*done, text[at:start]])
        return LineBlock(ready, block.line), LineBlock(
            text[start:], block.line + ready.count(b"\n")
        )

    for block in blocks:
        if not block.text or (
            not held.text and (b'"' not in block.text or contains(block.text, _ALL_SHORT))
        ):
            yield block
            continue
        ready, held = mended(
            LineBlock(held.text + block.text, held.line) if held.text else block, last=False
        )
        yield ready
    if held.text:
        yield mended(held, last=True)[0]
