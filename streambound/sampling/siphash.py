"""SipHash-1-3 of many strings at once. No library hashes a column under a secret key."""

from __future__ import annotations

import struct
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]

KEY_BYTES = 16

# Small enough to stay in the processor's cache, and large enough for threads to overlap.
_BLOCK, _THREADS = 32_768, 2
_CONSTANTS = (0x736F6D6570736575, 0x646F72616E646F6D, 0x6C7967656E657261, 0x7465646279746573)
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(8)], np.uint64)


def siphash(key: bytes, data: NDArray[np.uint8], offsets: NDArray[np.int64]) -> Words:
    """Hash the strings ``data[offsets[i]:offsets[i + 1]]``."""
    blocks = [offsets[first : first + _BLOCK + 1] for first in range(0, len(offsets) - 1, _BLOCK)]
    if len(blocks) < 2:
        return _hash_block(key, data, offsets)
    with ThreadPoolExecutor(_THREADS) as pool:
        return np.concatenate(list(pool.map(partial(_hash_block, key, data), blocks)))


def _hash_block(key: bytes, data: NDArray[np.uint8], offsets: NDArray[np.int64]) -> Words:
    padded = np.concatenate([data[offsets[0] : offsets[-1]], np.zeros(8, np.uint8)])
    word_at: Words = np.ndarray((len(padded) - 7,), "<u8", padded.data, strides=(1,))
    starts, lengths = offsets[:-1] - offsets[0], np.diff(offsets)
    whole_words, hashes = lengths >> 3, np.empty(len(starts), np.uint64)
    for words in np.flatnonzero(np.bincount(whole_words)).tolist():
        alike = np.flatnonzero(whole_words == words)
        hashes[alike] = _hash_alike(key, word_at, starts[alike], lengths[alike], words)
    return hashes


def _hash_alike(
    key: bytes, word_at: Words, starts: NDArray[np.int64], lengths: NDArray[np.int64], words: int
) -> Words:
    halves = struct.unpack("<QQ", key) * 2
    state = [
        np.full(len(starts), half ^ constant, np.uint64)
        for half, constant in zip(halves, _CONSTANTS, strict=True)
    ]
    scratch = np.empty(len(starts), np.uint64)
    for index in range(words + 1):
        word = word_at[starts + 8 * index]
        if index == words:
            word &= _LOW_BYTES[lengths & 7]
            word |= lengths.astype(np.uint64) << np.uint64(56)
        state[3] ^= word
        _round(state, scratch)
        state[0] ^= word
    state[2] ^= np.uint64(0xFF)
    for _ in range(3):
        _round(state, scratch)
    return state[0] ^ state[1] ^ state[2] ^ state[3]


def _round(state: list[Words], scratch: Words) -> None:
    v0, v1, v2, v3 = state
    for total, mixed, bits, swap_halves in (
        (v0, v1, 13, True),
        (v2, v3, 16, False),
        (v0, v3, 21, False),
        (v2, v1, 17, True),
    ):
        total += mixed
        _rotate(mixed, bits, scratch)
        mixed ^= total
        if swap_halves:
            _rotate(total, 32, scratch)


def _rotate(words: Words, bits: int, scratch: Words) -> None:
    np.right_shift(words, np.uint64(64 - bits), out=scratch)
    words <<= np.uint64(bits)
    words |= scratch
