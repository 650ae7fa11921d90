"""Request coalescing: small requests that arrive during a commit share the next one."""

from __future__ import annotations

import asyncio
from collections import defaultdict
from collections.abc import Sequence

from streambound.service.http.bodies import Body, ingest_bodies
from streambound.service.http.worker_pools import WorkerPool
from streambound.service.limits import Limits
from streambound.service.storage.durable import DurableMetric, Outcome

Waiting = list[tuple[Body, asyncio.Future[Outcome]]]

SMALL_BYTES = 16 * 1024


class RequestCoalescer:
    """Groups each metric's small requests, so that they can share a commit.

    No request waits for others to arrive: if no commit is in progress, it is written at once. Use
    this class only from the event loop.
    """

    def __init__(self, pool: WorkerPool, limits: Limits) -> None:
        self._pool = pool
        self._limits = limits
        self._waiting: defaultdict[DurableMetric, Waiting] = defaultdict(list)
        self._writers: dict[DurableMetric, asyncio.Task[None]] = {}

    async def ingest(self, durable: DurableMetric, body: Body) -> Outcome:
        """Queue a body, and return its outcome once it is on disk."""
        future: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        self._waiting[durable].append((body, future))
        if durable not in self._writers:
            self._writers[durable] = asyncio.create_task(self._write(durable))
        return await future

    async def _write(self, durable: DurableMetric) -> None:
        """Commit a metric's waiting requests, one group at a time, until none is left."""
        while group := self._waiting.pop(durable, None):
            results: Sequence[Outcome | Exception]
            try:
                bodies = [body for body, _ in group]
                results = await self._pool.call(ingest_bodies, durable, bodies, self._limits)
            except Exception as error:
                results = [error] * len(group)
            for (_, future), result in zip(group, results, strict=True):
                if future.done():  # The request was cancelled.
                    continue
                if isinstance(result, Exception):
                    future.set_exception(result)
                else:
                    future.set_result(result)
        del self._writers[durable]
