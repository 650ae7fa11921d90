"""`streambound demo`."""

import signal
import tempfile
from pathlib import Path

from streambound.service import server
from streambound.service.registry import Registry
from streambound.service.sources.simulation import Simulation


def run(port: int) -> None:
    # Ended either way, the demo must get to remove its folder.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        server.listen("127.0.0.1", port, None) as listener,
        tempfile.TemporaryDirectory(prefix="streambound-demo-") as folder,
    ):
        registry = Registry(Path(folder))
        simulation = Simulation(registry)
        address = server.address_of(listener)
        print(f"Dashboard: {address} (simulated data; Ctrl-C stops it)", flush=True)
        server.run(registry, listener, None, [simulation])
