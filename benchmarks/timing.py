"""Timing two things side by side, and the events that they are timed on."""

from __future__ import annotations

import gc
import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

# Does the untimed set-up, and returns the work to time.
Contender = Callable[[], Callable[[], object]]

ROUNDS = 5


class Line(NamedTuple):
    work: str
    ours: float
    peer: float | None
    unit: str = "s"

    def __str__(self) -> str:
        if self.peer is None:
            return f"| {self.work} | {self._spell(self.ours)} | | |"
        figures = self._spell(self.ours), self._spell(self.peer), f"{self.ours / self.peer:.2g}"
        return f"| {self.work} | {' | '.join(figures)} |"

    def _spell(self, amount: float) -> str:
        if self.unit != "s":
            return f"{amount:,.0f} {self.unit}"
        scale, unit = next(
            step for step in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "ns")) if amount >= step[0]
        )
        return f"{amount / (scale or 1e-9):.3g} {unit}"


def medians(*contenders: Contender, per: int = 1, rounds: int = ROUNDS) -> list[float]:
    """Take turns, after one untimed round, so that a noisy moment hits all alike."""
    times: list[list[float]] = [[] for _ in contenders]
    for _ in range(rounds + 1):
        for contender, taken in zip(contenders, times, strict=True):
            work = contender()
            gc.collect()
            start = time.perf_counter()
            work()
            taken.append((time.perf_counter() - start) / per)
    return [statistics.median(taken[1:]) for taken in times]


def names(prefix: str, count: int) -> pa.Array:
    return pa.array([f"{prefix}-{number}" for number in range(count)])


def events(count: int, keys: int = 1000, categories: int = 5) -> pa.Table:
    """String keys whose frequencies fall as 1 / rank, and whole values from 1."""
    random = np.random.default_rng(0)
    weights = 1 / np.arange(1, keys + 1)
    picks = random.choice(keys, count, p=weights / weights.sum())
    values = random.integers(1, categories + 1, count)
    return pa.table({"key": names("key", keys).take(picks), "value": values})
