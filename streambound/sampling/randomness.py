"""Random numbers that are a function of a secret and of what they are for.

No generator is advanced, so a key's sample does not depend on which keys were read before
it, and the whole random state is the secret.
"""

from __future__ import annotations

import hashlib
import os
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from streambound.errors import InputError, show

Seed: TypeAlias = "int | np.random.SeedSequence | None"

SECRET_BYTES = 32


def secret_from(seed: Seed) -> bytes:
    """Turn a seed into a secret. Without one, take it from the system's entropy."""
    if seed is None:
        return os.urandom(SECRET_BYTES)
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool):
        return derive(b"", f"seed {seed:x}")
    if isinstance(seed, np.random.SeedSequence):
        return seed.generate_state(SECRET_BYTES // 4).astype("<u4").tobytes()
    raise InputError(f"seed must be an int, a numpy SeedSequence or None, got {show(seed)}")


def derive(secret: bytes, purpose: str) -> bytes:
    """An independent secret for each purpose."""
    return hashlib.shake_128(secret + purpose.encode(errors="surrogatepass")).digest(SECRET_BYTES)


def uniforms(stream: bytes, purpose: str, count: int) -> NDArray[np.float64]:
    """Independent uniform draws from the open interval (0, 1)."""
    words = hashlib.shake_128(stream + purpose.encode()).digest(8 * count)
    return to_unit_interval(np.frombuffer(words, "<u8"))


def to_unit_interval(words: NDArray[np.uint64]) -> NDArray[np.float64]:
    return ((words >> np.uint64(12)) + 0.5) * 2.0**-52
