"""`streambound report` gives the rows of `bounds` and `diff`, for one metric or many."""

import html
import io
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from streambound.cli.input import batches

CONFIG = """
[metrics.stars]
key = ["arm"]
value = "stars"
values = "1..5"
size = 16
time = "at"
window = "month"
alerts = [{below = 4.9}]

[metrics.spend]
key = ["arm"]
unit = "user"
aggregate = "sum"
value = "spend"
range = "0..900"
cap = true
hash_key = "a-secret-of-shards"

[metrics.paid]
value = "paid"
values = { no = 0, yes = 1 }
delta = 0.1
"""
STAGED = """
[metrics.early]
key = ["arm"]
unit = "user"
time = "at"
starts = ["first"]
within = "7d"
aggregate = "sum"
value = "spend"
range = "0..900"
cap = true
"""
STARS = "--key arm --value stars --values 1..5"


@pytest.fixture
def frame(folder):
    random, size = np.random.default_rng(1), 5000
    users = random.integers(900, size=size)
    frame = pd.DataFrame(
        {
            "user": users,
            "arm": np.where(users % 2, "new", "control"),
            "at": pd.Timestamp("2026-01-01") + pd.to_timedelta(random.integers(59, size=size), "D"),
            "stars": random.integers(1, 6, size),
            "spend": random.integers(5000, size=size) / 100,
            "paid": np.where(random.random(size) < 0.1 + 0.1 * (users % 2), "yes", "no"),
            "mobile": random.random(size) < 0.5,
        }
    )
    frame.to_csv("log.csv", index=False)
    (folder / "m.toml").write_text(CONFIG)
    (folder / "staged.toml").write_text(CONFIG + STAGED)
    return frame


def by_metric(rows):
    found = {}
    for row in rows:
        found.setdefault(row.pop("metric"), []).append(row)
    return found


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("bounds", STARS),
        ("bounds", "--key arm,paid --rollup --value spend --range 0..50 --stat p90"),
        ("bounds", "--unit user --time at --starts first --within 3d,7d --aggregate any"),
        ("diff", f"{STARS} --baseline control --ratio --split 1"),
        ("diff", f"{STARS} --time at --window week --previous --method nest"),
        ("diff", f"{STARS} --unit user --time at --starts first --aggregate max --baseline new"),
    ],
)
def test_the_rows_are_those_of_bounds_or_diff_counted_exactly(run, frame, command, flags):
    (rows,) = by_metric(run(f"report log.csv {flags} --format jsonl").rows).values()
    assert rows == run(f"{command} log.csv {flags} --size exact --format jsonl").rows


def test_a_key_alone_reports_each_true_or_false_column(run, frame):
    result = run("report log.csv --key arm --format jsonl")
    found = {n: [row["mean"] for row in rows] for n, rows in by_metric(result.rows).items()}
    truths = frame.assign(paid=frame.paid == "yes")
    assert found == {
        name: pytest.approx(truths.groupby("arm")[name].mean().tolist())
        for name in ("paid", "mobile")
    }
    assert "--value stars --values 1..5" in result.err
    assert "--unit user" in result.err
    by_user = by_metric(run("report log.csv --key arm --unit user --format jsonl").rows)
    expected = truths.groupby(["arm", "user"]).paid.max().groupby("arm").mean()
    assert [row["mean"] for row in by_user["paid"]] == pytest.approx(expected.tolist())


def test_a_configuration_is_read_once_and_counted_exactly(run, frame, monkeypatch):
    reads, read = [], batches.read
    monkeypatch.setattr(batches, "read", lambda *a, **k: reads.append(a) or read(*a, **k))
    result = run("report log.csv --config m.toml --format jsonl")
    assert len(reads) == 2  # The second is of the first rows alone, for warnings.
    assert "firing" not in result.err
    found = by_metric(result.rows)
    assert list(found) == ["stars", "spend", "paid"]
    for name, rows in found.items():
        alone = f"log.csv --config m.toml --metric {name} --format jsonl"
        assert rows == run(f"bounds {alone} --size exact").rows
        assert by_metric(run(f"report {alone}").rows) == {name: rows}


def test_a_pipe_serves_every_kind_of_metric(start, run, frame, folder):
    process = start("report --config staged.toml --format jsonl")
    out, _ = process.communicate((folder / "log.csv").read_text(), timeout=120)
    assert '"early"' in out
    assert out == run("report log.csv --config staged.toml --format jsonl").out


