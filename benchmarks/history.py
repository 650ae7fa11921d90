"""A long history, and the memory of compaction and restart: python -m benchmarks.history

Memory is read from /proc, so this needs Linux.
"""

from __future__ import annotations

import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import streambound as sb
from streambound.service.limits import Limits
from streambound.service.queries.pages import page_of
from streambound.service.queries.parameters import BoundsParameters
from streambound.service.registry import Registry

DAY, DAYS, KEYS, MANY_KEYS, READS = 86400, 400, 5000, 200_000, 10
END = 1_800_000_000 // DAY * DAY
RATINGS = {"key": "customer", "value": "stars", "values": "1..5"}
DAILY = {**RATINGS, "time": "at", "window": "1d"}


def megabytes(field: str = "VmRSS") -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def peak_of(action: Callable[[], Any]) -> tuple[float, float]:
    """The most megabytes resident during an action, and its seconds."""
    Path("/proc/self/clear_refs").write_text("5")
    started = time.perf_counter()
    action()
    return megabytes("VmHWM"), time.perf_counter() - started


def send(registry: Registry, keys: np.ndarray, at: float) -> None:
    stars = np.random.default_rng(int(at)).integers(1, 6, len(keys))
    events = pa.table({"customer": keys, "stars": stars, "at": np.full(len(keys), at)})
    (durable := registry.get("m")).ingest(durable.engine.prepare(events))


def history(folder: Path, fields: dict[str, Any], keys: int) -> None:
    now = END - DAYS * DAY
    registry = Registry(folder, clock=lambda: now)
    registry.declare("m", sb.Metric(**fields))
    resident = []
    for _ in range(DAYS):
        now += DAY
        send(registry, np.arange(keys).repeat(10), now + 100)
        registry.get("m").checkpoint()
        registry.tick()
        resident.append(megabytes())
    registry.close()
    started = time.perf_counter()
    registry = Registry(folder, clock=lambda: now)
    print(f"  restart                           {1000 * (time.perf_counter() - started):,.0f} ms")
    print(f"  resident on day 10, and at last   {resident[9]:,.0f} MB, {resident[-1]:,.0f} MB")
    print(f"  on disk                           {registry.disk_used / 2**20:,.0f} MB")
    times = []
    for key in range(READS):
        started = time.perf_counter()
        page = page_of(registry.get("m"), BoundsParameters(key=[str(key)]), Limits(), [])
        times.append(1000 * (time.perf_counter() - started))
    print(f"  one key's {len(page['rows'])} windows", end="             ")
    print(f"median {np.median(times):,.0f} ms, worst {max(times):,.0f} ms")
    registry.close()


def compaction(folder: Path, fields: dict[str, Any], keys: int, each: int) -> float:
    """Returns the megabytes of the state."""
    registry = Registry(folder, Limits(log_bytes=10**12), lambda: END)
    registry.declare("m", sb.Metric(**fields))
    send(registry, np.arange(1000).repeat(100), END)
    base = megabytes()
    for some in np.array_split(np.arange(keys), keys * each // 100_000):
        send(registry, some.repeat(each), END)
    if each > 1024:
        registry.get("m").engine.read().table()  # This draws the reservoirs.
    state = megabytes() - base
    peak, seconds = peak_of(registry.get("m").checkpoint)
    print(f"  state                             {state:,.0f} MB")
    print(f"  compaction                        {(peak - base) / state:.2f} of it, {seconds:.1f} s")
    registry.close()
    return state


def restart(folder: Path, state: float) -> None:
    base = megabytes()
    peak, seconds = peak_of(lambda: Registry(folder, clock=lambda: END))
    print(f"  restart                           {(peak - base) / state:.2f} of it, {seconds:.1f} s")


def alone(job: Callable[..., Any], *arguments: Any) -> Any:
    """In a fresh process, whose memory holds nothing of the others."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def main() -> None:
    with tempfile.TemporaryDirectory(prefix=".benchmark-", dir=".") as scratch:
        folders = (Path(scratch, str(number)) for number in range(4))
        print(f"{DAYS} daily windows of {KEYS:,} keys", flush=True)
        alone(history, next(folders), DAILY, KEYS)
        print(f"{DAYS} days of 1,500 keys, in windows of 30 days that slide daily", flush=True)
        alone(history, next(folders), DAILY | {"window": "30d", "slide": "1d"}, 1500)
        for keys, each in ((MANY_KEYS, 10), (20_000, 1500)):
            print(f"{keys:,} keys of {each:,} events, without windows", flush=True)
            alone(restart, folder := next(folders), alone(compaction, folder, RATINGS, keys, each))


if __name__ == "__main__":
    main()
