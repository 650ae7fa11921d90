"""Write a store whose log and pieces have the cells of a range, unless that file exists.

python -m tests.service.stores.make_range
"""

import tempfile
from pathlib import Path

from streambound.service.storage.database import STORE_VERSION
from tests.service.helpers import START, Local

METRIC = {"value": "amount", "range": "-5..20", "time": "at", "window": "1h"}
BATCH = [{"amount": i * i % 20011 / 1000 - 1, "at": START - 1 - i % 2 * 3600} for i in range(2200)]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        service = Local(Path(folder))
        try:
            service.declare(METRIC)
            service.add(BATCH)
            service.wait(120)
            service.registry.get("m").checkpoint()
            service.add(BATCH[:100])
            with service.registry.database.reading() as db:
                db.execute(
                    "VACUUM INTO ?", [str(Path(__file__).with_name(f"v{STORE_VERSION}-range.db"))]
                )
        finally:
            service.stop()
