"""What a private metric reads by a rule for each row, and what it asks to have declared."""

# Fixtures that are imported from another folder are also arguments.

import io
import json
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streambound as sb
from streambound.arrow_columns import as_column, as_list
from streambound.errors import InputError
from streambound.integrations.kafka.decoding import Decoder
from streambound.monitor.deduplicate import Deduplicator
from streambound.monitor.ingest.fields import read_times
from streambound.monitor.privacy.policy import policy_of
from streambound.readers import ReadOptions, json_events, source
from streambound.service.http.bodies import Body, receipt_for
from streambound.timestamps import TimeParser
from tests.readers.helpers import EVENTS, batches, refusal, rows
from tests.service.helpers import START

pytestmark = pytest.mark.usefixtures("no_noise")

PEOPLE = {"unit": "u", "value": "v", "values": "1..5", "aggregate": "max"}
PEOPLE |= {"privacy": "person", "epsilon": 1}
FLAGS = " ".join(f"--{name} {value}" for name, value in PEOPLE.items())
POLICY = policy_of(PEOPLE)


def lines(*records):
    return "\n".join(map(json.dumps, records)) + "\n"


def workbook(*sheets):
    book = openpyxl.Workbook()
    for at, table in enumerate(sheets):
        sheet = book.create_sheet() if at else book.active
        for row in table:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def items(content, column, **options):
    found = batches(content, [column], isolated=True, **options)
    return [item for batch in found for item in as_list(as_column(batch.data[column], column))]


def counted(*given, **fields):
    monitor = sb.Monitor(sb.Metric(**PEOPLE | fields), live=False)
    for batch in given:
        monitor.add(batch)
    monitor.finish()
    return monitor.rows()[0]["n"]


