"""What real tools export. Each input is written here, and has its right value beside it."""

import gzip
import io
import json
import re
import shlex
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streambound as sb
from streambound.monitor.deduplicate import Deduplicator
from streambound.readers import source
from streambound.readers.messages import Messages, parse
from tests.fixtures.states import CLOCK

STARS = "--key plan --value v --values 1..5"
VISITS = "--key plan --unit user --values 0..20 --cap"
PEOPLE = {"unit": "user", "values": "0..20", "cap": True}


@pytest.fixture
def bounds(run):
    def bounds(content, flags=STARS):
        if isinstance(content, pa.Table):
            pq.write_table(content, "in")
        elif content is not None:
            Path("in").write_bytes(content.encode() if isinstance(content, str) else content)
        return run(f"bounds in {flags} --size exact --format jsonl")

    return bounds


def figures(result):
    return {
        next(iter(row["key"].values()), ""): (row["seen"], round(row["mean"], 6))
        for row in result.rows
    }


def lines(*records):
    return "\n".join(map(json.dumps, records))


@pytest.mark.parametrize("chunk", [4 << 20, 7], ids=["whole", "in pieces"])
@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("plan,v\npro,4\nplan,v\npro,2\n", "repeats the header"),
        ('\ufeff"plan","v"\npro,4\n\ufeff"plan","v"\npro,2\n', "repeats the header"),
        ('plan\tnote\tv\npro\t"so slow\t4\npro\tmy 27"\t2\n', "as text"),
        ('plan\tv\tnote\npro\t4\tok\npro\t2\t"so slow\n', "as text"),
        ('note\tplan\tv\n"two\n"\tpro\t4\n"a ""b"""\tpro\t2\n', ""),
        ('plan\tv\tnote\npro\t4\t"two\nlines"\npro\t2\tok\n', ""),
        ('plan,note,v\npro,"said \\"ok\\", left",4\npro,"c:\\\\",2\n', "as a quote"),
        ('plan,note,v\npro,"c:\\",4\npro,x,2\n', ""),
        ("  plan   v\n   pro   4\n\n   pro   2  \n", "aligned with spaces"),
        ("plan  what  v\npro   a b   4\npro   c     2\n", "aligned with spaces"),
        (' id plan v\n 01 "pro"  4\n 02 pro 2\n', "aligned with spaces"),
        ("plan\tv\npro\t4\npro\t\\N\npro\t<NA>\npro\t2\n", "skipped 2 events"),
        (
            lines({"batch": [{"plan": "pro", "v": 4}, {"plan": "pro", "v": 2}], "sentAt": 1}),
            "inside 'batch'",
        ),
        (
            lines({"data": [{"plan": "pro", "v": 4}]}, {"data": []}, {"plan": "pro", "v": 2}),
            "inside 'data'",
        ),
        (
            lines({"ok": {"ratings": [{"plan": "pro", "v": 4}, {"plan": "pro", "v": 2}]}}),
            "inside 'ok.ratings'",
        ),
    ],
)
def test_two_ratings(bounds, content, notice, chunk, monkeypatch):
    monkeypatch.setattr(source, "CHUNK", chunk)
    result = bounds(content)
    assert figures(result) == {"pro": (2, 3)}
    assert notice in result.err
    assert len(result.err.splitlines()) == bool(notice)


def test_a_surveys_three_header_rows(bounds):
    ids = '"{""ImportId"":""Q1""}","{""ImportId"":""Q2""}"'
    result = bounds(f'plan,v\nWhich?,"How, 1 to 5?"\n{ids}\npro,4\npro,2\n')
    assert figures(result) == {"pro": (2, 3)}
    assert "import ids" in result.err


def test_what_must_not_be_taken_for_those(bounds):
    assert "another order" in bounds("plan,v\npro,4\nv,plan\n2,pro\n").err
    assert figures(bounds("plan,v\nplan,4\nv,2\n")) == {"plan": (1, 4), "v": (1, 2)}
    order = {"plan": "pro", "v": 4, "data": [{"plan": "x", "v": 1}]}
    assert figures(bounds(lines(order, {"items": [{"plan": "x", "v": 1}]}))) == {"pro": (1, 4)}
    assert figures(bounds('plan,v\n"a,4\nb",2\n', f"{STARS} --quotes none")) == {
        '"a': (1, 4),
        'b"': (1, 2),
    }
    assert (
        "event 2 inside it" in bounds(lines({"batch": [{"plan": "a", "v": v} for v in (1, 9)]})).err
    )


def test_a_sheet_with_its_header_again(bounds):
    book = openpyxl.Workbook()
    for row in (["plan", "v"], ["pro", 4], ["plan", "v"], ["pro", 2]):
        book.active.append(row)
    book.save(file := io.BytesIO())
    assert figures(bounds(file.getvalue())) == {"pro": (2, 3)}


