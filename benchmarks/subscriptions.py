"""Churn, revenue and retention of 5 million subscriptions, as whole processes, beside DuckDB.

`python -m benchmarks.subscriptions [FOLDER]` keeps the files in that folder, for the next run.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.exports import DUCKDB
from benchmarks.processes import COMMAND, peak_megabytes, process
from benchmarks.starts import written
from benchmarks.timing import Line, medians

SUBSCRIPTIONS, CUSTOMERS = 5_000_000, 4_000_000
# They begin over 36 months, and last a year on average.
PERIODS = f"""
    SELECT customer, subscription, plan, price, start_date,
        if(start_date + days < DATE '2026-01-01', start_date + days, NULL) AS end_date
    FROM (
        SELECT (hash(i, 1) % {CUSTOMERS})::BIGINT AS customer, i AS subscription,
            ['basic', 'pro', 'team'][1 + (hash(i, 2) % 3)::INT] AS plan,
            [9.99, 24.99, 99.0][1 + (hash(i, 2) % 3)::INT]::DOUBLE AS price,
            DATE '2023-01-01' + (hash(i, 3) % 1096)::INT AS start_date,
            1 - (365 * ln((1 + hash(i, 4) % 10000) / 10000))::INT AS days
        FROM range({SUBSCRIPTIONS}) AS subscriptions(i)
    )"""
SHARED = "--time start_date --until end_date --window month --key plan "
CUSTOMER = SHARED + "--unit customer --subscription subscription "
# Each subscription is listed once for each month's start at which it holds.
HELD = """
    WITH held AS (
        SELECT *, unnest(range(
            12 * year(start_date) + month(start_date),
            coalesce(12 * year(end_date) + month(end_date), 12 * 2026 + 1)
        )) AS month FROM '{file}'
    )"""
JOBS = {
    "churn of subscriptions": (
        SHARED + "--unit subscription --aggregate churn",
        HELD
        + """SELECT month, plan, count(*),
            count_if(12 * year(end_date) + month(end_date) = month + 1) FROM held GROUP BY ALL""",
    ),
    "churn of customers": (
        CUSTOMER + "--aggregate churn",
        HELD
        + """, standing AS (
            SELECT customer, month, arg_max(plan, start_date) AS plan FROM held GROUP BY ALL
        ) SELECT a.month, a.plan, count(*), count_if(b.customer IS NULL) FROM standing AS a
        LEFT JOIN standing AS b ON a.customer = b.customer AND b.month = a.month + 1
        GROUP BY ALL""",
    ),
    "revenue per customer": (
        CUSTOMER + "--aggregate current --value price --range 0..1000",
        HELD
        + """SELECT month, plan, count(*), avg(total), var_samp(total) FROM (
            SELECT customer, month, arg_max(plan, price) AS plan, sum(price) AS total
            FROM held GROUP BY ALL
        ) GROUP BY ALL""",
    ),
    "retention at four ages": (
        CUSTOMER + "--aggregate retained --within 1mo,3mo,6mo,12mo",
        """WITH starts AS (
            SELECT customer, min(start_date) AS start, arg_min(plan, start_date) AS first_plan
            FROM '{file}' GROUP BY ALL
        ) SELECT date_trunc('month', start), first_plan, age, count(*), count_if(kept) FROM (
            SELECT customer, start, first_plan, age, bool_or(start_date <= start + to_months(age)
                AND start + to_months(age) < coalesce(end_date, DATE '9999-01-01')) AS kept
            FROM starts JOIN '{file}' USING (customer), (VALUES (1), (3), (6), (12)) AS ages(age)
            WHERE start + to_months(age) < DATE '2026-01-01' GROUP BY ALL
        ) GROUP BY ALL""",
    ),
}


def main(folder: Path) -> None:
    print("| job | streambound | DuckDB | ratio |\n|---|--:|--:|--:|")
    for kind in "parquet", "csv":
        file = written(PERIODS, folder / f"periods.{kind}")
        for name, (flags, query) in JOBS.items():
            ours = COMMAND, "bounds", str(file), *flags.split()
            theirs = sys.executable, "-c", DUCKDB, query.format(file=file)
            times = medians(process(*ours), process(*theirs), rounds=3)
            print(Line(f"{name}, {kind}", *times), flush=True)
            if (name, kind) == ("revenue per customer", "csv"):
                print(Line("its peak memory", peak_megabytes(*ours), peak_megabytes(*theirs), "MB"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1] if sys.argv[1:] else temporary))