@pytest.fixture
def bounds(run):
    def bounds(content, flags="", name="in"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(content)
        return run(f"bounds {name} {FLAGS} {flags} --format jsonl")

    return bounds


TABLE = [["plan", "stars"], ["pro", "4"], ["free", "5"]]
IMPORT_IDS = '"{""ImportId"":""Q1""}","{""ImportId"":""Q2""}"'


@pytest.mark.parametrize(
    ("content", "declared"),
    [
        (b"plan,stars,note\npro,4,caf\xe9\nfree,5,\n", {"encoding": "cp1252"}),
        ("plan,stars\npro,4\nfree,5\n".encode("utf-16-le"), {"encoding": "utf-16-le"}),
        ("Ratings\nplan;stars\npro;4\nfree;5\n", {"skip_rows": 1}),
        ("Who,,What\nid,plan,stars\n1,pro,4\n2,free,5\n", {"skip_rows": 1}),
        (f"plan,stars\nWhich?,How?\n{IMPORT_IDS}\npro,4\nfree,5\n", {"skip_rows": 2}),
        ('plan,stars,note\npro,4,"two\nlines"\nfree,5,\n', {"quotes": "double"}),
        ('plan,stars,note\npro,4,"a \\"b\\""\nfree,5,\n', {"quotes": "backslash"}),
        ('plan\tstars\tnote\npro\t4\t"so\nfree\t5\tso"\n', {"quotes": "none"}),
        (workbook([["plan", "stars"]], TABLE), {"sheet": 2}),
        (workbook([["Ratings"], *TABLE]), {"skip_rows": 1}),
    ],
    ids=lambda given: next(iter(given)) if isinstance(given, dict) else "",
)
def test_what_other_metrics_guess_must_be_declared(content, declared):
    assert rows(content) == rows(content, isolated=True, **declared) == EVENTS
    message = refusal(content, isolated=True)
    assert f"--{next(iter(declared)).replace('_', '-')}" in message
    assert POLICY.concealed(message) == message


@pytest.mark.parametrize(
    "content",
    [
        "\n\nplan;stars\npro;4\nfree;5\n",
        "sep=:\nplan:stars\npro:4\nfree:5\n",
        '\ufeffplan\tstars\n"pro"\t4\nfree\t5\n',
        "plan,stars\npro,4\nfree,5\n".encode("utf-16"),
        " plan  stars\n  pro 4\n free  5\n",
        workbook(TABLE),
    ],
    ids=range(6),
)
def test_what_the_header_shows_needs_no_setting(content):
    assert rows(content, isolated=True) == EVENTS


def test_a_byte_that_does_not_fit_is_not_shown():
    assert "E9" not in refusal(b"plan,stars\ncaf\xe9,4\n", isolated=True, encoding="utf-8")


def test_no_row_chooses_the_delimiter_or_becomes_the_header():
    assert "--delimiter" in refusal("a,b;c\n1,2;3\n", [1], isolated=True)
    for text in ("pro;4\nfree;5\n", "sep=;\npro;4\nfree;5\n"):
        assert "--delimiter" in refusal(text, [1], isolated=True, header=False)
    assert rows("pro,4\nfree,5\n", [1, 2], isolated=True, header=False) == EVENTS
    assert rows("id;2024\nann;4\na,b,c,d;5\n", ["2024"], isolated=True) == [("4",), ("5",)]
    # Enough wide rows would make the header, and everyone above them, look like titles.
    wide = "u,stars\nann,4\n" + "me,stars,a,b,c\n" * 9
    assert "fields where" in refusal(wide, ["stars"], isolated=True)


@pytest.mark.parametrize("proving", [0, 1 << 30], ids=["lines alike", "decoded"])
def test_text_beside_a_float_leaves_it_a_float(proving, monkeypatch):
    monkeypatch.setattr(json_events, "_WORTH_PROVING", proving)
    values = [1.234, "x", 1.234]
    assert items(lines(*({"v": v} for v in values)), "v") == values
    assert items(workbook([["v"], *([v] for v in values)]), "v") == values
    assert items("id;p\n" + "".join(f"1;{lines({'v': v})}" for v in values), "p.v") == values


TWO_SPELLINGS = [{"V": 4}, {"v": 1, "V": 2}]


def test_a_field_is_found_in_each_event_as_if_it_were_alone():
    nested = [{"p": each} for each in TWO_SPELLINGS]
    assert items(lines(*TWO_SPELLINGS), "v") == items(lines(*nested), "p.v") == [4, 1]
    assert items("id;p\n" + "".join(f"1;{lines(each)}" for each in TWO_SPELLINGS), "p.v") == [4, 1]
    assert counted([each | {"u": at} for at, each in enumerate(TWO_SPELLINGS)]) == 2
    assert counted({"u": [1, 2], "p": TWO_SPELLINGS}, value="p.v") == 2
    inside = [{"P": {"v": 4}}, {"p": {}, "P": {}}]
    assert items(lines({"batch": inside}), "p.v") == [4, None]


def test_kafka_messages():
    events = [*TWO_SPELLINGS, {"v": 1.234}, {"v": "x"}]
    decoder = Decoder(SimpleNamespace(registry=lambda: None))
    for faulty in ([], [{"v": []}]):
        sent = [SimpleNamespace(value=json.dumps(e).encode, headers=list) for e in events + faulty]
        table = decoder.events(sent, ["v"], isolated=True).decoded(["v"]).table
        assert table["v"].to_pylist() == ["4", "1", 1.234, "x"]


def test_one_events_two_spellings_do_not_blank_a_condition_for_all():
    with pytest.raises(InputError, match="fits the fields"):
        counted([{"u": 1, "v": 4, "on": 1}, {"u": 2, "v": 4, "On": 1, "ON": 1}], where="on=1")
    assert counted([{"u": 1, "on": 0}], [{"u": 2, "v": 4, "on": 1}], where="on=1") == 1


def test_no_event_decides_which_list_is_read():
    theirs, mine = [{"u": 1, "v": 4}], [{"u": 2, "v": 4}]
    assert items(lines({"ratings": theirs}), "v") == items(lines({"data": theirs}), "v") == [4]
    for records in ([{"data": mine, "events": theirs}], [{"ratings": theirs}, *mine]):
        assert "which list" in refusal(lines(*records), ["v"], isolated=True)
        with pytest.raises(InputError, match="which list"):
            counted(records)


def test_true_does_not_stand_for_the_ones_after_it():
    assert counted({"u": [0, 1, 2], "v": [True, 1, 1.0]}, on_invalid="skip") == 2


@pytest.mark.parametrize("fields", [{"where": "w>1"}, {"where": "w=1.5"}, {"count": "w"}], ids=str)
def test_a_decimal_comma_must_be_declared_in_any_column(fields):
    events = {"u": [1], "v": [4], "w": ["2,0" if "count" in fields else "1,5"]}
    with pytest.raises(InputError, match="--decimal"):
        counted(events, on_invalid="skip", **fields)
    assert counted(events, decimal=",", **fields) == 1


def test_a_body_of_several_batches(service, monkeypatch):
    monkeypatch.setattr(source, "CHUNK", 1 << 19)
    fields = {"window": "1h", "time": "t", "decimal": ",", "where": "w<2", "on_invalid": "skip"}
    service.declare(PEOPLE | fields)
    event = {"t": START, "v": 4, "w": 1.234, "pad": "x" * 100_000}
    others = [event | {"u": at} for at in range(30)]
    service.add(lines(*others, *[event | {"u": "me", "w": "x"}] * 30))
    service.wait(4000)
    assert service.rows()[0]["n"] == 30


def test_the_service_asks_for_an_encoding(service):
    service.declare(PEOPLE | {"window": "1h"})
    assert "pass encoding" in service.post(b"u,v\ncaf\xe9,4\n").json()["message"]
    service.add(b"u,v\ncaf\xe9,4\n", encoding="cp1252")


def test_a_stored_receipt_still_matches():
    options = dict.fromkeys(["format", "encoding", "delimiter"])
    options |= {"skip_rows": 0, "header": True, "sheet": None, "max_bytes": None}
    assert Body(b"{}", ReadOptions(), "k").receipt() == receipt_for("k", [False, options], b"{}")


@pytest.mark.parametrize("configured", [False, True])
def test_no_event_joins_two_keys_into_one(run, configured):
    Path("in").write_text(lines({"u": 0, "v": 4, "a,b": 1}, {"u": 1, "v": 4, "a": "x", "b": "y"}))
    Path("m.toml").write_text('[metrics.m]\nvalue = "v"\nvalues = "1..5"\nepsilon = 1\n')
    flags = "--config m.toml" if configured else "--value v --values 1..5 --epsilon 1"
    command = f"bounds in {flags} --key a,b --min-size 1 --format jsonl"
    found = run(command).rows
    assert {"a": "x", "b": "y"} in [row["key"] for row in found]
    Path("in").write_text('"a,b",v\nx,4\n')
    assert run(command).rows[0]["key"] == {"a,b": "x"}


def test_no_event_decides_whether_a_folder_gives_the_key(bounds):
    flags, events = (
        "--key k --public-keys pro,own",
        [{"u": 1, "v": 4}, {"u": 2, "v": 4, "k": "own"}],
    )
    for content, key in ((lines(*events), "pro"), ("u,v,k\n1,4,own\n2,4,own\n", "own")):
        found = bounds(content, flags, "k=pro/in").rows
        assert {row["key"]["k"]: row["n"] for row in found}[key] == 2


def test_an_id_repeats_only_within_a_person(bounds):
    guests = "".join(f"b{n},guest{n},4\n" for n in range(5))
    organiser = "".join(f"b{n},organiser,4\n" for n in range(5))
    assert bounds(f"e,u,v\n{organiser}{guests}", "--unique e").rows[0]["n"] == 6
    # The same person under another spelling, whose repeat would raise their figure.
    assert bounds("e,u,v\nb,7,1\nb,7.0,5\n", "--unique e").rows[0]["mean"] == 1
    rounded = "e,u,v\nb,1.23457E+11,1\nb,123457000000,5\n"
    assert bounds(rounded, "--unique e --on-invalid skip").rows[0]["n"] == 1
    assert Deduplicator("e", unit_rule=1).first_rows(["b", "b"], ["7", "7.0"]).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("value", "unique"), [("p.v", "P.V"), ("p.v", "p"), ("v", "2"), ("2", "2")]
)
def test_the_private_value_is_no_id(run, value, unique):
    Path("in").write_text('p,v\n"{""v"": 4}",4\n')
    done = run(f"bounds in --value {value} --values 1..5 --epsilon 1 --unique {unique}")
    assert done.code == 2
    assert "private value" in done.err


