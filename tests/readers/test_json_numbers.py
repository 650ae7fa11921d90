"""A JSON number is a number, whatever decimal mark the texts beside it have."""

import io
import json

import pytest

import streambound as sb
from streambound import readers
from streambound.readers.messages import Messages, parse


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize(
    ("copies", "text", "mean"), [(1, "2,50", 4.0448), (4000, "2", 3.9448)], ids=["few", "uniform"]
)
def test_a_json_number_is_never_ambiguous(decimal, copies, text, mean):
    content = "".join(json.dumps({"v": v}) + "\n" for v in (1.234, 2.125, 4.375, 9.99, text))
    monitor = sb.Monitor(sb.Metric(value="v", range="0..5000", decimal=decimal, size="exact"))
    for batch in readers.read(io.BytesIO(content.encode() * copies), ["v"], readers.ReadOptions()):
        monitor.add(batch.data)
    (row,) = monitor.rows()
    assert (row["n"], row["mean"]) == (5 * copies, pytest.approx(mean))


def test_so_is_one_in_a_kafka_message_or_a_cell():
    values = [1.234, 2.125, "2,50"]
    messages = Messages(parse(json.dumps({"v": v}).encode()) for v in values)
    cells = "p\n" + "".join('"' + json.dumps({"v": v}).replace('"', '""') + '"\n' for v in values)
    (batch,) = readers.read(io.BytesIO(cells.encode()), ["p.v"], readers.ReadOptions(format="csv"))
    for name, table in ("v", messages.decoded(["v"]).table), ("p.v", batch.data):
        monitor = sb.Monitor(sb.Metric(value=name, range="0..5000", decimal=","))
        monitor.add(table)
        assert monitor.rows()[0]["mean"] == pytest.approx(5.859 / 3)
