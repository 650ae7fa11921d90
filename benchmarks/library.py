"""The library beside river, DataSketches, polars and scipy."""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import datasketches
import numpy as np
import polars as pl
import river.stats
import scipy.stats

import streambound as sb
from benchmarks.timing import Line, events, medians, names
from streambound.bounds import clear_inversion_cache

STARS = range(1, 6)
Work = Callable[[], object]


def scipy_nest(counts: np.ndarray) -> tuple[float, float]:
    """The nest of one key on the values 1, 2, ..., as one would write it by hand."""
    n, m = counts.sum(), len(counts)
    below, above = counts.cumsum()[:-1], counts[::-1].cumsum()[:-1]
    least_below = scipy.stats.beta.ppf(0.025 / (m - 1), below, n - below + 1)
    least_above = scipy.stats.beta.ppf(0.025 / (m - 1), above, n - above + 1)
    return 1 + np.nansum(least_above), m - np.nansum(least_below)


def scipy_loop(counts: np.ndarray) -> Work:
    return lambda: [scipy_nest(row) for row in counts]


def single_updates() -> Iterator[Line]:
    table = events(1_000_000)
    pairs = list(zip(table["key"].to_pylist(), table["value"].to_pylist(), strict=True))
    keys = {key for key, _ in pairs}

    def ours() -> None:
        bounder = sb.Bounder(STARS)
        for key, value in pairs:
            bounder.update(key, value)
        bounder.table()

    def peer(make: Callable[[], object], read: Callable[..., object]) -> None:
        states = {key: make() for key in keys}
        for key, value in pairs:
            states[key].update(value)
        list(map(read, states.values()))

    means = partial(peer, river.stats.Mean, river.stats.Mean.get)
    sketches = partial(peer, lambda: datasketches.var_opt_sketch(1024), lambda sketch: sketch.n)
    mine, *peers = medians(lambda: ours, lambda: means, lambda: sketches, per=len(pairs))
    yield Line("`update`, per event; a dict of `river.stats.Mean`", mine, peers[0])
    yield Line("`update`, per event; a dict of `var_opt_sketch`", mine, peers[1])


def batch_update() -> Iterator[Line]:
    table = events(10_000_000)
    frame = pl.from_arrow(table)

    def ours() -> None:
        bounder = sb.Bounder(STARS)
        bounder.update_many(table["key"], table["value"])
        bounder.table()

    times = medians(lambda: ours, lambda: frame.group_by("key", "value").len)
    yield Line("`update_many` of 10 million, then `table()`; polars `group_by`", *times)


def small_keys(keys: int, categories: int) -> tuple[np.ndarray, Callable[[], sb.Bounder]]:
    random = np.random.default_rng(0)
    counts = random.multinomial(random.poisson(50, keys), [1 / categories] * categories)
    rows, columns = np.indices(counts.shape).reshape(2, -1)
    cells = names("key", keys).take(rows), columns + 1, counts.reshape(-1)

    def filled() -> sb.Bounder:
        bounder = sb.Bounder(range(1, categories + 1))
        bounder.update_many(*cells)
        clear_inversion_cache()
        return bounder

    return counts, filled


def tables() -> Iterator[Line]:
    counts, filled = small_keys(100_000, 10)

    def again() -> Work:
        bounder = filled()
        bounder.table()
        bounder.update_many(bounder.keys()[::100], [1] * 1000)
        return bounder.table

    first, second, tenth = medians(lambda: filled().table, again, lambda: scipy_loop(counts[::10]))
    yield Line("first `table()`, 100,000 keys; scipy loop (a tenth, x 10)", first, 10 * tenth)
    yield Line("`table()` after 1% changed; the first `table()`", second, first)


def update_then_get() -> Iterator[Line]:
    values = np.random.default_rng(0).integers(1, 6, 500).tolist()

    def ours(before: int, *, cold: bool = False) -> Work:
        if cold:
            clear_inversion_cache()
        bounder = sb.Bounder(STARS)
        bounder.update_many(["key"] * 5, STARS, [before // 5] * 5)
        bounder.get("key")

        def work() -> None:
            for value in values:
                bounder.update("key", value)
                bounder.get("key")

        return work

    for before in (50, 1_000_000):
        counts = before // 5 + np.eye(5, dtype=int)[np.array(values) - 1].cumsum(axis=0)
        times = medians(partial(ours, before), partial(scipy_loop, counts), per=500, rounds=15)
        yield Line(f"`update` then `get`, from {before:,} events, warm; scipy", *times)
        times = medians(partial(ours, before, cold=True), partial(scipy_loop, counts), per=500)
        yield Line("the same with an empty cache; scipy", *times)


def gaffke() -> Iterator[Line]:
    counts, filled = small_keys(10_000, 5)
    times = medians(lambda: partial(filled().table, method="gaffke"), lambda: scipy_loop(counts))
    yield Line("gaffke, 10,000 keys; scipy nest loop", *times)


def subscribers() -> Iterator[Line]:
    picks = np.random.default_rng(1).integers(0, 2_000_000, 10_000_000)
    table = events(len(picks)).append_column("id", names("user", 2_000_000).take(picks))
    frame = pl.from_arrow(table)

    def ours() -> None:
        monitor = sb.Monitor(sb.Metric(key="key", unit="id", values="1..5", cap=True))
        monitor.add(table)
        monitor.table()

    times = medians(lambda: ours, lambda: frame.group_by("key", "id").len)
    yield Line("subscribers, 10 million events of 2 million ids; polars exact counts", *times)


def bytes_per_key(keys: int, events_each: int) -> float:
    key_names = names("key", keys).to_pylist()
    cells = key_names, np.arange(keys) % 5 + 1, np.full(keys, events_each)
    tracemalloc.start()
    bounder = sb.Bounder(STARS)
    for start in range(0, keys, keys // 100):
        bounder.update_many(*(column[start : start + keys // 100] for column in cells))
    bounder.table()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / keys


def memory() -> Iterator[Line]:
    yield Line("memory of a small key, among a million", bytes_per_key(10**6, 50), None, "B")
    yield Line("memory of a sampled key", bytes_per_key(10_000, 10**6), None, "B")


ROWS = (single_updates, batch_update, tables, update_then_get, gaffke, subscribers, memory)
