"""Write the fixture of a new store version: python -m tests.service.stores.make

A fixture stands for users' folders, so one that exists is never written again.
"""

import json
import tempfile
from pathlib import Path

from streambound.service.storage.database import STORE_VERSION
from tests.service.helpers import HOURLY, REVENUE, START, TIERS, Local

KEY = "the last batch"
BATCH = [
    {"channel": ["search", "café", None][i % 3], "tier": list(TIERS)[i % 7 % 3], "id": i % 50}
    | {"at": START - 10 * i}
    for i in range(300)
]
METRICS = {
    "exact": {**REVENUE, "size": "exact"},
    "sampled": {**REVENUE, "size": 16},
    "hourly": HOURLY,
    "subscribers": {**REVENUE, "unit": "id", "aggregate": "max", "size": 16},
    "private": {**HOURLY, "epsilon": 1.0},
    "watched": {**HOURLY, "feed": "app", "alerts": ["above=1", "silent=1m"]},
    "deleted": {**HOURLY, "epsilon": 1.0},
}


def make(path: Path, service: Local) -> None:
    for name, fields in METRICS.items():
        service.declare(fields, name=name)
        service.add(BATCH, name=name)
    service.wait(120)
    service.http.delete("/v1/metrics/deleted")
    names = [name for name in METRICS if name != "deleted"]
    for name in names:
        if name == "hourly":
            service.declare(HOURLY, name=name, values={"trial": 1, **TIERS})
        service.registry.get(name).checkpoint()
        if name == "sampled":
            service.declare(METRICS[name], name=name, values={"trial": 1, **TIERS})
        service.add(BATCH, KEY, name=name)
    service.http.post("/v1/feeds/app/v1/batch", json={"batch": [BATCH[0] | {"messageId": KEY}]})
    exact = service.registry.get("exact")
    exact.ingest(exact.engine.prepare(BATCH), positions={"topic/0": b"42"})
    with service.registry.database.reading() as db:
        db.execute("VACUUM INTO ?", [str(path)])
    rows = {name: service.rows(name=name) for name in names}
    path.with_suffix(".json").write_text(json.dumps(rows, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        running = Local(Path(folder))
        try:
            make(Path(__file__).with_name(f"v{STORE_VERSION}.db"), running)
        finally:
            running.stop()
