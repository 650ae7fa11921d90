import os
import subprocess
import sys

import numpy as np

from streambound.sampling.siphash import siphash

TEXTS = [bytes(range(1, length + 1)) for length in range(1, 70)]


def hashed(key, texts):
    offsets = np.cumsum([0, *map(len, texts)])
    return siphash(key, np.frombuffer(b"".join(texts), np.uint8), offsets)


def cpython_key(seed):
    """The key that PYTHONHASHSEED gives, by CPython's linear congruential generator."""
    key = bytearray()
    for _ in range(16):
        seed = (seed * 214013 + 2531011) % 2**32
        key.append(seed >> 16 & 0xFF)
    return bytes(key)


def test_agrees_with_the_siphash13_inside_python():
    script = f"import sys; print(sys.hash_info.algorithm, *map(hash, {TEXTS!r}))"
    environment = {**os.environ, "PYTHONHASHSEED": "12345"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    algorithm, *expected = printed.split()
    assert algorithm == "siphash13"
    assert hashed(cpython_key(12345), TEXTS).view(np.int64).tolist() == list(map(int, expected))


def test_a_hash_does_not_depend_on_its_neighbours():
    many = TEXTS * 2000
    assert hashed(bytes(16), many).tolist() == hashed(bytes(16), TEXTS).tolist() * 2000
