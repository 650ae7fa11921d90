"""Time and memory at ten times the events, the keys or the categories."""

from __future__ import annotations

import tracemalloc
from collections.abc import Iterator
from functools import partial

import pyarrow as pa

import streambound as sb
from benchmarks.timing import Line, events, medians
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
        yield Line(f"time at ten times the {word}; the base", *times, 10)
        sizes = held_kilobytes(larger), held_kilobytes(base)
        yield Line(f"memory at ten times the {word}; the base", *sizes, 10, "kB")


ROWS = (scaling,)
