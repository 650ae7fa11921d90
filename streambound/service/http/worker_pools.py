"""Work off the event loop, in lanes that fill up separately and refuse what cannot wait."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import ParamSpec, TypeVar

from starlette.requests import ClientDisconnect, Request

from streambound.service.http.problems import Problem

P = ParamSpec("P")
T = TypeVar("T")

_PARSER_WAIT_SECONDS = 0.1
_LOOKUP_WAIT_SECONDS = 0.004
# The readers know these by their first bytes.
_ENCODINGS = ("identity", "gzip", "x-gzip", "zstd")


class WorkerPool:
    """Used from the event loop only, so its count needs no lock."""

    def __init__(self, name: str, threads: int, places: int) -> None:
        self._name, self._places, self._taken = name, places, 0
        self.idle = threading.Event()
        self.idle.set()
        self._threads = ThreadPoolExecutor(threads, f"streambound-{name}")

    @contextmanager
    def place(self) -> Iterator[None]:
        """Taken before a body is read, so that waiting requests hold bounded memory."""
        if self._taken == self._places:
            raise Problem("overloaded", f"too many {self._name} are waiting; retry shortly")
        self._taken += 1
        self.idle.clear()
        try:
            yield
        finally:
            self._taken -= 1
            if not self._taken:
                self.idle.set()

    async def call(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._threads, partial(work, *args, **kwargs))

    async def run(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        with self.place():
            return await self.call(work, *args, **kwargs)

    def close(self) -> None:
        self._threads.shutdown()


class WorkerPools:
    """Few threads each: they share one interpreter, and more would only slow the quick ones."""

    def __init__(self, places: int) -> None:
        self.writes = WorkerPool("writes", 2, places)
        # Each holds little, and a commit is cheapest when many share it.
        self.small_writes = WorkerPool("small writes", 2, places * places)
        self.changes = WorkerPool("changes", 2, places)
        self.lookups = WorkerPool("lookups", 4, places)
        self.scans = WorkerPool("queries", 2, places)
        self.scrapes = WorkerPool("scrapes", 1, places)
        self._parsing = threading.Lock()

    @contextmanager
    def parsing(self) -> Iterator[None]:
        """A write's turn to parse, after any lookup under way. Neither is awaited for long.

        Two threads parse no faster than one, and between them keep the interpreter from readers.
        """
        held = self._parsing.acquire(timeout=_PARSER_WAIT_SECONDS)
        try:
            self.lookups.idle.wait(_LOOKUP_WAIT_SECONDS)
            yield
        finally:
            if held:
                self._parsing.release()

    def close(self) -> None:
        for lane in (
            self.writes,
            self.small_writes,
            self.changes,
            self.lookups,
            self.scans,
            self.scrapes,
        ):
            lane.close()


async def read_body(request: Request, most: int, seconds: int, *, packed: bool = False) -> bytes:
    """The whole body. With `packed` it may be compressed, and is left so."""
    allowed = _ENCODINGS if packed else _ENCODINGS[:1]
    if request.headers.get("content-encoding", "identity").lower() not in allowed:
        raise Problem("encoding", f"Content-Encoding must be one of: {', '.join(allowed)}")
    too_large = Problem(
        "too_large", f"the body is larger than the limit of {most:,} bytes; send less at once"
    )
    stated = request.headers.get("content-length", "")
    if stated.isdecimal() and float(stated) > most:
        raise too_large
    chunks, size = [], 0
    try:
        async with asyncio.timeout(seconds):
            async for chunk in request.stream():
                chunks.append(chunk)
                if (size := size + len(chunk)) > most:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        message = f"the body did not arrive whole within {seconds} seconds; send it again"
        raise Problem("incomplete", message) from None
    return b"".join(chunks)
