"""A fair lock, which keeps a long query from starving the writers."""

from __future__ import annotations

import threading


class FairLock:
    """A lock that a thread cannot release and take straight back while another is waiting.

    With a plain lock, a long query that pauses between time slices would get it back at once.
    """

    def __init__(self) -> None:
        self._next_in_line = threading.Lock()
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._next_in_line:
            self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()
