"""Work on the next few items in threads, while the one before them is used."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from streambound.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORKERS = 2
# Bytes that are parsed sooner than handed to a thread.
SMALL = 1 << 19


def in_order(
    work: Callable[[Item], Result], items: Iterator[Item], is_large: Callable[[Item], bool]
) -> Iterator[tuple[Item, Result]]:
    """Nothing is held back past an item that is not large, as when the source waits."""
    queue: deque[tuple[Item, Future[Result]]] = deque()

    def drain(keep: int) -> Iterator[tuple[Item, Result]]:
        while len(queue) > keep:
            item, future = queue.popleft()
            yield item, future.result()

    with ThreadPoolExecutor(_WORKERS) as pool:
        while True:
            try:
                item = next(items, None)
            except InputError:
                yield from drain(0)  # an earlier fault is reported first
                raise
            if item is not None and is_large(item):
                queue.append((item, pool.submit(work, item)))
                yield from drain(2 * _WORKERS)
                continue
            yield from drain(0)
            if item is None:
                return
            yield item, work(item)
