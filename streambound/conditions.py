"""The conditions of `where` and `ends`, as they are written."""

from __future__ import annotations

import csv
import operator
import re
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa

from streambound.arrow_columns import as_text
from streambound.errors import InputError, show
from streambound.support.numerals import PLAIN
from streambound.timestamps import TimeParser

COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}

_CONDITION = re.compile(r"([^=<>]+?)(!=|<=|>=|==?|<(?!>)|>)(.*)", re.DOTALL)


class Condition(NamedTuple):
    """`texts` are those that `=` and `!=` list, with None for a blank, or a comparison's bound."""

    column: str
    sign: str
    texts: tuple[str | None, ...]

    def __str__(self) -> str:
        return f"{self.column}{self.sign}{','.join(text or '' for text in self.texts)}"

    @property
    def number(self) -> float | None:
        return float(text) if re.fullmatch(PLAIN, text := self.texts[0] or "") else None

    def moment(self, timezone: str, time_format: str | None = None) -> int:
        """The bound as a time, in ISO 8601 or as the events spell theirs."""
        for spelling in dict.fromkeys([time_format, None]):
            times, missing, invalid = TimeParser(spelling, timezone).parse(pa.array(self.texts))
            if not (missing | invalid).any():
                return int(times[0])
        raise InputError(
            f"{show(str(self))} must compare with a number, or a time such as 2030-01-31"
        )


@lru_cache(maxsize=256)
def parse_condition(text: str) -> Condition:
    """
    >>> parse_condition('plan != free, "pro, yearly"')
    Condition(column='plan', sign='!=', texts=('free', 'pro, yearly'))
    """
    found = _CONDITION.fullmatch(text) if len(text) <= 65_536 else None
    if not found or not found[1].strip() or (found[2] in COMPARISONS and not found[3].strip()):
        raise InputError(
            f"{show(text)} is not a condition; write a column, one of = != < <= > >=, and what "
            "to compare it with, as in event=renew,signup or amount>0"
        )
    column, sign, rest = found[1].strip(), found[2].replace("==", "="), found[3].strip()
    try:
        listed = [rest] if sign in COMPARISONS else next(csv.reader([rest], skipinitialspace=True))
    except csv.Error:
        raise InputError(f"{show(text)} has a line break; put that text in quotes") from None
    return Condition(column, sign, tuple(dict.fromkeys(as_text(listed or [""]).to_pylist())))