def test_a_bad_id_shows_neither_its_place_nor_its_text(bounds):
    done = bounds("e,u,v\n1.23457E+11,ann,4\n", "--unique e")
    assert done.code == 2
    assert "export that column again" in done.err
    assert "line 2" not in done.err
    assert "1.23457" not in done.err


def times(column, **settings):
    faults = []
    micros = read_times("t", column, TimeParser(isolated=True, **settings), faults, clip=True)
    return list(zip(micros.tolist(), faults[0].codes.tolist(), strict=True))


CLEAR_TIMES = [
    *(20260106, 20260231, 202601061030, 0, 7, START, START * 1000, 1500, 10**15 - 1, 9 * 10**18),
    *(20260106.0, START + 0.5, 1e-7, "20260106", "0" * 21 + "5", "13/1/2026", "1/13/2026"),
    *("2026-01-06", "2026-01-06T10", "2026-01-06 10:30:00.5Z", "2026-01-06T10:30+01", "soon", ""),
]


@pytest.mark.parametrize("format", [None, "ns", "%Y%m%d"])
@given(st.lists(st.sampled_from(CLEAR_TIMES), min_size=2, max_size=6))
def test_each_time_is_read_as_if_it_were_alone(format, column):
    alone = [times(pa.array([each]), format=format)[0] for each in column]
    assert times(column, format=format) == alone