CELLS = {
    "p.v": [{"v": 4}, '{"v": 2}'],
    "p.a.b.v": ['{"a.b": {"v": 4}}', {"a": '{"b": {"v": 2}}'}],
    "p.1.v": [[{}, {"v": 4}], [{"v": 1}, {"v": 2}]],
    "p.stars": [
        [{"key": "stars", "value": {"string_value": None, "int_value": "4"}}],
        [{"name": "stars", "value": 2}],
    ],
}


@pytest.mark.parametrize("name", CELLS)
def test_a_dotted_name_reaches_inside_in_every_front(name, bounds, service):
    fields, events = {"value": name, "values": "1..5"}, [{"p": cell} for cell in CELLS[name]]
    texts = pd.DataFrame(
        {"id": 1, "p": [c if isinstance(c, str) else json.dumps(c) for c in CELLS[name]]}
    )
    for content in (lines(*events), texts.to_csv(index=False), pa.table(texts)):
        assert figures(bounds(content, f"--value {name} --values 1..5")) == {"": (2, 3)}
    service.declare(fields)
    for batch in (events, {"events": events}):
        service.add(batch)
    assert [(row["n"], row["mean"]) for row in service.rows()] == [(4, 3)]
    monitor = sb.Monitor(sb.Metric(**fields))
    messages = Messages(map(parse, [json.dumps({"batch": events}).encode(), b"{"]), [name]).decoded(
        [name]
    )
    assert (list(messages.positions), messages.faults[0].position) == ([0, 0], 1)
    for batch in (events, texts, pa.table(texts), {"p": CELLS[name]}, messages.table):
        monitor.add(batch)
    with pytest.warns(sb.StreamboundWarning, match="inside 'data'"):
        monitor.add({"data": events})
    assert monitor.counts().tolist() == [0, 6, 0, 6, 0]


def test_parquet_maps_lists_and_a_name_that_is_in_no_cell(bounds):
    maps = pa.array([[("v", "4")], [("w", "1"), ("v", "2")]], pa.map_(pa.string(), pa.string()))
    table = pa.table({"m": maps, "s": [{"l": [{"v": 4}]}, {"l": [{"v": 2}]}]})
    for name in ("m.v", "s.l.0.v"):
        assert figures(bounds(table, f"--value {name} --values 1..5")) == {"": (2, 3)}
    assert "no cell of 'm' has 'x'" in bounds(table, "--value m.x --values 1..5").err


@pytest.mark.parametrize("encoding", ["DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"])
@pytest.mark.parametrize("kind", [pa.string(), pa.binary()])
def test_delta_encoded_text(bounds, encoding, kind):
    table = pa.table({"plan": pa.array(["pro"] * 2).cast(kind), "v": [4, 2]})
    pq.write_table(table, "in", use_dictionary=False, column_encoding={"plan": encoding})
    assert figures(bounds(None)) == {"pro": (2, 3)}


def test_a_flipped_bit_in_a_page_is_damage(bounds):
    table = pa.table({"plan": ["pro"] * 99, "v": [5] * 99})
    pq.write_table(
        table,
        file := io.BytesIO(),
        compression="none",
        use_dictionary=False,
        write_page_checksum=True,
    )
    data = bytearray(file.getvalue())
    data[data.index((5).to_bytes(8, "little") * 50) + 80] ^= 1
    assert "damaged" in bounds(bytes(data)).err


def test_int96_beyond_the_range_of_nanoseconds(bounds):
    table = pa.table({"at": [datetime(1500, 3, 1), datetime(2999, 1, 1)], "v": [4, 2]})
    pq.write_table(table, "in", use_deprecated_int96_timestamps=True, store_schema=False)
    rows = bounds(None, "--value v --values 1..5 --time at --window 1d").rows
    assert [row["window_start"][:10] for row in rows] == ["1500-03-01", "2999-01-01"]


PARTS = {
    "plan=pro/day=1/part-0.csv": b"v\n4\n",
    "plan=pro/day=2/part-0.json.gz": gzip.compress(b'{"v": 2}'),
    "plan=a%2Fb/part-0.csv": b"v\n5\n",
    "plan=__HIVE_DEFAULT_PARTITION__/part-0.csv": b"v\n1\n",
    **dict.fromkeys(["_SUCCESS", "_temporary/0/part.csv", "plan=pro/.part-0.csv.crc"], b"junk"),
}


