"""Subscribers' ids as 64-bit codes, and finding the codes of events among those that started."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streambound.arrow_columns import Column, bytes_of, offsets_of
from streambound.monitor.ingest.fields import Faults, IdRule
from streambound.monitor.ingest.ids import id_texts
from streambound.sampling.siphash import KEY_BYTES, siphash
from streambound.text.normalize import ID_RULE

Codes = NDArray[np.uint64]

# Nobody is sampled by these codes, so they need no secret, and every process gets the same ones.
_KEY = bytes(KEY_BYTES)
_MOST_DIGITS = 18


def id_codes(name: str, column: Column, faults: list[Faults], id_rule: IdRule) -> Codes:
    """Return evenly spread codes, which are equal where the engine would read two ids as equal.

    A whole number is coded directly, which is several times quicker than hashing its text.
    """
    if (
        not isinstance(column, list)
        and pa.types.is_signed_integer(column.type)
        and not column.null_count
    ):
        numbers = column.to_numpy().astype(np.int64, copy=False)
        if numbers.min() >= 0 and numbers.max() < 10**_MOST_DIGITS:
            return _mixed(numbers)
    text, rows = id_texts(name, column, faults, id_rule)
    is_whole = _is_whole_number(text)
    if is_whole.all():
        return _mixed(text.cast(pa.int64()).to_numpy())[rows]
    codes = siphash(_KEY, bytes_of(text), offsets_of(text))
    if is_whole.any():
        codes[is_whole] = _mixed(text.filter(is_whole).cast(pa.int64()).to_numpy())
    return codes[rows]


def buckets_of(ids: Column, buckets: int) -> Codes:
    """Return a bucket for each id, which is the same for all spellings that are read as one."""
    codes = id_codes("", ids, [], IdRule(ID_RULE))
    return (codes >> np.uint64(16) & np.uint64(0xFFFF_FFFF)) % np.uint64(buckets)


def row_codes(rows: NDArray[np.int64]) -> Codes:
    """Return the codes for a table with no ids, in which each row is a subscriber."""
    return _mixed(rows)


def other_spellings(text: str, widths: Iterable[int]) -> list[str]:
    """Return ids that another table might have for this one: in other case, or with other zeros."""
    bare = text.lstrip("0") or "0"
    padded = [bare, *(bare.zfill(width) for width in widths)] if text.isdecimal() else []
    return sorted({text.lower(), text.upper(), text.capitalize(), *padded} - {text})


class IdIndex:
    """Finds codes in a sorted array. With a table by their first bits, each takes two reads."""

    def __init__(self, codes: Codes) -> None:
        self._codes = codes
        bits = max(len(codes).bit_length(), 1)
        self._shift = np.uint64(64 - bits)
        sizes = np.bincount((codes >> self._shift).view(np.int64), minlength=1 << bits)
        self._firsts = np.zeros(len(sizes), np.min_scalar_type(len(codes)))
        np.cumsum(sizes[:-1], out=self._firsts[1:], dtype=self._firsts.dtype)

    def find(self, wanted: Codes) -> NDArray[np.int64]:
        """Return the position of each code, or -1."""
        if not len(self._codes):
            return np.full(len(wanted), -1)
        at = self._firsts.take((wanted >> self._shift).view(np.int64)).astype(np.int64)
        seen = self._codes.take(at, mode="clip")
        (behind,) = np.nonzero((seen < wanted) & (at < len(self._codes)))
        while len(behind):
            at[behind] = further = at[behind] + 1
            seen[behind] = codes = self._codes.take(further, mode="clip")
            behind = behind[(codes < wanted[behind]) & (further < len(self._codes))]
        return np.where(seen == wanted, at, -1)


def _is_whole_number(text: pa.Array) -> NDArray[np.bool_]:
    """Return which texts are spelled as a whole number would be, with no sign or leading zero."""
    offsets = offsets_of(text)
    lengths = np.diff(offsets)
    is_digits = pc.ascii_is_decimal(text).to_numpy(zero_copy_only=False) & (lengths <= _MOST_DIGITS)
    if not is_digits.any():
        return np.asarray(is_digits)
    is_padded = (bytes_of(text).take(offsets[:-1], mode="clip") == ord("0")) & (lengths > 1)
    return np.asarray(is_digits & ~is_padded)


def _mixed(numbers: NDArray[np.int64]) -> Codes:
    """Scatter whole numbers over all 64 bits. No two get the same code."""
    codes = numbers.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    codes ^= codes >> np.uint64(32)
    codes *= np.uint64(0xD6E8FEB86659FD93)
    return codes