@pytest.mark.parametrize("each", CLEAR_TIMES)
def test_a_time_is_read_alike_beside_any_text(each):
    for format in (None, "ns"):
        assert times([each, "?"], format=format)[:1] == times(pa.array([each]), format=format)


def test_dates_and_seconds_side_by_side():
    day = 20_459 * 86_400 * 10**6
    assert times([20260106, 0, 0, "13/1/2026", "1/13/2026"]) == [
        (micros, 0) for micros in (day, 0, 0, day + 7 * 86_400 * 10**6, day + 7 * 86_400 * 10**6)
    ]
    with pytest.raises(InputError, match="UTF-8"):
        times(pa.array([b"2026-01-06", b"\xff"]))


@pytest.mark.parametrize(
    ("time", "remedy"),
    [
        ("1/2/2026", "%d/%m/%Y"),
        ("2026", "--time-format %Y,"),
        ("202601", "--time-format %Y%m,"),
        ("46028", "--time-format excel"),
        ("2026010610", "--time-format %Y%m%d%H"),
    ],
)
def test_an_unclear_time_stops_the_run_and_is_not_shown(bounds, time, remedy):
    others = "".join(f"{n},4,13/1/2026\n{n},4,{START}\n" for n in range(9))
    flags = "--time t --window 1d --period 2026-01-01..2026-02-01 --on-invalid skip"
    done = bounds(f"u,v,t\n{others}me,4,{time}\n", flags)
    assert done.code == 2
    assert remedy in done.err
    assert time not in done.err.splitlines()[-1]


def test_the_times_that_a_condition_compares():
    events = {"u": [1, 2, 3], "v": [4] * 3, "t": [20260106, 0, 0]}
    assert counted(events, where="t>2026-01-01") == 1
    with pytest.raises(InputError, match="write that column like"):
        counted(events | {"t": ["13/1/2026", "1/2/2026", ""]}, where="t>2026-01-01")


def test_a_change_of_zone_keeps_times_isolated():
    engine = sb.monitor.Engine(sb.Metric(**PEOPLE, time="t", window="1d"))
    engine.read_times_in("Asia/Tokyo")
    with pytest.raises(InputError, match="cannot be told apart"):
        engine.prepare({"u": [1, 2], "v": [4, 4], "t": ["13/1/2026", "1/2/2026"]})