def test_a_folder_or_an_archive_with_partitions(run):
    with zipfile.ZipFile("all.zip", "w") as archive:
        for name, content in PARTS.items():
            archive.writestr(f"export/{name}", content)
    with zipfile.ZipFile("all.zip") as archive:
        archive.extractall()
    Path("export/again").symlink_to("../export")
    for named in ("export", "export/", "all.zip"):
        result = run(f"bounds {named} {STARS} --format jsonl")
        assert (figures(result), result.err) == ({"pro": (2, 3), "a/b": (1, 5), None: (1, 1)}, "")
    one = "export/plan=pro/day=1/part-0.csv"
    assert figures(run(f"bounds {one} {STARS} --format jsonl")) == {"pro": (1, 4)}
    assert "count twice" in run(f"bounds export {one} {STARS}").err
    Path(one).write_text("plan,v\nown,9\n")
    assert f"{one}, line 2" in run(f"bounds export {STARS}").err
    assert figures(run(f"bounds {one} {STARS} --cap --format jsonl")) == {"own": (1, 5)}
    Path("export/_delta_log").mkdir()
    Path("export/_delta_log/0.json").touch()
    assert "Delta" in run(f"bounds export {STARS}").err
    Path("empty").mkdir()
    assert "no file of events" in run(f"bounds empty {STARS}").err


def test_ids(bounds):
    ids = ["101", "101.0", "1.01E+2", "007", "7.5", "\\N", "None", "undefined", "<NA>", ""]
    result = bounds("\n".join(["plan,user", *(f"pro,{each}" for each in ids)]), VISITS)
    assert figures(result) == {"pro": (3, round(5 / 3, 6))}
    assert "skipped 5 events" in result.err
    assert "was rounded" in bounds("plan,user\npro,1.23457E+11\n", VISITS).err
    assert figures(bounds("plan,user\npro,1e10\npro,1e11\n", VISITS)) == {"pro": (2, 1)}
    assert "too large to keep" in bounds(pa.table({"plan": ["pro"], "user": [2.0**60]}), VISITS).err


def test_a_stored_state_keeps_its_rule_for_ids():
    stored = (Path(__file__).parents[1] / "fixtures/v1/subscribers.sb").read_bytes()
    old = sb.Monitor.from_bytes(stored, clock=CLOCK)
    new = sb.Monitor(old.metric.replace(hash_key="fixture"))
    batch = {"channel": ["x"] * 3, "tier": ["free"] * 3, "id": ["101", "101.0", "None"]}
    new.add(batch)
    old = sb.Monitor.from_bytes(old.to_bytes(), old.metric.replace(delta=0.1))
    with pytest.warns(sb.StreamboundWarning, match="earlier rule"):
        old.add(batch)
    assert [state.get(("x", "free")).seen for state in (old, new)] == [3, 1]
    with pytest.warns(sb.StreamboundWarning, match="counts as two"):
        sb.Monitor.from_bytes(new.to_bytes()).merge(old)


@pytest.mark.parametrize(("roster", "active"), [(9, 9), (50_000, 5000)])
@pytest.mark.parametrize("first", [True, False])
def test_a_roster_that_matches_no_event_is_warned_of(roster, active, first):
    for prefix in ("ab", "AB"):
        monitor = sb.Monitor(sb.Metric(**PEOPLE, seed=1))
        steps = [(monitor.enrol, prefix, roster), (monitor.add, "ab", active)]
        for step, start, count in steps[:: 1 if first else -1]:
            step({"user": [f"{start}{n}" for n in range(count)]})
        if prefix == "ab":
            monitor.rows()
    with pytest.warns(sb.StreamboundWarning, match="among those enrolled"):
        monitor.rows()


@pytest.mark.parametrize("other", ["Team 1", "team  1", "team\u00a01", "team 1.0"])
def test_keys_that_are_nearly_alike_stay_apart_with_a_notice(other, service):
    service.declare({"key": "plan", "value": "v", "values": "1..5"})
    assert not service.add([{"plan": "team 1", "v": 1}, {"plan": "team 10", "v": 1}])["notes"]
    service.restart()
    assert "counted apart" in service.add([{"plan": other, "v": 1}])["notes"][0]
    assert len(service.rows()) == 3


