"""A lock that takes turns."""

from __future__ import annotations

import threading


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
