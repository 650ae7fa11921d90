"""Deciding whether the point in an amount such as 1.200 may be a thousands separator.

A list of values refuses a number that was misread, but a range would take 1.2 for 1,200.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.arrow_columns import Column, as_text
from streambound.errors import setting, show

_EITHER_WAY = r"^[^0-9.,]*[1-9][0-9]{0,2}\.[0-9]{3}[^0-9.,]*$"
_SHOWS_DECIMAL_COMMA = r"[0-9],(?:[0-9]{1,2}|[0-9]{4,})[^0-9.,]*$|[0-9]\.[0-9]{3}\.[0-9]{3}"
_COUNTS_SEEN = 100
_WHOLE_HUNDREDS = r"^[^0-9.,]*[1-9][0-9]{1,2}[^0-9.,]*$"


class ThousandsCheck:
    """Remembers from batch to batch what a column's texts have shown of their decimal mark.

    Attributes
    ----------
    doubt
        A warning about numbers that were read with a decimal point, and may not have one.
    """

    def __init__(self) -> None:
        self.doubt: str | None = None
        self._has_decimal_comma = False
        self._taken_as_decimal: str | None = None

    def is_clear(self, some_texts: pa.Array) -> bool:
        """Return whether plain numbers that begin with these can be read without a closer look."""
        either_way = _matching(some_texts, _EITHER_WAY)
        has_decimals = (_matching(some_texts, r"\.") & ~either_way).any()
        return bool(has_decimals) and not self._has_decimal_comma

    def ambiguous(self, texts: pa.Array, is_number: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return which of these texts must be refused until the decimal mark is named."""
        either_way = _matching(texts, _EITHER_WAY) & is_number
        self._has_decimal_comma |= bool((_matching(texts, _SHOWS_DECIMAL_COMMA) & is_number).any())
        refused = either_way if self._has_decimal_comma else either_way & _matching(texts, "€")
        if refused.any():
            return refused
        looks_grouped = False
        if either_way.any():
            self._taken_as_decimal = texts[int(either_way.argmax())].as_py()
            has_decimals = (_matching(texts, r"\.") & is_number & ~either_way).any()
            looks_grouped = not has_decimals and bool(_matching(texts, _WHOLE_HUNDREDS).any())
        if self._taken_as_decimal and (looks_grouped or self._has_decimal_comma) and not self.doubt:
            self.doubt = (
                f"Numbers such as {show(self._taken_as_decimal)} were read with a decimal point, "
                "but the others suggest that it separates thousands. If it does, count them again "
                f"with {setting('decimal')} , and if not, give {setting('decimal')} ."
            )
        return refused


def grouped_counts(name: str, column: Column) -> list[str]:
    """Return a warning if one of the first counts is such as 10.000, which is read as 10."""
    texts = as_text(column[:_COUNTS_SEEN])
    if not (found := _matching(texts, r"^[1-9][0-9]{0,2}\.000$")).any():
        return []
    return [
        f"Counts in {show(name)} such as {show(texts[int(found.argmax())].as_py())} were read with "
        f"a decimal point. If it separates thousands, count them again with {setting('decimal')} ,"
    ]


def _matching(texts: pa.Array, pattern: str) -> NDArray[np.bool_]:
    found = pc.match_substring_regex(texts, pattern).fill_null(False)
    return np.asarray(found.to_numpy(zero_copy_only=False))
