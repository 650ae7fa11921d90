"""A roster is filtered as the events are, and one that does not fit them is warned of."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import streambound as sb

random = np.random.default_rng(0)
ROSTER = pd.DataFrame(
    {
        "u": range(900),
        "arm": random.choice(["old", "new"], 900),
        "country": random.choice(["de", "fr", "it"], 900),
        "age": random.integers(18, 80, 900),
    }
)
ORDERS = ROSTER[random.random(900) < np.where(ROSTER.country == "de", 0.6, 0.1)].assign(step="paid")
FIELDS = {"key": "arm", "unit": "u", "values": "0,1", "cap": True, "size": "exact"}
FLAGS = "--key arm --unit u --values 0,1 --cap --size exact --format jsonl"


def rates(roster):
    bought = roster.u.isin(ORDERS.u).groupby(roster.arm)
    return {arm: (len(own), pytest.approx(own.mean())) for arm, own in bought}


def shown(rows):
    return {row["key"].get("arm"): (row["seen"], row["mean"]) for row in rows}


def read(roster, events=ORDERS, **fields):
    monitor = sb.Monitor(sb.Metric(**FIELDS | fields), live=False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        monitor.enrol(roster)
        monitor.add(events)
        return shown(monitor.rows()), " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("where", "query"),
    [
        (["country=de"], "country == 'de'"),
        (["country!=fr", "age>=40", "step=paid"], "country != 'fr' and age >= 40"),
        (["arm=new"], "arm == 'new'"),
    ],
)
def test_where_picks_the_same_people_in_every_front(where, query, run, service):
    expected = rates(ROSTER.query(query))
    assert (
        read(ROSTER, where=where) == read(ROSTER.to_dict("records"), where=where) == (expected, "")
    )
    ORDERS.to_csv("o.csv", index=False)
    ROSTER.to_csv("r.csv", index=False)
    ROSTER.to_json("r.jsonl", orient="records", lines=True)
    conditions = " ".join(f"--where '{each}'" for each in where)
    for name, file in (("m", "r.csv"), ("json", "r.jsonl")):
        assert shown(run(f"bounds o.csv --enrol {file} {FLAGS} {conditions}").rows) == expected
        service.declare(FIELDS, name, where=where)
        service.add(Path(file).read_bytes(), name=name, route="subscribers")
        service.add(Path("o.csv").read_bytes(), name=name)
        assert shown(service.rows(name=name)) == expected


def test_a_piped_roster_is_filtered_too(start):
    ORDERS.to_csv("o.csv", index=False)
    process = start(f"bounds o.csv --enrol - {FLAGS} --where country=de --where step=paid")
    out, _ = process.communicate(ROSTER.to_csv(index=False), 60)
    assert sum(map(int, re.findall(r'"seen": (\d+)', out))) == (ROSTER.country == "de").sum()


def test_a_roster_without_the_column_stays_whole():
    found, said = read(ROSTER[["u", "arm"]], where="country=de")
    assert ([seen for seen, _ in found.values()], said) == (
        list(ROSTER.arm.value_counts(sort=False)),
        "",
    )


def test_a_log_of_exposures_and_orders_is_its_own_roster(run):
    log = pd.concat([ROSTER.assign(step="seen"), ORDERS])
    assert read(
        log.rename(columns={"step": "event"}), ORDERS.assign(event="paid"), where="event=paid"
    ) == (rates(ROSTER), "")
    log.to_csv("log.csv", index=False)
    ROSTER.assign(step="seen").to_csv("seen.csv", index=False)
    for roster in ("log.csv", "seen.csv"):
        result = run(
            f"bounds log.csv --enrol {roster} {FLAGS} --where step=paid --where country=de"
        )
        assert shown(result.rows) == rates(ROSTER.query("country == 'de'"))
        assert "'step=paid' is not applied to the roster" in result.err
    assert "Nobody counts as 0" in read(log, where="step=paid")[1]
    assert "none of the roster's 900 rows" in read(ROSTER.assign(step="seen"), where="step=paid")[1]


@pytest.mark.parametrize("fields", [{}, {"rollup": True}, {"aggregate": "max", "value": "one"}])
def test_people_who_are_not_enrolled_are_counted(fields):
    missing = int((ORDERS.u >= 700).sum())
    _, said = read(ROSTER[:700], pd.concat([ORDERS, ORDERS]).assign(one=1), **fields)
    assert f"Of {len(ORDERS)} subscribers with events, {missing} are not enrolled" in said


def test_an_event_under_the_other_arm_is_not_enrolled():
    swapped = ORDERS[:9].replace({"arm": {"old": "new", "new": "old"}})
    assert "9 are not enrolled under the key" in read(ROSTER, pd.concat([ORDERS, swapped]))[1]


def test_a_roster_column_that_means_or_spells_something_else_is_noticed(run):
    assert (
        "left out 450 rows"
        in read(ROSTER.assign(step=["paid", "free"] * 450), where="step=paid")[1]
    )
    shouting = ROSTER.assign(country=ROSTER.country.str.upper())
    assert (
        "In the roster, 'DE' differs only in letter case" in read(shouting, where="country!=de")[1]
    )
    shouting.to_csv("r.csv", index=False)
    ORDERS.to_csv("o.csv", index=False)
    assert "'DE' differs" in run(f"bounds o.csv --enrol r.csv {FLAGS} --where country!=de").err


def test_a_sample_of_the_roster_makes_no_strangers():
    assert read(ROSTER, size=50, seed=1)[1] == ""
    assert re.search(r"about \d+ are not enrolled", read(ROSTER[:450], size=50, seed=1)[1])


def test_a_key_under_which_nobody_is_enrolled_is_named():
    _, said = read(ROSTER.replace({"arm": {"new": "treatment"}}))
    assert f"Nobody is enrolled under 'new' ({(ORDERS.arm == 'new').sum()} subscribers)" in said


def test_an_empty_roster_or_input_is_warned_of(run):
    assert "the roster has no rows" in read(ROSTER[:0])[1]
    assert "No event was counted" in read(ROSTER, ORDERS[:0])[1]
    ROSTER.to_csv("r.csv", index=False)
    ROSTER[:0].to_csv("none.csv", index=False)
    assert "the roster has no rows" in run(f"bounds r.csv --enrol none.csv {FLAGS}").err
    assert "No event was counted" in run(f"bounds none.csv --enrol r.csv {FLAGS}").err
