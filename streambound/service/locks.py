"""Ways for threads to take turns."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class FairLock:
    """A thread that lets go and asks again goes behind one that was waiting.

    With a plain lock, a long query that pauses between slices would get it straight back.
    """

    def __init__(self) -> None:
        self._next_in_line, self._held = threading.Lock(), threading.Lock()

    def __enter__(self) -> None:
        with self._next_in_line:
            self._held.acquire()

    def __exit__(self, *_: object) -> None:
        self._held.release()


@contextmanager
def courtesy(lock: threading.Lock, seconds: float) -> Iterator[None]:
    """Wait a little for a turn, and then go ahead without one."""
    held = lock.acquire(timeout=seconds)
    try:
        yield
    finally:
        if held:
            lock.release()
