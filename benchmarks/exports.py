"""The command line on a large export, as a whole process, beside DuckDB counting the same groups.

`python -m benchmarks.exports [FOLDER]` keeps the files in that folder, for the next run.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.processes import COMMAND, peak_megabytes, process
from benchmarks.timing import Line, events, medians, names

ROWS, IDS, START = 20_000_000, 2_000_000, np.datetime64("2025-01-01", "s")
DUCKDB = (
    "import duckdb, sys; duckdb.sql('SET enable_progress_bar = false;' + sys.argv[1]).fetchall()"
)
STARS = "--key key --value value --values 1..5"
JOBS = {
    "by key": (STARS, "SELECT key, value, count(*) FROM '{}' GROUP BY ALL"),
    "by day and key": (
        f"{STARS} --time time --window 1d",
        "SELECT time::TIMESTAMP::DATE, key, value, count(*) FROM '{}' GROUP BY ALL",
    ),
    "events per subscriber": (
        "--key key --unit id --values 0..20 --cap",
        "SELECT key, least(n, 20), count(*) "
        "FROM (SELECT key, id, count(*) AS n FROM '{}' GROUP BY ALL) GROUP BY ALL",
    ),
}
CURRENT = (
    f"{STARS} --time time --window month --unit id --aggregate current --size exact",
    """
    WITH monthly AS (
        SELECT id, date_trunc('month', time::TIMESTAMP) AS month,
            arg_max((key, value), (time, value)) AS latest
        FROM '{}' GROUP BY ALL
    ), spans AS (
        SELECT *, lead(month, 1, '2026-01-01') OVER (PARTITION BY id ORDER BY month) AS until
        FROM monthly
    )
    SELECT shown, latest, count(*)
    FROM spans, range(TIMESTAMP '2025-01-01', TIMESTAMP '2026-01-01', INTERVAL 1 MONTH) AS m(shown)
    WHERE month <= shown AND shown < until GROUP BY ALL
    """,
)
WRITERS = {"csv": "write_csv", "jsonl": "write_ndjson", "parquet": "write_parquet"}


def export(days: int) -> pl.DataFrame:
    """In order of time, which is ISO text."""
    random = np.random.default_rng(1)
    table = events(ROWS).append_column("id", names("user", IDS).take(random.integers(0, IDS, ROWS)))
    times = (START + np.sort(random.integers(0, days * 86_400, ROWS))).astype("datetime64[ms]")
    return pl.from_arrow(table).with_columns(time=pl.Series(times).dt.strftime("%FT%TZ"))


def beside_duckdb(work: str, path: Path, flags: str, query: str) -> Line:
    ours = process(COMMAND, "bounds", str(path), *flags.split(), "--format", "csv")
    theirs = process(sys.executable, "-c", DUCKDB, query.format(path))
    print(line := Line(work, *medians(ours, theirs, rounds=3)), flush=True)
    return line


def main(folder: Path) -> None:
    if not (folder / "year.parquet").exists():
        frame = export(30)
        for kind, writer in WRITERS.items():
            getattr(frame, writer)(folder / f"events.{kind}")
        export(365).write_parquet(folder / "year.parquet")
    print("| work | streambound | DuckDB | ratio |\n|---|--:|--:|--:|")
    lines = [
        beside_duckdb(f"{kind}, {job}", folder / f"events.{kind}", *JOBS[job])
        for kind in WRITERS
        for job in JOBS
    ]
    print(f"geometric mean: {statistics.geometric_mean(a.ours / a.peer for a in lines):.2f}")
    beside_duckdb("parquet, `current` by month", folder / "year.parquet", *CURRENT)
    print("\n| peak memory | ten times the rows | 20 million | ratio |\n|---|--:|--:|--:|")
    for kind in WRITERS:
        (copies := folder / kind).mkdir(exist_ok=True)
        for number in range(10):
            if not (copy := copies / f"{number}.{kind}").exists():
                copy.hardlink_to(folder / f"events.{kind}")
        flags = JOBS["events per subscriber"][0].split()
        peaks = (peak_megabytes(COMMAND, "bounds", str(of), *flags) for of in (copies, copy))
        print(Line(f"{kind}, events per subscriber", *peaks, unit="MB"), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
