"""What the command line suggests for amounts, and what every front says of bins."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import streambound as sb
from streambound.sampling import histograms
from tests.amounts import revenue

RANDOM = np.random.default_rng(0)
ORDERS = pd.DataFrame({"arm": RANDOM.integers(2, size=8000), "u": RANDOM.integers(3000, size=8000)})
ORDERS["v"] = np.append(revenue(RANDOM, 7998, buyers=0.5), [4000.5, -12])
BINS = {"key": "arm", "value": "v", "bins": "-100..500:100", "cap": True, "size": "exact"}
BIN_FLAGS = "orders.csv --key arm --value v --bins=-100..500:100 --cap --size exact"


@pytest.fixture(autouse=True)
def orders(folder):
    ORDERS.to_csv("orders.csv", index=False)


def offers(result):
    assert result.code == 2
    return re.findall(r"move ([\d,]+) of ([\d,]*\d).*\n  (--.*)", result.err)


@pytest.mark.parametrize(
    ("flags", "figures"),
    [
        ("--value v", ORDERS.v),
        ("--value v --where arm=0", ORDERS.v[ORDERS.arm == 0]),
        ("--value v --count arm", ORDERS.v[ORDERS.arm == 1]),
        (
            "--value v --unit u --aggregate sum --key arm --rollup",
            pd.concat([ORDERS.groupby(by).v.sum() for by in (["arm", "u"], "u")]),
        ),
        ("--value v --unit u --aggregate mean", ORDERS.v),
        ("--value v --unit u --aggregate sum --key arm", ORDERS.groupby(["arm", "u"]).v.sum()),
        (
            "--value v --unit u --aggregate sum --where arm=1",
            ORDERS[ORDERS.arm == 1].groupby("u").v.sum(),
        ),
    ],
)
def test_each_offer_works_and_moves_as_many_as_it_says(run, flags, figures):
    found = offers(run(f"bounds orders.csv {flags}"))
    assert [moved == "0" for moved, _, _ in found] == [True, False][: 1 + (figures.max() > 4000)]
    for moved, total, offer in found:
        low, high = map(float, re.search(r"(-?[\d.]+?)\.\.([\d.]+)", offer).groups())
        assert (int(moved), total) == ((~figures.between(low, high)).sum(), f"{len(figures):,}")
        result = run(f"bounds orders.csv {flags} {offer} --format jsonl")
        assert result.rows[0]["method"] == "gaffke"
        assert re.findall(r"capped (\d+)", result.err) == ([moved] if int(moved) else [])


@pytest.mark.filterwarnings("ignore")
def test_a_reservoir_is_offered_bins_with_zero_apart(run):
    (*_, offer), _ = offers(run("bounds orders.csv --value v --size 100"))
    assert re.match(r"--bins=-15,-0.1,0.1,50,", offer)
    assert run(f"bounds orders.csv --value v --size 100 {offer} --format jsonl").rows


@pytest.mark.parametrize("declared", ["--range 0..500", "--values 0..500", "--bins 0..500:5"])
def test_a_refused_amount_gets_a_range_and_the_effect_of_a_cap(run, declared):
    said = run(f"bounds orders.csv --value v {declared}").err
    assert "--cap would move 2 of 8,000" in said
    assert said.endswith("  --range=-15..5000\n")


def test_that_effect_is_of_the_events_that_count(run):
    said = run("bounds orders.csv --value v --range 0..100 --where v>50 --count u").err
    counted = ORDERS[ORDERS.v > 50]
    assert f"move {counted.u[counted.v > 100].sum():,} of {counted.u.sum():,}, " in said


def test_no_offer_leaves_out_amounts_that_are_ambiguous(run):
    Path("usd.csv").write_text('id,v\n1,$6\n2,"$1,884"\n')
    assert "--decimal" in run("bounds usd.csv --value v").err
    assert "--range 0..2000" in run("bounds usd.csv --value v --decimal .").err


@pytest.mark.parametrize("fields", [{}, {"unit": "u", "aggregate": "sum"}])
def test_summarize_and_the_service_say_how_many_were_capped(service, fields):
    fields = {"value": "v", "range": "0..100", "cap": True, **fields}
    figures = ORDERS.groupby("u").v.sum() if "unit" in fields else ORDERS.v
    said = f"The cap moved {(~figures.between(0, 100)).sum()} "
    with pytest.warns(sb.StreamboundWarning, match=said):
        sb.summarize(ORDERS, **fields)
    service.declare(fields)
    service.add(ORDERS.to_dict("records"))
    assert said in " ".join(service.get("bounds").json()["notes"])


def test_a_private_metric_is_offered_nothing_from_its_data(run):
    for flags in "", "--bins 0..500:5":
        said = run(f"bounds orders.csv --value v --epsilon 1 --state p.sb {flags}").err
        assert "error" in said
        assert not re.search("4000|5000|would move|--range", said)


@pytest.mark.parametrize(
    ("keys", "odd"), [(40, "1e2"), *((2, odd) for odd in ("", "$1,234.50", "inf", "nan", "0x1p3"))]
)
def test_a_large_file_is_read_as_its_rows_would_be(run, keys, odd, monkeypatch):
    monkeypatch.setattr(histograms, "_MOST_WAITING", 50_000)
    amounts = [f"{amount:.2f}" for amount in revenue(np.random.default_rng(1), 60_000, buyers=0.3)]
    events = {"k": np.arange(60_002) % keys, "v": [*amounts, "-0.0", odd]}
    pd.DataFrame(events).to_csv("large.csv", index=False)
    fields = {"key": "k", "value": "v", "range": "0..2000", "on_invalid": "skip"}
    monitor = sb.Monitor(sb.Metric(**fields, cap=True))
    for _ in range(2):
        monitor.add(events)
    shutil.copy("large.csv", "again.csv")
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in fields.items())
    rows = run(f"bounds large.csv again.csv {flags} --cap --format jsonl --state s.sb").rows
    assert sorted(map(str, rows)) == sorted(map(str, monitor.rows()))
    assert sb.Monitor.from_bytes(Path("s.sb").read_bytes()).tally() == monitor.tally()


def test_compare_shows_every_method_for_a_range(run):
    rows = run("compare orders.csv --value v --range=-15..5000 --format jsonl").rows
    assert [row["mean"] for row in rows] == pytest.approx([ORDERS.v.mean()] * 8)
    assert min(rows, key=lambda row: row["width"])["method"] == "gaffke"


def test_a_table_of_bins_says_that_it_has_midpoints_and_shows_no_change(run):
    _, _, header, *_, sentence = run(f"diff {BIN_FLAGS} --baseline 0").out.splitlines()
    assert "change" not in header
    assert "takes each bin's midpoint" in sentence
    assert "change" in run(f"diff {BIN_FLAGS} --baseline 0 --stat at_least:100").out.splitlines()[2]


def test_every_front_says_when_bins_make_up_most_of_a_width(run, service):
    said = "bins make up most of the width of .* declare (--)?range -100..500"
    assert re.search(said, run(f"bounds {BIN_FLAGS} --format csv").err)
    assert re.search(said, run(f"diff {BIN_FLAGS} --baseline 0").err)
    service.declare(BINS)
    service.add(ORDERS.to_dict("records"))
    for page in service.get("bounds"), service.get("diff", baseline="0"):
        assert re.search(said, " ".join(page.json()["notes"]))
    (monitor := sb.Monitor(sb.Metric(**BINS))).add(ORDERS)
    for read in (
        monitor.rows,
        monitor.table,
        lambda: monitor.diff(0),
        lambda: sb.summarize(ORDERS, **BINS),
    ):
        with pytest.warns(sb.StreamboundWarning, match=said):
            read()


def test_and_is_silent_where_they_do_not(run):
    flags = "orders.csv --key arm --value v --bins 0..500:0.5 --cap --method gaffke"
    assert "bins make up" not in run(f"bounds {flags}").err + run(f"diff {flags} --baseline 0").err
