"""Reads of `current` and `churn` over a long history: their answers, and what they cost."""

import shutil
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing
from datetime import datetime
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import streambound as sb
from streambound.monitor.panes import latest_states, savepoints
from streambound.monitor.panes.latest_states import LatestStates
from streambound.monitor.panes.savepoints import SAVEPOINT_PANE
from streambound.service.queries import time_slicing
from streambound.service.storage.database import FILE_NAME
from streambound.service.storage.locks import FairLock
from tests.service.helpers import START, Local
from tests.service.stores.make_savepoint import BATCH, LATE, METRIC

HOUR = 3600
CHURN = {name: METRIC[name] for name in METRIC.keys() - {"value", "values"}} | {
    "aggregate": "churn"
}
SAVEPOINT = f"FROM pieces WHERE pane = {SAVEPOINT_PANE}"


def traffic(random, size, start, end):
    """Return events of many subscribers, so that each one's latest is often an old one."""
    return [
        {
            "id": int(random.integers(3000)),
            "plan": str(random.choice(["a", "b"])),
            "price": int(random.integers(1, 3)),
            "event": "cancel" if random.random() < 0.2 else "renew",
            "at": round(random.uniform(start, end), 3),
        }
        for _ in range(size)
    ]


def current_before(events, moment):
    latest = {e["id"]: e for e in sorted(events, key=lambda e: e["at"]) if e["at"] < moment}
    return {who: event for who, event in latest.items() if event["event"] != "cancel"}


def check(rows, events, *, churn=False):
    """Compare each window's rows with a plain pass over all the events."""
    found = defaultdict(dict)
    for row in rows:
        start = datetime.fromisoformat(row["window_start"]).timestamp()
        found[start][row["key"]["plan"]] = row["n"], round(row["n"] * row["mean"])
    assert found
    for start, by_plan in found.items():
        stay = current_before(events, start + HOUR)
        n, total = Counter(), Counter()
        for who, event in (current_before(events, start) if churn else stay).items():
            n[event["plan"]] += 1
            total[event["plan"]] += who not in stay if churn else event["price"]
        assert by_plan == {plan: (n[plan], total[plan]) for plan in n}


def with_history(service, hours, fields=METRIC):
    service.declare(fields)
    events = traffic(np.random.default_rng(hours), 4 * hours, START - hours * HOUR, START)
    service.add(events)
    service.wait(120, ticks=5)
    service.registry.get("m").checkpoint()
    return events


@pytest.fixture
def panes_read(monkeypatch):
    """Count the panes that are applied: in all, and the most while a lock is held once."""
    counts, read, enter = Counter(), LatestStates._read, FairLock.__enter__

    def counted(self, panes):
        counts.update(all=len(panes), held=len(panes))
        counts["at_once"] = max(counts["at_once"], counts["held"])
        return read(self, panes)

    def entered(self):
        enter(self)
        counts["held"] = 0

    monkeypatch.setattr(LatestStates, "_read", counted)
    monkeypatch.setattr(latest_states, "_STEP_PANES", 16)
    monkeypatch.setattr(FairLock, "__enter__", entered)
    return counts


@pytest.mark.parametrize(("churn", "retention"), [(False, "90h"), (True, "1000h")])
def test_late_events_crashes_and_expiry_change_no_answer(service, monkeypatch, churn, retention):
    monkeypatch.setattr(savepoints, "_ENTRIES_PER_PIECE", 50)
    random = np.random.default_rng(1)
    events = with_history(service, 85, (CHURN if churn else METRIC) | {"retention": retention})
    stored = 0
    for step in range(18):
        batch = traffic(random, 6, service.now - 88 * HOUR, service.now)
        assert service.add(batch)["events"] == len(batch)
        events += batch
        service.wait(random.choice([1, 5 * HOUR]), ticks=random.integers(3))
        if random.random() < 0.5:
            service.registry.get("m").checkpoint()
        if random.random() < 0.4:
            service.crash()
        stored += service.sql(f"SELECT count(*) {SAVEPOINT}")[0][0] > 1
        check(service.rows(last=[1, 12, 55][step % 3]), events, churn=churn)
    assert stored > 9


