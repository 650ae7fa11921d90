"""Amounts in a range: the widths of their intervals, and their time.

`python -m benchmarks.ranges [FOLDER]` keeps the large files in that folder, for the next run.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import streambound as sb
from benchmarks.processes import COMMAND, process
from benchmarks.timing import Line, events, medians

ROWS, KEYS, PER_KEY = 20_000_000, 200, 20_000
RANDOM = np.random.default_rng(0)
MONEY = {"key": "key", "value": "value", "range": "0..500"}


def revenue(count: int, buyers: float = 0.1) -> np.ndarray:
    """Mostly zeros, and otherwise log-normal about 30, in cents and capped at 500."""
    spent = RANDOM.lognormal(np.log(30), 1, count).round(2).clip(0, 500)
    return spent * (RANDOM.random(count) < buyers)


def widths() -> None:
    print("| a difference, n in each arm | over Welch's width |\n|---|--:|")
    for n, runs in (1000, 20), (100_000, 5), (10_000_000, 1):
        ratios = []
        for _ in range(runs):
            arms, monitor = (revenue(n), revenue(n)), sb.Monitor(sb.Metric(**MONEY))
            for key, arm in enumerate(arms):
                monitor.add({"key": np.full(n, key), "value": arm})
            (row,) = monitor.diff(0)
            welch = 2 * 1.96 * np.sqrt(sum(arm.var(ddof=1) for arm in arms) / n)
            ratios.append((row["high"] - row["low"]) / welch)
        print(f"| {n:,} | {np.mean(ratios):.3f} |", flush=True)


def reads() -> None:
    monitor = sb.Monitor(sb.Metric(**MONEY))
    monitor.add({"key": np.arange(KEYS).repeat(PER_KEY), "value": revenue(KEYS * PER_KEY)})

    def fresh() -> sb.Monitor:
        return sb.Monitor.from_bytes(monitor.to_bytes())

    table, diff = medians(lambda: fresh().table, lambda: partial(fresh().diff, 0), rounds=3)
    print(f"\na key: {1000 * table / KEYS:.2f} ms; a comparison: {1000 * diff / KEYS:.1f} ms")


def files(folder: Path) -> None:
    print("\n| 20 million rows | range | five values | ratio |\n|---|--:|--:|--:|")
    for keys in 2, 1000:
        frame = pl.from_arrow(events(ROWS, keys))
        frame = frame.with_columns(revenue=revenue(ROWS), amount=revenue(ROWS, buyers=1))
        for kind in "csv", "parquet":
            if not (path := folder / f"amounts-{keys}.{kind}").exists():
                getattr(frame, f"write_{kind}")(path)
            command = partial(process, COMMAND, "bounds", str(path), "--key=key", "--format=csv")
            five, *times = medians(
                command("--value=value", "--values=1..5", "--size=exact", "--method=gaffke"),
                command("--value=revenue", "--range=0..500"),
                command("--value=amount", "--range=0..500"),
                rounds=3,
            )
            for shape, seconds in zip(("90% zeros", "no zeros"), times, strict=True):
                print(Line(f"{kind}, {keys:,} keys, {shape}", seconds, five), flush=True)


if __name__ == "__main__":
    widths()
    reads()
    with tempfile.TemporaryDirectory() as scratch:
        files(Path(sys.argv[1] if sys.argv[1:] else scratch))
