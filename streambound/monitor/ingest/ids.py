"""Subscribers' ids, as text under a state's rule, and as hashes."""

from __future__ import annotations

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.arrow_columns import Codes, Column, as_text, bytes_of, factorize, item, offsets_of
from streambound.errors import show
from streambound.monitor.ingest.fields import (
    MAX_KEY_LENGTH,
    Faults,
    IdRule,
    length_faults,
    too_long,
)
from streambound.sampling.siphash import siphash
from streambound.support.observed import INVALID, MISSING
from streambound.text.normalize import ID_RULE, MISSING_ID_MARKS

_MARKS = sorted(MISSING_ID_MARKS[ID_RULE])
_LONGEST_MARK = max(map(len, _MARKS))
_WHOLE = r"^(-?(?:0|[1-9][0-9]*))\.0+$"
_EXPONENT = r"^[1-9](?:[.,][0-9]+)?[eE]\+[0-9]{1,2}$"


def read_ids(
    name: str, column: Column, key: bytes, faults: list[Faults], spelled: IdRule
) -> NDArray[np.uint64]:
    """Hash each id as text, so that 7 in one file is the subscriber `7` of another."""
    text, rows = id_texts(name, column, faults, spelled)
    return siphash(key, bytes_of(text), offsets_of(text))[rows]


def id_texts(
    name: str, column: Column, faults: list[Faults], spelled: IdRule
) -> tuple[pa.Array, Codes | slice]:
    """Texts with no nulls, and which of them each row has."""
    rows: Codes | slice = slice(None)
    given = column
    if not isinstance(column, list) and pa.types.is_dictionary(column.type):
        column, rows = factorize(column)
    if _are_inexact(column):
        spelled.notes.append(
            f"Ids in {show(name)} are floats too large to keep every digit, so some may have "
            "merged; read and save that column as text."
        )
    text = as_text(column)
    text = text.fill_null("") if text.null_count else text
    codes = _missing(text, spelled)
    if _may_have_floats(text):
        text = _as_integers(text, codes, spelled)

    def explain(row: int) -> str:
        return (
            f"the id {show(item(given, row))} was rounded, "
            "as a spreadsheet does with long numbers, so "
            "those that it stood for cannot be told apart; export it again, "
            "with that column as text"
        )

    if codes.any():
        faults.append(Faults(name, codes[rows], explain))
    if np.diff(offsets_of(text)).max(initial=0) > MAX_KEY_LENGTH and (long := too_long(text)).any():
        faults.append(length_faults(name, long[rows]))
        text = pc.if_else(long, "-", text)
    return text, rows


def _missing(text: pa.Array, spelled: IdRule) -> NDArray[np.int32]:
    offsets, codes = offsets_of(text), np.zeros(len(text), np.int32)
    lengths = np.diff(offsets)
    codes[lengths == 0] = MISSING
    (short,) = np.nonzero((lengths > 1) & (lengths <= _LONGEST_MARK))
    # No mark ends in a digit, and most ids do.
    short = short[bytes_of(text)[offsets[short + 1] - 1] > ord("9")]
    found = (
        pc.index_in(pc.ascii_lower(text.take(short)), pa.array(_MARKS, text.type))
        .fill_null(-1)
        .to_numpy()
    )
    for at in np.unique(found[found >= 0]).tolist():
        if _MARKS[at] in MISSING_ID_MARKS[1] or spelled.differs(
            "Ids such as None and \\N are subscribers"
        ):
            codes[short[found == at]] = MISSING
    return codes


def _may_have_floats(text: pa.Array) -> bool:
    offsets = offsets_of(text)
    used = bytes_of(text)[offsets[0] : offsets[-1]]
    return bool(
        len(used) and used.min() <= ord(".") and ((used == ord(".")) | (used == ord("+"))).any()
    )


def _as_integers(text: pa.Array, codes: NDArray[np.int32], spelled: IdRule) -> pa.Array:
    """101.0 is 101, and so is 1.01E+2. One that has lost digits is marked in `codes`."""
    whole, exponent = (pc.match_substring_regex(text, form) for form in (_WHOLE, _EXPONENT))
    if whole.true_count and spelled.differs("An id such as 101.0 is not the subscriber 101"):
        text = pc.replace_substring_regex(text, _WHOLE, r"\1")
    if exponent.true_count and spelled.differs(
        "Ids that a spreadsheet rounded, such as 1.23457E+11, merge"
    ):
        written = text.filter(exponent).to_pylist()
        numbers = [Decimal(each.replace(",", ".")) for each in written]
        lost = [int(number.as_tuple().exponent) > 0 for number in numbers]
        codes[np.flatnonzero(exponent.to_numpy(zero_copy_only=False))[lost]] = INVALID
        plain = pa.array([f"{number.normalize():f}" for number in numbers], text.type)
        text = pc.replace_with_mask(text, exponent, plain)
    return text


def _are_inexact(column: Column) -> bool:
    if isinstance(column, list):
        return any(type(each) is float and abs(each) > 2**53 for each in column)
    exact = 2**24 if column.type == pa.float32() else 2**53
    return pa.types.is_floating(column.type) and (pc.max(pc.abs(column)).as_py() or 0) > exact