def test_a_late_event_outlives_the_pane_that_it_amended(service):
    events = with_history(service, 100, METRIC | {"retention": "101h"})
    late = [{"id": -1, "plan": "z", "price": 2, "event": "renew", "at": START - 100 * HOUR}]
    service.add(late)
    engine = service.registry.get("m").engine
    engine._delete(lambda pane: pane <= START // HOUR - 100)
    check(service.rows(last=1), events + late)
    service.restart()
    check(service.rows(last=1), events + late)


def test_a_sample_is_that_of_one_pass_over_the_events(service):
    fields = METRIC | {"size": 40, "seed": 1}
    events = with_history(service, 100, fields)
    late = traffic(np.random.default_rng(2), 50, START - 100 * HOUR, START)
    service.add(late)
    service.restart()
    whole = sb.Monitor(sb.Metric(**fields))
    whole.add(events + late)

    def figures(rows):
        return {(r["window_start"], r["key"]["plan"]): (r["n"], r["seen"], r["low"]) for r in rows}

    assert figures(whole.rows()).items() <= figures(service.rows()).items()


def test_the_newest_windows_cost_the_same_at_ten_times_the_history(local, panes_read):
    costs = []
    for hours in 80, 800:
        service = local()
        events = with_history(service, hours)
        service.crash()
        panes_read.clear()
        check(service.rows(last=48), events)
        costs.append(panes_read["all"])
    assert 0 < costs[1] <= costs[0] + 5 < 125


def test_a_late_event_costs_what_it_changes(service, panes_read):
    events = with_history(service, 400)
    service.rows(last=48)
    for hours, last, most in (300, 1, 2), (7, 48, 20):
        late = traffic(np.random.default_rng(hours), 1, *[START - hours * HOUR] * 2)
        service.add(late)
        events += late
        panes_read.clear()
        check(service.rows(last=last), events)
        assert 0 < panes_read["all"] <= most
        service.rows(last=48)


@pytest.mark.parametrize(
    "path",
    [
        "/metrics",
        "/v1/metrics/m/bounds?last=2",
        "/v1/metrics/m/bounds?simultaneous=true&last=90",
        "/v1/metrics/m/counts?key=a&window=latest",
        "/v1/metrics/m/diff?previous=true&paired=true&last=40&sort=-key",
    ],
)
def test_no_read_holds_the_lock_for_many_panes(service, panes_read, path):
    service.declare(METRIC | {"lapse": "100h"})
    service.add(traffic(np.random.default_rng(1), 1200, START - 300 * HOUR, START))
    assert service.http.get(path).status_code == 200
    assert panes_read["all"] > 250
    assert panes_read["at_once"] <= 34


def test_an_alert_rule_works_through_history_in_turns(service, panes_read, monkeypatch):
    monkeypatch.setattr(savepoints.CarriedSavepoints, "advance", lambda _: False)
    service.declare(METRIC | {"alerts": [{"below": 1.2}]})
    service.add(traffic(np.random.default_rng(1), 1200, START - 300 * HOUR, START))
    service.wait(120, ticks=3)
    service.wait(HOUR, ticks=30)
    # With no savepoint, the next window that the rule judges needs the whole history.
    service.crash()
    service.registry.get("m").engine.alerts.patience = 0
    panes_read.clear()
    service.wait(HOUR, ticks=30)
    assert panes_read["all"] > 250
    assert panes_read["at_once"] <= 34


def test_a_read_ends_at_its_deadline_and_a_retry_goes_on(local, monkeypatch):
    service = local(query_seconds=10)
    service.declare(METRIC)
    events = traffic(np.random.default_rng(1), 1200, START - 300 * HOUR, START)
    service.add(events)
    clock = SimpleNamespace(monotonic=count().__next__, thread_time=lambda: 0)
    monkeypatch.setattr(time_slicing, "time", clock)
    monkeypatch.setattr(latest_states, "_STEP_PANES", 16)
    answers = [service.get("bounds", last=1) for _ in range(4)]
    assert answers[0].json()["error"] == "timeout"
    check(answers[-1].json()["rows"], events)


@pytest.mark.parametrize(
    "spoil", [f"DELETE {SAVEPOINT}", "UPDATE pieces SET data = x'00' WHERE pane < 0"]
)
def test_a_damaged_savepoint_is_worked_out_again(service, spoil):
    events = with_history(service, 100)

    def damage(folder):
        with closing(sqlite3.connect(folder / FILE_NAME)) as db, db:
            assert db.execute(spoil).rowcount

    service.crash(damage)
    check(service.rows(last=3), events)
    service.wait(1)
    assert service.sql(f"SELECT length(data) {SAVEPOINT}")[0][0] > 100
    assert not service.get("status").json()["warnings"]


def test_a_savepoint_does_not_outlive_the_values_that_it_counted(service):
    events = with_history(service, 100)
    service.declare(METRIC | {"values": [0, 0.5, 1, 2]})
    check(service.rows(last=3), events)
    service.restart()
    assert service.sql(f"SELECT count(*) {SAVEPOINT}") == [(0,)]
    check(service.rows(last=3), events)


def test_a_stored_savepoint_opens(tmp_path, panes_read):
    shutil.copy(Path(__file__).with_name("stores") / "v3-savepoint.db", tmp_path / FILE_NAME)
    service = Local(tmp_path)
    try:
        check(service.rows(last=1), BATCH + LATE)
        assert panes_read["all"] < 62
    finally:
        service.stop()