@pytest.mark.parametrize(
    ("written", "flags", "meant"),
    [
        ("2024-01-15 10:00:00 UTC", "--time-format '%Y-%m-%d %H:%M:%S %Z'", "01-15T10:00"),
        ("Mon, 15 Jan 2024 05:00 EST", "--time-format '%a, %d %b %Y %H:%M %Z'", "01-15T10:00"),
        ("2024 015 10:00 GMT", "--time-format '%Y %j %H:%M %Z'", "01-15T10:00"),
        ("2024-01-15T10:00:00Z", "--time-format %Y-%m-%dT%H:%M:%SZ", "01-15T10:00"),
        ("2024-01-15 11:00:00.000 Europe/Paris", "", "01-15T10:00"),
        ("2024-01-15 05:00:00.000 America/New_York", "", "01-15T10:00"),
        ("2024-01-15 5:00 am America/New_York", "", "01-15T10:00"),
        ("2024-07-15T12:00[Europe/Paris]", "", "07-15T10:00"),
        ("2024-01-15 11:00:00 +0100 CET", "", "01-15T10:00"),
        ("Mon Jan 15 05:00:00 EST 2024", "", "01-15T10:00"),
        ("2024-11-03 01:30 EDT", "", "11-03T05:30"),
        ("2024-11-03 1:30 AM EST", "", "11-03T06:30"),
        ("2024-07-15 05:00 EST", "", "07-15T10:00"),
        ("2024-01", "", "01-01T05:00"),
        ("1.7053128E9", "", "01-15T10:00"),
        ("1.7053128e+12", "--time-format ms", "01-15T10:00"),
        ("19737", "--time-format days", "01-15T05:00"),
        ("2024011510", "--time-format %Y%m%d%H", "01-15T15:00"),
        ("2024011510", "", "--time-format %Y%m%d%H"),
        ("19737", "", "--time-format days"),
        ("2024-01-15 10:00 CET", "", "that uses these letters"),
        ("2024-01-15 10:00 Mars/Base", "", "not in a known spelling"),
        ("1.70531E+09", "", "not in a known spelling"),
    ],
)
def test_times(bounds, written, flags, meant):
    timed = "--value v --values 1..5 --time at --window 1m --timezone America/New_York"
    result = bounds(f'at,v\n"{written}",4\n', f"{timed} {flags}")
    assert meant in result.err or result.rows[0]["window_start"] == f"2024-{meant}:00Z"


def test_days_of_16_bits_are_asked_about(bounds):
    table = pa.table({"at": pa.array([19737], pa.uint16()), "v": [4]})
    result = bounds(table, "--value v --values 1..5 --time at --window 1d")
    assert result.code == 2
    assert "--time-format days" in result.err


def test_yes_and_no(bounds):
    assert figures(
        bounds("plan,v\npro,Yes\npro,no\npro,t\npro,F\npro,N\n", "--value v --values 0,1")
    ) == {"": (5, 0.4)}
    assert bounds("plan,v\npro,Yes\n").code == 2


@pytest.mark.parametrize(
    ("labels", "declared", "mean"),
    [
        (["5 - Very satisfied", "4", "3", "1 - Very dissatisfied"], "", 3.25),
        (["5 - Very satisfied", "4", "3", "1 - Very dissatisfied"], "--values 1..5", 3.25),
        (["4 stars", "1 star", "Good (4)"], "--values 1..5", 3),
        (["25%", "75%"], "--values 0..100:25", 50),
        (["-2 = it's bad", "1.5 = fine"], "", -0.25),
        (["Agree", "Disagree"], "", None),
        (["3", "18-24", "10+"], "", None),
    ],
)
def test_the_offered_values_are_right_as_pasted_or_do_not_run(bounds, labels, declared, mean):
    refused = bounds(
        "\n".join(["plan;v", *(f"pro;{label}" for label in labels), ""]), f"--value v {declared}"
    )
    offered = refused.err.splitlines()[-1]
    assert refused.code == 2
    assert shlex.split(offered)[0].startswith("--values")
    assert "skip-rows" not in refused.err
    pasted = bounds(None, f"--value v {offered}")
    assert figures(pasted) == {"": (len(labels), mean)} if mean else pasted.code == 2


@pytest.mark.parametrize(
    ("above", "number"), [("pro,6", None), ("name,1 to 5", "1"), ("name,stars\nWhich?,How?", "2")]
)
def test_skip_rows_is_suggested_for_header_rows_alone(bounds, above, number):
    found = re.search(r"--skip-rows (\d)", bounds(f"plan,v\n{above}\npro,4\npro,2\n").err)
    assert (found and found[1]) == number
    assert not number or figures(bounds(None, f"{STARS} --skip-rows {number}")) == {"pro": (2, 3)}


def test_unique_drops_repeats_across_files_and_keeps_rows_with_no_id(run):
    Path("a.csv").write_text("id,plan,v\n1,pro,5\n2,pro,1\n2,pro,1\n,pro,3\n")
    Path("b.json").write_text(
        lines(*({"id": n, "plan": "pro", "v": v} for n, v in ((2.0, 1), (None, 3), (3, 9))))
    )
    result = run(f"bounds a.csv b.json {STARS} --unique id --cap --format jsonl")
    assert figures(result) == {"pro": (5, 3.4)}
    assert "dropped 2 rows" in result.err
    assert "b.json, line 3" in run(f"bounds a.csv b.json {STARS} --unique id").err


def test_unique_against_pandas():
    ids, repeats = np.random.default_rng(0).integers(3000, size=(40, 200)), Deduplicator("id")
    kept = [200 * at + repeats.first_rows(pa.array(row)) for at, row in enumerate(ids)]
    assert np.concatenate(kept).tolist() == pd.Series(ids.ravel()).drop_duplicates().index.tolist()
