"""A check that refuses counts too large for the memory, before they are allocated."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from streambound.errors import LimitError

_ALWAYS_ALLOWED_BYTES = 1 << 28
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_limit() -> int | None:
    """Return the lowest of the machine's, the container's and the process's limits, in bytes."""
    limits = []
    with suppress(AttributeError, ValueError, OSError, ImportError):  # Windows has none of these.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min((limit for limit in limits if limit > 0), default=None)


def check_memory(keys: int, categories: int) -> None:
    """Raise `LimitError` if these counts would take more than half of the memory.

    Growing or storing them takes as much memory again.
    """
    needed = 8 * keys * categories
    if needed > _ALWAYS_ALLOWED_BYTES and (limit := memory_limit()) and needed > limit / 2:
        raise LimitError(
            f"{keys:,} keys by {categories:,} values need {needed / 1e9:,.1f} GB, which is more "
            f"than half of the {limit / 1e9:,.1f} GB of memory here; declare fewer values or "
            "wider bins, or split the keys among several runs",
            setting="values",
        )
