"""Worker pools, which run blocking work off the event loop, and the reading of bodies.

Each kind of work has its own pool with a bounded queue, so one kind cannot crowd out another.
"""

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
# The readers recognize these encodings by their first bytes.
_ENCODINGS = ("identity", "gzip", "x-gzip", "zstd")


class WorkerPool:
    """A thread pool that refuses requests once `capacity` of them are running or waiting.

    It is used only from the event loop, so its count needs no lock. Other threads may wait for
    `idle`, which is set while it has no requests.
    """

    def __init__(self, name: str, threads: int, capacity: int) -> None:
        self._name = name
        self._capacity = capacity
        self._reserved = 0
        self.idle = threading.Event()
        self.idle.set()
        self._threads = ThreadPoolExecutor(threads, f"streambound-{name}")

    @contextmanager
    def reserve(self) -> Iterator[None]:
        """Reserve room for one request during the block, or refuse it as ``overloaded``.

        Reserve before reading a body, so that waiting requests hold a bounded amount of memory.
        """
        if self._reserved == self._capacity:
            raise Problem("overloaded", f"too many {self._name} are waiting; retry shortly")
        self._reserved += 1
        self.idle.clear()
        try:
            yield
        finally:
            self._reserved -= 1
            if not self._reserved:
                self.idle.set()

    async def call(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run `work` in a thread, for a request that has already reserved room."""
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._threads, partial(work, *args, **kwargs))

    async def run(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Reserve room, and run `work` in a thread."""
        with self.reserve():
            return await self.call(work, *args, **kwargs)

    def close(self) -> None:
        self._threads.shutdown()


class WorkerPools:
    """The service's worker pools, one for each kind of work.

    Each has few threads. They all share one interpreter, so more would only slow the quick
    requests.

    Attributes
    ----------
    writes, small_writes
        Batches of events.
    changes
        Declarations, deletions, exports and merges.
    lookups, scans
        Quick reads, such as of one key, and all other reads.
    scrapes
        Requests from Prometheus.
    """

    def __init__(self, capacity: int) -> None:
        self.writes = WorkerPool("writes", 2, capacity)
        # Many small writes may wait: each holds little memory, and sharing a commit is cheaper.
        self.small_writes = WorkerPool("small writes", 2, capacity * capacity)
        self.changes = WorkerPool("changes", 2, capacity)
        self.lookups = WorkerPool("lookups", 4, capacity)
        self.scans = WorkerPool("queries", 2, capacity)
        self.scrapes = WorkerPool("scrapes", 1, capacity)
        self._parse_lock = threading.Lock()

    @contextmanager
    def parse_slot(self) -> Iterator[None]:
        """Let one write parse at a time, after any lookups that are under way.

        Two threads parse no faster than one, and between them they would keep the interpreter from
        readers. Both waits are short: the block runs anyway after 100 ms for another parser, and 4
        ms for lookups.
        """
        acquired = self._parse_lock.acquire(timeout=_PARSER_WAIT_SECONDS)
        try:
            self.lookups.idle.wait(_LOOKUP_WAIT_SECONDS)
            yield
        finally:
            if acquired:
                self._parse_lock.release()

    def close(self) -> None:
        for pool in (
            self.writes,
            self.small_writes,
            self.changes,
            self.lookups,
            self.scans,
            self.scrapes,
        ):
            pool.close()


async def read_body(
    request: Request, max_bytes: int, seconds: int, *, compressed: bool = False
) -> bytes:
    """Read a request's whole body, within limits on its size and on the time that it takes.

    With `compressed`, a compressed body is accepted, and is returned still compressed.
    """
    allowed = _ENCODINGS if compressed else ("identity",)
    if request.headers.get("content-encoding", "identity").lower() not in allowed:
        raise Problem("encoding", f"Content-Encoding must be one of: {', '.join(allowed)}")
    too_large = Problem(
        "too_large", f"the body is larger than the limit of {max_bytes:,} bytes; send less at once"
    )
    stated = request.headers.get("content-length", "")
    if stated.isdecimal() and float(stated) > max_bytes:
        raise too_large
    chunks = []
    size = 0
    try:
        async with asyncio.timeout(seconds):
            async for chunk in request.stream():
                chunks.append(chunk)
                size += len(chunk)
                if size > max_bytes:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        message = f"the body did not arrive whole within {seconds} seconds; send it again"
        raise Problem("incomplete", message) from None
    return b"".join(chunks)
