"""An experiment from two tables, as a whole process, beside DuckDB's join and totals.

`python -m benchmarks.starts [FOLDER]` keeps the files in that folder, for the next run.
"""

import sys
import tempfile
from pathlib import Path

import duckdb

from benchmarks.exports import DUCKDB
from benchmarks.processes import COMMAND, peak_megabytes, process
from benchmarks.timing import Line, medians

PEOPLE, EVENTS = 10_000_000, 100_000_000
IDS = {"whole numbers": "{}", "text": "'user-' || {}"}
ASSIGNED = f"""
    SELECT {{}} AS user, ['control', 'trial'][1 + (hash(i, 1) % 2)::INT] AS arm,
        TIMESTAMP '2026-03-01' + to_seconds(hash(i, 2) % (30 * 86400)) AS exposed_at
    FROM range({PEOPLE}) AS people(i)"""
# Orders come in order of time, and one in eleven is from someone who was never assigned.
ORDERS = f"""
    SELECT {{}} AS user, TIMESTAMP '2026-02-20' + to_seconds(i * 50 * 86400 // {EVENTS}) AS at,
        (hash(i, 3) % 5000)::DOUBLE / 100 AS amount
    FROM range({EVENTS}) AS orders(i)"""
FLAGS = (
    "--assigned-at exposed_at --time at --unit user --key arm --baseline control --within 14d "
    "--aggregate sum --value amount --range 0..500 --cap"
)
QUERY = """
    WITH starts AS (
        SELECT user, arg_min(arm, exposed_at) AS arm, min(exposed_at) AS start
        FROM '{assigned}' GROUP BY user
    ), totals AS (
        SELECT user, sum(amount) AS total FROM '{orders}' AS o JOIN starts USING (user)
        WHERE o.at >= start AND o.at < start + INTERVAL 14 DAY GROUP BY user
    )
    SELECT arm, count(*), avg(least(coalesce(total, 0), 500)), var_samp(coalesce(total, 0))
    FROM starts LEFT JOIN totals USING (user)
    WHERE start + INTERVAL 14 DAY < TIMESTAMP '2026-04-11' GROUP BY arm"""


def written(query: str, path: Path) -> Path:
    if not path.exists():
        duckdb.sql(f"SET enable_progress_bar = false; COPY ({query}) TO '{path}'")
    return path


def main(folder: Path) -> None:
    print("| ids | streambound | DuckDB | ratio |\n|---|--:|--:|--:|")
    buyer = f"(hash(i) % {PEOPLE * 11 // 10})::BIGINT"
    for number, (kind, spelling) in enumerate(IDS.items()):
        assigned = written(ASSIGNED.format(spelling.format("i")), folder / f"in{number}.parquet")
        orders = written(ORDERS.format(spelling.format(buyer)), folder / f"orders{number}.parquet")
        ours = COMMAND, "diff", str(orders), "--assignments", str(assigned), *FLAGS.split()
        theirs = sys.executable, "-c", DUCKDB, QUERY.format(assigned=assigned, orders=orders)
        print(Line(f"{kind}, time", *medians(process(*ours), process(*theirs), rounds=3)))
        peaks = peak_megabytes(*ours), peak_megabytes(*theirs)
        print(Line(f"{kind}, peak memory", *peaks, "MB"), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1] if sys.argv[1:] else temporary))
