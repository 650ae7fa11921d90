"""`streambound demo`: serves the dashboard over simulated events, in a temporary folder."""

import signal
import tempfile
from pathlib import Path

from streambound.service import server
from streambound.service.registry import Registry
from streambound.service.sources.simulation import Simulation


def run(port: int) -> None:
    # Treat SIGTERM like Ctrl-C, so that the temporary folder is removed after either.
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
