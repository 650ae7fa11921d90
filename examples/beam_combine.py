"""streambound in Apache Beam, by the four calls that any engine needs.

Run it with `python examples/beam_combine.py`, after `pip install apache-beam`.
"""

import random
import secrets
from collections.abc import Iterable

import apache_beam as beam

import streambound as sb


class Bounds(beam.CombineFn):
    """Combines batches of events into a row for each key and window, and their tally."""

    def __init__(self, metric: sb.Metric) -> None:
        if metric.epsilon is not None:
            raise sb.InputError("a retried bundle would spend epsilon again; leave epsilon out")
        if metric.aggregate == "last" and not metric.time:
            raise sb.InputError("Beam keeps no order, which 'last' needs; set time")
        # One seed, chosen here, makes every worker hash subscribers alike.
        seed = secrets.randbits(128) if metric.seed is None else metric.seed
        self.metric = metric.replace(seed=seed)

    def create_accumulator(self) -> sb.Monitor:
        return sb.Monitor(self.metric, live=False)

    def add_input(self, monitor: sb.Monitor, events: list[dict]) -> sb.Monitor:
        monitor.add(events)
        return monitor

    def merge_accumulators(self, monitors: Iterable[sb.Monitor]) -> sb.Monitor:
        merged = self.create_accumulator()
        for monitor in monitors:
            merged.merge(monitor)
        return merged

    def extract_output(self, monitor: sb.Monitor) -> dict:
        return {"rows": monitor.rows(), "tally": monitor.tally()}


def report(result: dict) -> None:
    for row in sorted(result["rows"], key=lambda row: row["key"]["plan"]):
        print(f"{row['key']['plan']:5} {row['low']:.2f} to {row['high']:.2f}  (n={row['n']})")
    print(result["tally"])


def main() -> None:
    rng = random.Random(0)
    plans = {"free": [3, 4, 6, 5, 2], "pro": [1, 1, 3, 7, 8]}
    reviews = [
        {"plan": plan, "stars": stars}
        for plan, chances in plans.items()
        for stars in rng.choices(range(1, 6), chances, k=5000)
    ]
    metric = sb.Metric(key="plan", value="stars", values="1..5", size="exact")
    # This runner works inside the process; the default one downloads a binary.
    with beam.Pipeline(runner="FnApiRunner") as pipeline:
        batches = pipeline | beam.Create(reviews) | beam.BatchElements(min_batch_size=1000)
        batches | beam.CombineGlobally(Bounds(metric)) | beam.Map(report)


if __name__ == "__main__":
    main()
