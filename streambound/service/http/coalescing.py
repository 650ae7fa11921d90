"""Small requests wait for the commit in progress, and then share the next one."""

from __future__ import annotations

import asyncio
from collections import defaultdict
from typing import Any

from streambound.service.http.bodies import Body, ingest_bodies
from streambound.service.http.worker_pools import WorkerPool
from streambound.service.limits import Limits
from streambound.service.storage.durable import DurableMetric

Answer = dict[str, Any]
Waiting = list[tuple[Body, asyncio.Future[Answer]]]

SMALL_BYTES = 16 * 1024


class RequestCoalescer:
    """Used from the event loop only. No request waits for others to come."""

    def __init__(self, lane: WorkerPool, limits: Limits) -> None:
        self._lane, self._limits = lane, limits
        self._waiting: defaultdict[DurableMetric, Waiting] = defaultdict(list)
        self._writers: dict[DurableMetric, asyncio.Task[None]] = {}

    async def ingest(self, durable: DurableMetric, body: Body) -> Answer:
        answer = asyncio.get_running_loop().create_future()
        self._waiting[durable].append((body, answer))
        if durable not in self._writers:
            self._writers[durable] = asyncio.create_task(self._write(durable))
        found: Answer = await answer
        return found

    async def _write(self, durable: DurableMetric) -> None:
        while group := self._waiting.pop(durable, None):
            found: list[Any]
            try:
                bodies = [body for body, _ in group]
                found = await self._lane.call(ingest_bodies, durable, bodies, self._limits)
            except Exception as error:
                found = [error] * len(group)
            for (_, answer), result in zip(group, found, strict=True):
                if not answer.done():
                    (answer.set_exception if isinstance(result, Exception) else answer.set_result)(
                        result
                    )
        del self._writers[durable]
