"""Numbers as people type them: `9.99`, `9,99`, `$1,234.50`, `(3)`."""

from __future__ import annotations

import re
from typing import Literal

DecimalMark = Literal[".", ","] | None

PLAIN = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
THOUSANDS_OR_DECIMALS = r"[+-]?[1-9][0-9]{0,2}%s[0-9]{3}"
# The minus sign, and the full-width forms that East Asian keyboards type.
TO_ASCII = {0x2212: ord("-")} | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}

_CURRENCY = re.compile(r"^([+-]?)\s*(?:[A-Z]{0,2}\$|[¢-¥₠-⃀])\s*|\s*[$¢-¥₠-⃀]$")
_PLAIN = re.compile(PLAIN)
_GROUPING = " '\u2019\u00a0\u202f"


class AmbiguousNumeralError(ValueError):
    """The text reads as two different numbers, depending on the decimal mark."""


def _grouped(separators: str, mark: str) -> re.Pattern[str]:
    return re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{separators}][0-9]{{3}})+(?:[{mark}][0-9]+)?")


_GROUPED = {".": _grouped("," + _GROUPING, "."), ",": _grouped("." + _GROUPING, ",")}


def parse_numeral(text: str, decimal: DecimalMark = None) -> float | None:
    """Read a number, or return None if the text is not one.

    Without a declared decimal mark, a point is one, and so is a comma that cannot be
    a thousands separator.

    >>> [parse_numeral(text) for text in ["$9.99", "9,99", "1.234,5", "(3)", "5%"]]
    [9.99, 9.99, 1234.5, -3.0, None]
    """
    text = text.strip().translate(TO_ASCII)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    text = _CURRENCY.sub(r"\1", text, count=1)
    if decimal is not None:
        return _parse_with(text, decimal)
    with_point, with_comma = _parse_with(text, "."), _parse_with(text, ",")
    if with_point is None:
        return with_comma
    if with_comma is not None and "," in text:
        raise AmbiguousNumeralError(text)
    return with_point


def currency_of(text: str) -> str | None:
    """The currency symbol beside a number.

    >>> [currency_of(text) for text in ["-$9.99", "US$5", "CA$5", "(9,99 €)", "9.99"]]
    ['$', '$', 'CA$', '€', None]
    """
    found = _CURRENCY.search(text.strip().translate(TO_ASCII).strip("()"))
    return found[0].lstrip("+-").strip().removeprefix("US") if found else None


def _parse_with(text: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^0-9+\-{mark}]", "", text)
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return float(text) if _PLAIN.fullmatch(text) else None
