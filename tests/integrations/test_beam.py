import importlib

import pytest

import streambound as sb
from tests.integrations.spark.helpers import METRICS, VISITS, metric_of, random_events

pytestmark = pytest.mark.system

EVENTS = random_events().to_pylist()


@pytest.fixture
def example():
    return importlib.import_module("examples.beam_combine")


@pytest.mark.parametrize(
    "metric",
    [METRICS["exact"], METRICS["local days"], METRICS["last"], metric_of(**VISITS)],
    ids=["exact", "reservoirs", "last", "no hash key"],
)
def test_shards_combine_to_the_result_of_a_single_process(example, metric):
    import apache_beam as beam
    from apache_beam.testing.util import assert_that, equal_to

    whole = sb.Monitor(metric, live=False)
    whole.add(EVENTS)
    with beam.Pipeline(runner="FnApiRunner") as pipeline:
        # Each branch is a stage of its own, whose accumulator is serialised and then merged.
        shards = [pipeline | str(i) >> beam.Create([EVENTS[i::3]]) for i in range(3)]
        result = shards | beam.Flatten() | beam.CombineGlobally(example.Bounds(metric))
        assert_that(result | beam.FlatMap(lambda out: out["rows"]), equal_to(whole.rows()))
        tally = result | beam.Map(lambda out: out["tally"])
        assert_that(tally, equal_to([whole.tally()]), label="tally")


@pytest.mark.parametrize(
    ("fields", "message"),
    [({"epsilon": 1.0}, "spend epsilon"), ({"unit": "user", "aggregate": "last"}, "no order")],
)
def test_metrics_that_beam_cannot_honour_are_refused(example, fields, message):
    with pytest.raises(sb.InputError, match=message):
        example.Bounds(metric_of(**fields))


def test_example_runs(example, capsys):
    example.main()
    free, pro, tally = capsys.readouterr().out.splitlines()
    assert free.startswith("free")
    assert pro.endswith("(n=5000)")
    assert "'events': 10000" in tally
