"""kill -9 while windows are amended and moved to disk, and at each step of a migration."""

import itertools
import json
import os
import shutil
import signal
from pathlib import Path

import pytest

from streambound.service.registry import Registry
from streambound.service.storage import database
from tests.service import soak_alerts
from tests.service.helpers import START, Local
from tests.service.soak import PROCESSES, soak

STORES = Path(__file__).with_name("stores")


@pytest.mark.parametrize("kills", [4, pytest.param(40, marks=pytest.mark.system)])
def test_totals_are_exact_while_windows_are_amended_and_moved_to_disk(tmp_path, kills):
    found = soak(tmp_path, kills, days=kills)
    assert min(found["amended windows"], found["retries"]) > 0


@pytest.mark.system
def test_each_planted_drop_and_outage_pages_once_and_resolves_once(tmp_path):
    found = soak_alerts.soak(tmp_path, days=1)
    assert min(found["troubles"], found["kills"]) >= 4


def migrate(folder, statements):
    """Open an old store and rewrite its metrics, and be killed before so many statements."""
    connect, count = database._connect, itertools.count()

    def counting(path):
        (db := connect(path)).set_trace_callback(
            lambda _: next(count) == statements and os.kill(os.getpid(), signal.SIGKILL)
        )
        return db

    database._connect = counting
    Registry(folder, clock=lambda: START).close()


@pytest.mark.parametrize("step", [37, pytest.param(1, marks=pytest.mark.system)])
def test_a_migration_survives_a_kill_at_any_statement(tmp_path, step):
    expected = json.loads((STORES / "v1.json").read_text())
    for statements in itertools.count(0, step):
        (folder := tmp_path / str(statements)).mkdir()
        shutil.copy(STORES / "v1.db", folder / database.FILE_NAME)
        (process := PROCESSES.Process(target=migrate, args=(folder, statements))).start()
        process.join()
        service = Local(folder)
        try:
            for name, rows in expected.items():
                found = service.rows(name=name)
                assert [(r["key"], r["seen"], pytest.approx(r["mean"])) for r in found] == [
                    (r["key"], r["seen"], r["mean"]) for r in rows
                ]
            assert service.get("status", name="exact").json()["warnings"] == []
            if process.exitcode != -signal.SIGKILL:
                assert service.sql("SELECT count(DISTINCT metric) FROM pieces") == [
                    (len(expected),)
                ]
                break
        finally:
            service.stop()
    assert (process.exitcode, statements > 50) == (0, True)
