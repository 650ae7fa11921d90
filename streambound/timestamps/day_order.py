"""Tell 1/2/2024 from 2/1/2024 by the other dates in the column, or refuse."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streambound.errors import InputError, setting, show
from streambound.timestamps.readings import Flags, Readings
from streambound.timestamps.spellings import Fields, from_fields


class DayOrder(NamedTuple):
    """An order, and whether the batch in hand has shown it, or relied on knowing it."""

    day_first: bool
    shown: bool = False
    needed: bool = False

    @property
    def words(self) -> str:
        return "the day before the month" if self.day_first else "the month before the day"


def in_one_order(
    texts: pa.Array, fields: Fields, known: DayOrder | None
) -> tuple[Readings, DayOrder | None]:
    """Read dates in the only order that fits them and the dates before them."""
    by_day, by_month = _both_ways(fields)

    def first(where: Flags) -> str:
        return str(texts[int(np.argmax(where))].as_py())

    proofs = {True: by_day.valid & ~by_month.valid, False: by_month.valid & ~by_day.valid}
    witnesses = {day_first: first(proof) for day_first, proof in proofs.items() if proof.any()}
    if len(witnesses) == 2:
        raise InputError(
            f"the times {show(witnesses[True])} and {show(witnesses[False])} put day and month "
            f"in different orders; mend the wrong ones, or {_remedy(witnesses[False])}"
        )
    for day_first, witness in witnesses.items():
        if known and known.day_first != day_first:
            # Those were another batch's, and perhaps another sender's, so none is quoted.
            raise InputError(
                f"the time {show(witness)} and earlier ones, which had {known.words}, put day and "
                f"month in different orders; mend the wrong ones, or {_remedy(witness)}"
            )
        known = DayOrder(day_first, shown=True)
    unclear = by_day.valid & by_month.valid & (by_day.micros != by_month.micros)
    if known is None and unclear.any():
        raise InputError(
            f"in times such as {show(first(unclear))}, day and month cannot be told apart; "
            + _remedy(first(unclear))
        )
    if known and unclear.any():
        known = known._replace(needed=True)
    return by_day if known is None or known.day_first else by_month, known


def in_own_orders(fields: Fields) -> Readings:
    """Read each date in the only order that fits it, whatever the other dates show."""
    by_day, by_month = _both_ways(fields)
    if (by_day.valid & by_month.valid & (by_day.micros != by_month.micros)).any():
        # No quotes: a private metric cuts a message at the first one.
        raise InputError(
            "day and month cannot be told apart in a date, and a private metric does not settle "
            f"that by other dates; pass {setting('time_format')}, such as %d/%m/%Y if the day is "
            "first or %m/%d/%Y if the month is"
        )
    return Readings._make(
        np.where(by_day.valid, *pair) for pair in zip(by_day, by_month, strict=True)
    )


def _both_ways(fields: Fields) -> tuple[Readings, Readings]:
    """With the day first, and with the month first."""
    swapped = fields | {"day": fields["month"], "month": fields["day"]}
    return from_fields(fields), from_fields(swapped)


def _remedy(text: str) -> str:
    """Both formats for a date, ready to paste."""
    directives = iter(["%d", "%m", "%Y", "%H", "%M", "%S", "%f"])
    stem = re.sub(r"(?i)(?<=:\d\d)(\S*?)( ?)(z|[+-]\d\d:?\d\d)$", r"\1\2%z", text)
    form = re.sub(r"\d+", lambda digits: next(directives, digits[0]), stem)
    if len(re.findall(r"\d+", text)[2]) == 2:
        form = form.replace("%Y", "%y")
    form, twelve_hours = re.subn(r"(?i)[ap]m", "%p", re.sub(r"\s", " ", form))
    form = form.replace("%H", "%I") if twelve_hours else form
    other = form.replace("%m", "%d").replace("%d", "%m", 1)
    return (
        f"pass {setting('time_format')} {show(form)} if the day is first, "
        f"and {show(other)} if the month is"
    )
