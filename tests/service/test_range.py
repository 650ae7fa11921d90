"""A range in the service: on disk, widened, and as a histogram."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import streambound as sb
from streambound.service.storage.database import FILE_NAME
from tests.amounts import revenue
from tests.service.helpers import START, Local
from tests.service.stores.make_range import BATCH, METRIC


def rows_of(fields, *batches):
    monitor = sb.Monitor(sb.Metric(**fields), live=False)
    for batch in batches:
        monitor.add(batch)
    return figures(monitor.rows())


def figures(rows):
    return [{name: row[name] for name in ("n", "mean", "low", "high")} for row in rows]


def test_a_stored_range_opens_and_can_be_widened(tmp_path):
    shutil.copy(Path(__file__).with_name("stores") / "v3-range.db", tmp_path / FILE_NAME)
    service = Local(tmp_path)
    try:
        assert figures(service.rows()) == rows_of(METRIC, BATCH, BATCH[:100])
        service.declare(wider := METRIC | {"range": "-50..200"})
        service.add(more := [{"amount": 150.5, "at": START - 3601}])
        service.wait(120)
        service.registry.get("m").checkpoint()
    finally:
        service.stop()
    service = Local(tmp_path)
    try:
        assert figures(service.rows()) == rows_of(wider, BATCH, BATCH[:100], more)
    finally:
        service.stop()


def test_totals_on_disk_are_capped_by_the_range_of_today(service):
    fields = METRIC | {"unit": "u", "aggregate": "sum", "cap": True}
    service.declare(fields)
    service.add([{"u": 1, "amount": 30.1, "at": START - 1}, {"u": 2, "amount": 1, "at": START - 1}])
    service.wait(120)
    service.registry.get("m").checkpoint()
    assert service.rows()[0]["mean"] == 10.5
    service.declare(fields, range="-5..100")
    assert service.rows()[0]["mean"] == pytest.approx(15.55)


def test_counts_are_a_histogram_with_zero_apart(service):
    amounts = revenue(np.random.default_rng(0), 20_000)
    service.declare({"value": "v", "range": "0..500"})
    service.add([{"v": amount} for amount in amounts.tolist()])
    found = service.get("counts").json()
    assert 10 < len(found["counts"]) < 25
    assert found["categories"][0] == {"low": 0, "high": 0, "labels": []}
    inside = [((c["low"] <= amounts) & (amounts <= c["high"])).sum() for c in found["categories"]]
    assert (found["counts"], sum(inside)) == (inside, len(amounts))
