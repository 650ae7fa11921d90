"""Write a store that has a savepoint, with a pane that changed after it, unless that file exists.

python -m tests.service.stores.make_savepoint
"""

import tempfile
from pathlib import Path

from streambound.service.storage.database import STORE_VERSION
from tests.service.helpers import START, Local

METRIC = {
    "key": ["plan"],
    "unit": "id",
    "aggregate": "current",
    "value": "price",
    "values": [1, 2],
    "time": "at",
    "window": "1h",
    "size": "exact",
    "ends": "event=cancel",
}
BATCH = [
    {"id": i % 60, "plan": "ab"[i % 7 % 2], "price": 1 + i % 3 // 2, "event": "renew"}
    | {"at": START - 1 - (79 - i) * 3600}
    for i in range(80)
]
LATE = [{"id": 99, "plan": "c", "price": 2, "event": "renew", "at": BATCH[1]["at"]}]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        service = Local(Path(folder))
        try:
            service.declare(METRIC)
            for batch in BATCH, LATE:
                service.add(batch)
                service.wait(120)
                service.registry.get("m").checkpoint()
            target = Path(__file__).with_name(f"v{STORE_VERSION}-savepoint.db")
            with service.registry.database.reading() as db:
                db.execute("VACUUM INTO ?", [str(target)])
        finally:
            service.stop()
