"""Print streambound beside its peers: `python -m benchmarks.peers [NAME ...]`."""

from __future__ import annotations

import os
import platform
import sys
from importlib.metadata import version

from benchmarks import library, processes, scaling

PACKAGES = ("numpy", "scipy", "pyarrow", "polars", "river", "datasketches")


def main(wanted: list[str]) -> None:
    rows = {row.__name__: row for row in (*library.ROWS, *processes.ROWS, *scaling.ROWS)}
    if set(wanted) - rows.keys():
        sys.exit(f"choose from: {' '.join(rows)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(", ".join(f"{package} {version(package)}" for package in PACKAGES))
    print("\n| work; beside | streambound | peer | ratio |\n|---|--:|--:|--:|")
    for name in wanted or rows:
        for line in rows[name]():
            print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
