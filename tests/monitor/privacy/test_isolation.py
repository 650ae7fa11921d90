"""Under privacy, one person's rows never change how the others count.

Each case is a pair of neighbours: some people, and the same people with one more whose rows are
chosen to sway a guess. With the noise off, the others' results are equal, or a run is refused.
"""

# Fixtures that are imported from another folder are also arguments.

import csv
import io
import json
import random
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest

import streambound as sb
from streambound.errors import InputError
from streambound.readers.messages import Messages, parse
from tests.service.helpers import START

pytestmark = pytest.mark.usefixtures("no_noise")

PERIOD = ("2027-01-15", "2027-01-16")  # START is on this day.
DAY = "2027-01-15T00:00:00Z"
KEYS = ("a", "é")
TIMES = [20270115, "20270115", START, START + 0.5, "2027-01-15T08:00Z", "15/1/2027", "1/15/2027"]
VALUES = [[1, 2, 3], [1.234, 2.5], ["1.230", "2"], [1, 1.0]]
# What the extra person may have in each field.
ODD = {
    "t": [0, 7, "soon", "", "13/1/2027", "1/13/2027", "1/2/2027", 20270115, 1e300, 45304, True],
    "v": [True, "9,99", "many", "", 1.5, 10**30, '"4', '4"', 'a\\", b', "1;2;3;4;5;6;7;8;9"],
    "w": ["9,99", "x", True, 1.5],
    "n": ["2,5", "x", True, 3],
    "note": ['"so', 'so"', "\x81", "a\tb", '{"ImportId":"Q1"}', "k,v"],
}


class Case(NamedTuple):
    fields: dict
    others: list[dict]
    everyone: list[dict]
    form: str


def draw(seed, forms):
    rng = random.Random(seed)
    fields = {
        "key": "k",
        "unit": "u",
        "value": "v",
        "bins": "0..4:1",
        "aggregate": "max",
        "time": "t",
        "window": "1d",
        "privacy": "person",
        "epsilon": 1,
        "on_invalid": "skip",
        "public_keys": [*KEYS, "mine"],
        **rng.choice([{}, {}, {"decimal": ","}, {"where": "w>1"}, {"where": "w=1.23"}]),
        **rng.choice([{}, {}, {"count": "n"}]),
    }
    time, values = rng.choice(TIMES), rng.choice(VALUES)
    weight, renamed = rng.choice([1.23, "1.230"]), rng.choice(["", "", "v", "w"])

    def event(number, key, unit):
        cells = {"e": f"e{number}", "k": key, "u": unit, "t": time, "v": rng.choice(values)}
        return cells | {"w": weight, "n": 1, "note": "ok"}

    others = [event(number, rng.choice(KEYS), f"p{number}") for number in range(8)]
    odd = rng.sample(sorted(ODD), rng.choice([1, 1, 2]))
    cells = {name: rng.choice(ODD[name]) for name in odd}
    own = [event(rng.randrange(8), "mine", "me") | cells for _ in range(rng.choice([1, 2, 40]))]
    form, cut = rng.choice(forms), rng.choice([0, len(own) // 2, len(own)])
    if "decimal" in fields and rng.random() < 0.5:  # Text, beside floats that have a point.
        others = [each | {"v": 1.234} for each in others]
        own[0]["v"] = "many"
    if form == "raw" and rng.random() < 0.5:  # Quotes around the others.
        own, cut = [own[0] | {"note": '"so'}, own[0] | {"note": 'so"'}], 1
    if form not in ("csv", "tsv", "raw") and renamed:
        others = [{n.upper() if n == renamed else n: c for n, c in e.items()} for e in others]
        own = [each | {renamed.upper(): 1} for each in own]
    return Case(fields, others, [*own[:cut], *others, *own[cut:]], form)


def written(events, form):
    if form == "jsonl":
        return "\n".join(map(json.dumps, events)).encode()
    if form == "envelope":
        return json.dumps({"batch": events}).encode()
    table = [list(events[0]), *(list(map(str, event.values())) for event in events)]
    if form == "raw":  # Written with no care for quotes, and with a byte that is not UTF-8.
        text = "".join("\t".join(row) + "\n" for row in table)
        return text.encode().replace("\x81".encode(), b"\x81")
    out = io.StringIO()
    csv.writer(out, delimiter="\t" if form == "tsv" else ",").writerows(table)
    return out.getvalue().encode()


def of_others(rows):
    found = {row["key"]["k"]: (row["n"], row["mean"], row["low"], row["high"]) for row in rows}
    return {key: found.get(key) for key in KEYS}


def judge(results):
    """Each result is a case's seed, and what its neighbours gave: None where one was refused."""
    outcomes = Counter()
    for seed, without, together in results:
        if without is None or together is None:
            outcomes["refused"] += 1
            continue
        assert without == together, f"case {seed}"
        outcomes["counted" if any(row and row[0] for row in without.values()) else "empty"] += 1
    # To refuse or drop everything would pass too.
    assert outcomes["counted"] > outcomes.total() / 2, outcomes


FILES = ["csv", "tsv", "raw", "jsonl", "jsonl", "envelope"]


def test_the_command_line(run):
    def result(case, events, unique):
        Path("in").write_bytes(written(events, case.form))
        fields = case.fields | {"public_keys": ",".join(case.fields["public_keys"])}
        flags = " ".join(f"--{name.replace('_', '-')} '{v}'" for name, v in fields.items())
        done = run(f"bounds in {flags} --period {'..'.join(PERIOD)} {unique} --format jsonl")
        assert done.code in (0, 2), done.err
        return None if done.code else of_others(done.rows)

    def results():
        for seed in range(50):
            case, unique = draw(seed, FILES), "--unique e" if seed % 3 == 0 else ""
            yield seed, result(case, case.others, unique), result(case, case.everyone, unique)

    judge(results())


def test_the_monitor():
    def result(case, events):
        monitor = sb.Monitor(sb.Metric(**case.fields), live=False)
        try:
            if case.form == "messages":
                parsed = [parse(json.dumps(event).encode()) for event in events]
                names = monitor.metric.columns
                events = Messages(parsed, names, isolated=True).decoded(names).table
            monitor.add(events)
        except InputError:
            return None
        monitor.finish(period=PERIOD)
        return of_others(monitor.rows())

    cases = ((seed, draw(seed, ["records", "messages"])) for seed in range(150))
    judge((seed, result(c, c.others), result(c, c.everyone)) for seed, c in cases)


def test_the_service(service):
    accepted, seeds = set(), range(50)
    for seed in seeds:
        case = draw(seed, FILES)
        for name, events in ((f"a{seed}", case.others), (f"b{seed}", case.everyone)):
            service.declare(case.fields, name)
            answer = service.post(written(events, case.form), name=name)
            assert answer.status_code in (200, 400, 422), answer.text
            accepted |= {name} if answer.status_code == 200 else set()
    service.wait(86_400)

    def result(name):
        return of_others(service.rows(name=name, window=DAY)) if name in accepted else None

    judge((seed, result(f"a{seed}"), result(f"b{seed}")) for seed in seeds)
