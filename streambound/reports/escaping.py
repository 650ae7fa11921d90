"""Writes any text so that HTML and Markdown show it as it is, and do not act on it."""

from __future__ import annotations

import re
from html import escape

# Control characters, those that reorder the text around them, and bytes that were not UTF-8.
_UNSEEN = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# GitHub acts on these after it has removed any backslash, so only a code span protects them:
# mentions, references to issues and commits, formulas, emoji and addresses.
_GITHUB_ACTS_ON = re.compile(
    r"[@$]|#\d|\bgh-\d|:(?!\d\d:)[\w+-]+:|://|www\.|\b(?=\d*[a-f])[0-9a-f]{7,40}\b", re.IGNORECASE
)
# An underscore between two letters or digits is never emphasis.
_INLINE_MARKUP = re.compile(r"[\\`*\[\]<>&~|#]|(?<![^\W_])_|_(?![^\W_])")
_BLOCK_MARKER = re.compile(r"^(\d+(?=[.)](?: |$))|(?=[-+=]+(?: |$)))")


class Html(str):
    """Markup that is safe to put in a page. Any other `str` is text, and `tag` escapes it."""

    __slots__ = ()


def visible(text: str) -> str:
    r"""Return text on one line, with each character that cannot be seen spelled out.

    >>> print(visible("two\nlines"))
    two\nlines
    """
    return _UNSEEN.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def tag(name: str, /, *children: str, **attributes: object) -> Html:
    """Return an element. A name such as `class_` or `aria_label` is written as HTML spells it.

    >>> tag("p", "a < b", tag("b", "!"), class_="note", id=None)
    '<p class="note">a &lt; b<b>!</b></p>'
    """
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(visible(str(value)))}"'
        for key, value in attributes.items()
        if value not in (None, "")
    )
    return Html(f"<{name}{written}>{fragment(*children)}</{name}>")


def fragment(*children: str) -> Html:
    """Return text and elements one after another."""
    return Html("".join(c if isinstance(c, Html) else escape(visible(c)) for c in children))


def html_block(text: str) -> Html:
    """Return code whose lines and tabs are kept, and whose words do not break at a hyphen."""
    words = re.sub(r"\S*-\S*", r"<span>\g<0></span>", escape(_visible_in_lines(text)))
    return tag("pre", tag("code", Html(words)))


def markdown_text(text: str, *, in_table: bool = False) -> str:
    r"""Return text for one line or cell of GitHub's Markdown.

    >>> print(markdown_text("*new* plan_id for @ann"))
    \*new\* plan_id for `@ann`
    """
    words = [
        _code_span(word, in_table=in_table)
        if _GITHUB_ACTS_ON.search(word)
        else _INLINE_MARKUP.sub(r"\\\g<0>", word)
        for word in visible(text).strip().split(" ")
    ]
    line = " ".join(words)
    return line if in_table else _BLOCK_MARKER.sub(r"\1\\", line)


def markdown_block(text: str, language: str) -> str:
    """Return a block of code, with a fence that nothing in it can close."""
    fence = _backticks(text, 3)
    return f"{fence}{language}\n{_visible_in_lines(text)}\n{fence}"


def _visible_in_lines(text: str) -> str:
    parts = re.split("([\n\t])", text.replace("\r\n", "\n").rstrip("\n"))
    return "".join(part if part in "\n\t" else visible(part) for part in parts)


def _code_span(word: str, *, in_table: bool) -> str:
    fence = _backticks(word, 1)
    padding = " " if "`" in word else ""
    # A table is split into cells before its code spans are read.
    inside = word.replace("|", r"\|") if in_table else word
    return f"{fence}{padding}{inside}{padding}{fence}"


def _backticks(text: str, fewest: int) -> str:
    return "`" * max([fewest, *(len(run) + 1 for run in re.findall("`+", text))])
