import numpy as np
import pyarrow as pa
import pytest

import streambound as sb
from streambound.integrations import spark

pytestmark = pytest.mark.system

RANDOM = np.random.default_rng(0)
EVENTS = pa.table(
    {
        name: RANDOM.integers(most, size=2000)
        for name, most in {"arm": 3, "land": 3, "v": 2, "u": 900, "day": 3}.items()
    }
)
EVENTS = EVENTS.append_column("t", pa.array(1_800_000_000 + 86400 * EVENTS["day"].to_numpy()))
BASE = {"key": ["land", "arm"], "value": "v", "values": "0,1", "seed": 1}


@pytest.mark.filterwarnings("ignore:The arms|Sampling makes")
@pytest.mark.parametrize(
    ("fields", "asked"),
    [
        ({"rollup": True, "simultaneous": True, "size": 64}, {"baseline": (1, 0)}),
        ({"unit": "u", "aggregate": "max"}, {"baseline": "arm=0", "ratio": True, "split": 3}),
        ({"time": "t", "window": "1d", "stat": "at_least:1"}, {"previous": True}),
        ({"value": "u", "values": None, "range": "0..900"}, {"baseline": "arm=0"}),
        (
            {"time": "t", "window": "1d", "unit": "u", "aggregate": "last"},
            {"previous": True, "paired": True},
        ),
    ],
)
def test_rows_equal_those_of_one_monitor(session, fields, asked):
    (monitor := sb.Monitor(metric := sb.Metric(**BASE | fields))).add(EVENTS)
    df = session.createDataFrame(EVENTS).repartition(2)
    found = spark.diff(df, metric, **asked, buckets=4).toArrow().to_pylist()
    names = ["n", "baseline_n", "estimate", "low", "high", "verdict", "method", "delta"]

    def texts(key):
        return [str(key.get(name)) for name in metric.key]

    assert sorted([texts(r), texts(r["baseline"]), *map(r.get, names)] for r in found) == sorted(
        [texts(r["key"]), texts(r["baseline"]), *map(r.get, names)] for r in monitor.diff(**asked)
    )
    assert all(row.get("split_broken", True) for row in found)