@pytest.mark.parametrize("compared", ["", "--baseline control"])
def test_simultaneous_covers_all_the_metrics(run, frame, compared):
    flags = f"report log.csv --config staged.toml --simultaneous {compared}"
    assert sum(row["delta"] for row in run(f"{flags} --format jsonl").rows) == pytest.approx(0.05)
    assert run(flags).out.count("95% intervals that all hold together across 4 metrics") == 4


def test_a_metric_that_cannot_be_compared_says_so(run, frame):
    result = run("report log.csv --config m.toml --baseline control --format jsonl")
    found = by_metric(result.rows)
    assert ["baseline" in rows[0] for rows in found.values()] == [True, True, False]
    assert "paid: This metric is not compared" in result.err
    misspelt = run("report log.csv --config m.toml --baseline contol")
    assert (misspelt.code, misspelt.out) == (2, "")
    assert "'control'" in misspelt.err


def test_csv_has_one_header_for_all_the_metrics(run, frame):
    flags = "report log.csv --config m.toml --baseline control"
    table = pd.read_csv(io.StringIO(run(f"{flags} --format csv").out))
    rows = run(f"{flags} --format jsonl").rows
    assert table.metric.tolist() == [row["metric"] for row in rows]
    assert table.low.tolist() == pytest.approx([row["low"] for row in rows])
    assert table.arm.fillna("").tolist() == [row["key"].get("arm", "") for row in rows]


@pytest.mark.parametrize("name", ["r.html", "r.md"])
def test_the_file_says_how_to_make_it_again_and_holds_no_secret(run, frame, folder, name):
    flags = f"--config m.toml --seed 987654321 --where 'paid=yes,no' --output {name}"
    assert run(f"report log.csv {flags}").code == 0
    first = (folder / name).read_text()
    assert not re.search("a-secret|987654321", first)
    text = (
        html.unescape(re.sub("</?span>|(<[^>]*>)", lambda m: "\n" * bool(m[1]), first))
        if name == "r.html"
        else first
    )
    (command,) = re.findall(r"^streambound (report .*)", text, re.M)
    (declared,) = re.findall(r"^\[metrics.paid\]\n(?:\w+ = .*\n?)+", text, re.M)
    assert tomllib.loads(declared)["metrics"]["paid"] == tomllib.loads(CONFIG)["metrics"]["paid"]
    (folder / name).unlink()
    assert run(command).code == 0
    assert (folder / name).read_text() == first


def test_the_file_has_every_warning_that_the_terminal_had(run, frame, folder):
    (folder / "roster.csv").write_text("user,arm\n" + "".join(f"x{i},new\n" for i in range(50)))
    flags = "--key arm --unit user --aggregate sum --value spend --range 0..90 --cap"
    result = run(f"report log.csv {flags} --enrol roster.csv --where 'stars>1' -o r.html")
    *notes, _ = result.err.splitlines()
    page = html.unescape((folder / "r.html").read_text()).lower()
    assert len(notes) >= 3
    assert [text for text in notes if text.lower() not in page] == []
    assert run("report log.csv --key arm -o r.html").code == 0
    assert "--unit user" in (folder / "r.html").read_text()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (f"{STARS} --size 100", "counts everything"),
        (f"{STARS} --method nest,box", "one --method"),
        (f"{STARS} --output r.pdf", ".html or .md"),
        (f"{STARS} --output none/r.md", "create its folder"),
        (f"{STARS} --ratio", "--baseline"),
        ("--key arm --value stars --output r.md", "--values 1..5"),
        ("--config m.toml --values 1..2 --output r.md", "metric 'stars'"),
        ("--output r.md", "nothing was written"),
        ("--epsilon 1", "not private"),
        ("--key arm --epsilon 1", "cannot be taken from the data"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(run, frame, folder, flags, said):
    result = run(f"report log.csv {flags}")
    assert result.code == 2
    assert said in result.err
    assert not list(folder.glob("r.*"))


def test_a_private_metric_beside_others_is_warned_of(run, frame, folder):
    (folder / "m.toml").write_text(CONFIG + "epsilon = 1\n")
    result = run("report log.csv --config m.toml")
    assert "Private with epsilon 1" in result.out
    assert "Other metrics here are not private" in result.err
    (folder / "log.csv").write_text(frame.to_csv(index=False) + "7,new,a-private-cell\n")
    result = run("report log.csv --config m.toml")
    assert result.code == 2
    assert "a-private-cell" not in result.err
