"""Reading subscribers' ids: normalizing them as text under an `IdRule`, and hashing them."""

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
    name: str, column: Column, key: bytes, faults: list[Faults], id_rule: IdRule
) -> NDArray[np.uint64]:
    """Return each id's keyed hash. Ids are hashed as text, so the number 7 equals the text "7"."""
    text, rows = id_texts(name, column, faults, id_rule)
    return siphash(key, bytes_of(text), offsets_of(text))[rows]


def id_texts(
    name: str, column: Column, faults: list[Faults], id_rule: IdRule
) -> tuple[pa.Array, Codes | slice]:
    """Return the ids as normalized texts with no nulls, and an index that gives each row's text."""
    rows: Codes | slice = slice(None)
    given = column
    if not isinstance(column, list) and pa.types.is_dictionary(column.type):
        column, rows = factorize(column)
    if _are_inexact(column):
        id_rule.notes.append(
            f"Ids in {show(name)} are floats too large to keep every digit, so some may have "
            "merged; read and save that column as text."
        )
    text = as_text(column)
    text = text.fill_null("") if text.null_count else text
    codes = _missing(text, id_rule)
    if _may_have_floats(text):
        text = _as_integers(text, codes, id_rule)

    def explain(row: int) -> str:
        return (
            f"the id {show(item(given, row))} was rounded, "
            "as a spreadsheet does with long numbers, so "
            "those that it stood for cannot be told apart; export it again, "
            "with that column as text"
        )

    if codes.any():
        faults.append(Faults(name, codes[rows], explain))
    if np.diff(offsets_of(text)).max(initial=0) > MAX_KEY_LENGTH:
        long = too_long(text)
        if long.any():
            faults.append(length_faults(name, long[rows]))
            text = pc.if_else(long, "-", text)
    return text, rows


def _missing(text: pa.Array, id_rule: IdRule) -> NDArray[np.int32]:
    """Return fault codes that mark as `MISSING` the ids that are empty, or a word such as null."""
    offsets = offsets_of(text)
    codes = np.zeros(len(text), np.int32)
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
        if _MARKS[at] in MISSING_ID_MARKS[1] or id_rule.use_later_rule(
            "Ids such as None and \\N are subscribers"
        ):
            codes[short[found == at]] = MISSING
    return codes


def _may_have_floats(text: pa.Array) -> bool:
    """Return whether any id has a "." or a "+". This quick test saves the regular expressions."""
    offsets = offsets_of(text)
    used = bytes_of(text)[offsets[0] : offsets[-1]]
    return bool(
        len(used) and used.min() <= ord(".") and ((used == ord(".")) | (used == ord("+"))).any()
    )


def _as_integers(text: pa.Array, codes: NDArray[np.int32], id_rule: IdRule) -> pa.Array:
    """Rewrite ids such as 101.0 and 1.01E+2 as 101. Mark in `codes` those that lost digits."""
    whole, exponent = (pc.match_substring_regex(text, form) for form in (_WHOLE, _EXPONENT))
    if whole.true_count and id_rule.use_later_rule("An id such as 101.0 is not the subscriber 101"):
        text = pc.replace_substring_regex(text, _WHOLE, r"\1")
    if exponent.true_count and id_rule.use_later_rule(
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
    """Return whether the column has floats too large to hold every digit of an integer."""
    if isinstance(column, list):
        return any(type(each) is float and abs(each) > 2**53 for each in column)
    exact = 2**24 if column.type == pa.float32() else 2**53
    return pa.types.is_floating(column.type) and (pc.max(pc.abs(column)).as_py() or 0) > exact
