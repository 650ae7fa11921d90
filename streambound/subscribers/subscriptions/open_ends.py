"""Reads the column `until`, in which billing systems have many ways to write "no end"."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambound.arrow_columns import Column, as_text, factorize
from streambound.monitor.ingest.fields import Faults, read_times
from streambound.spans import Times
from streambound.support.observed import MISSING
from streambound.timestamps import TimeParser
from streambound.windows import DAY, LATEST

# The end of a row that still holds.
OPEN = LATEST + 1

_MARKS = "|".join(
    [
        r"0[-0/.: TZ+]*",  # MySQL's 0000-00-00, and an epoch of 0
        r"-1(\.0)?|[-+]?(?i:inf|infinity)",
        r"(9999|0001)[-/.].*|\d\d?[-/.]\w{1,3}[-/.](9999|0001)\b.*|99991231|00010101",
        r"253402[23]\d{5}(\d{3}){0,3}(\.\d+)?|-621355968\d+",  # the same two years as epochs
    ]
)
# Nobody plans so far ahead, so a later end stands for none, as 2099-12-31 does.
_LONGEST = 50 * 365 * DAY
# A blank date becomes day 0 of some system: 1970-01-01, or a day no later than 1900-01-01.
_NEWEST_OLD_ZERO = -25_565 * DAY


def without_marks(column: Column) -> pa.Array:
    """Return the column with nulls in place of what means "no end" and may be no valid time."""
    column = as_text(column) if isinstance(column, list) else column
    if pa.types.is_temporal(column.type):
        return column
    distinct, codes = factorize(column)
    assert not isinstance(distinct, list)
    is_mark = pc.match_substring_regex(as_text(distinct), f"^({_MARKS})$")
    blanked = pc.if_else(is_mark, pa.scalar(None, distinct.type), distinct)
    return pa.DictionaryArray.from_arrays(codes, blanked)


def read_ends(
    name: str, column: pa.Array, starts: Times, parser: TimeParser
) -> tuple[Times, Faults]:
    """Return each row's end, or `OPEN`, and the faults. `column` is as `without_marks` gives it."""
    faults: list[Faults] = []
    ends = read_times(name, column, parser, faults, clip=True)
    codes = faults[0].codes
    # A column of real dates is invalid only beyond all years, as PostgreSQL's infinity is.
    is_open = codes != 0 if pa.types.is_temporal(column.type) else codes == MISSING
    is_zero = (ends < starts) & ((abs(ends) <= DAY) | (ends <= _NEWEST_OLD_ZERO))
    is_open |= (codes == 0) & (is_zero | (ends - starts > _LONGEST))
    return np.where(is_open, OPEN, ends), faults[0]._replace(codes=codes * ~is_open)
