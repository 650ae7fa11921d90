import numpy as np
import pyarrow as pa

import streambound as sb

START = 1_711_584_000  # 2024-03-28 in UTC, three days before Europe's clocks change.
HOUR = 3600
FIGURES = ("seen", "n", "mean", "low", "high")


def metric_of(**fields):
    return sb.Metric(**{"key": "plan", "value": "stars", "values": "1..5", **fields})


def random_events(count=6000, hours=120):
    """In order of time, with keys that differ only in their spelling."""
    rng = np.random.default_rng(0)
    plans = ["free", " free ", "pro", "caf\u00e9", "cafe\u0301", "", None]
    seconds = START + np.sort(rng.integers(0, hours * HOUR, count))
    return pa.table(
        {
            "plan": [plans[i] for i in rng.integers(0, len(plans), count)],
            "region": rng.integers(0, 3, count),
            "user": rng.integers(0, 400, count),
            "stars": rng.integers(1, 6, count),
            "amount": rng.normal(20, 15, count).round(2),
            "at": pa.array(seconds * 10**6, pa.timestamp("us", "UTC")),
        }
    )


def single_process(events, metric):
    monitor = sb.Monitor(metric, live=False)
    monitor.add(events)
    return monitor


def by_group(table, metric):
    """Figures by key and window, from Spark or a monitor. No group may appear twice."""
    if "key" in table.column_names:
        table = table.flatten()
    keys = [name for name in table.column_names if name not in FIGURES][: len(metric.key)]
    columns = [table[name].cast(pa.string()) for name in keys]
    if metric.window:
        columns += [table[name].cast(pa.int64()) for name in ("window_start", "window_end")]
    rows = zip(*(column.to_pylist() for column in [*columns, *table.select(FIGURES)]), strict=True)
    groups = {row[: len(columns)]: row[len(columns) :] for row in rows}
    assert len(groups) == len(table)
    return groups


VISITS = {"value": None, "values": "0..3", "cap": True, "unit": "user"}
AMOUNTS = {"value": "amount", "values": None, "range": "-10..200", "cap": True}
DAILY = {"time": "at", "window": "1d"}

# With one seed even samples agree with a single process, as each key is drawn once.
METRICS = {
    "exact": metric_of(size="exact"),
    "no key": metric_of(key=[], method="gaffke", side="upper", size="exact"),
    "two keys": metric_of(key=["plan", "region"], size=64, seed=1, target="stream"),
    "local days": metric_of(**DAILY, timezone="Europe/Paris", size=64, seed=1),
    "sliding": metric_of(time="at", window="3d", slide="2d", size="exact"),
    "visits": metric_of(**VISITS, size=32, hash_key="secret"),
    "sliding sums": metric_of(
        **{**VISITS, "value": "stars"}, aggregate="sum", time="at", window="2d", slide="1d", seed=1
    ),
    "sliding months": metric_of(time="at", window="quarter", slide="month", size="exact"),
    "sliding weeks": metric_of(
        time="at", window="2w", slide="week", week_start="sunday", size="exact"
    ),
    "selected and counted": metric_of(where="user<300", count="region", size="exact"),
    "averages": metric_of(unit="user", aggregate="mean", values=None, range="1..5", seed=1),
    "amounts": metric_of(**AMOUNTS, key=[]),
    "daily amounts": metric_of(**AMOUNTS, **DAILY),
    "totals": metric_of(**AMOUNTS, unit="user", aggregate="sum", seed=1),
    "last": metric_of(unit="user", aggregate="last", time="at", size=32, seed=1),
}
