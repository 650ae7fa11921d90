"""Time and memory at ten times the events, the keys or the categories."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

import streambound as sb
from benchmarks.timing import Line, events, medians, names
from streambound.bounds import clear_inversion_cache

BASE = {"count": 1_000_000, "keys": 10_000, "categories": 10}


def job(table: pa.Table, categories: int) -> sb.Bounder:
    clear_inversion_cache()
    bounder = sb.Bounder(range(1, categories + 1))
    bounder.update_many(table["key"], table["value"])
    bounder.table()
    return bounder


def held_kilobytes(work: partial[sb.Bounder]) -> float:
    tracemalloc.start()
    bounder = work()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    del bounder
    return held / 1000


def scaling() -> Iterator[Line]:
    base = partial(job, events(**BASE), BASE["categories"])
    for setting, word in (("count", "events"), ("keys", "keys"), ("categories", "categories")):
        shape = BASE | {setting: 10 * BASE[setting]}
        larger = partial(job, events(**shape), shape["categories"])
        times = medians(lambda larger=larger: larger, lambda: base)
        yield Line(f"time at ten times the {word}; the base", *times)
        sizes = held_kilobytes(larger), held_kilobytes(base)
        yield Line(f"memory at ten times the {word}; the base", *sizes, "kB")


def ten_million_keys() -> Iterator[Line]:
    """Beside the pace of a billion events an hour. Few events of a batch share a key."""
    keys, random = names("key", 10_000_000), np.random.default_rng(0)
    monitor = sb.Monitor(sb.Metric(key="key", value="value", values="1..5"))

    def seconds(work: Callable[[], object]) -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    adding = 0.0
    for picks in np.split(random.permutation(2 * len(keys)) % len(keys), 20):
        batch = {"key": keys.take(picks), "value": random.integers(1, 6, len(picks))}
        adding += seconds(partial(monitor.add, batch))
    yield Line("`add` over 10 million keys, per event; that pace", adding / 2e7, 3600 / 1e9)
    yield Line("`table()` of those keys; a minute", seconds(monitor.table), 60)
    yield Line("`to_bytes()` of those keys; a minute", seconds(monitor.to_bytes), 60)


ROWS = (scaling, ten_million_keys)
