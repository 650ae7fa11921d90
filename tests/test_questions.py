"""An analyst's questions, each against pandas on shuffled rows."""

import datetime as dt
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import streambound as sb

random = np.random.default_rng(0)
N = 4000
FRAME = pd.DataFrame(
    {
        "at": pd.Timestamp("2023-10-01", tz="UTC")
        + pd.to_timedelta(random.integers(0, 500 * 24, N), "h"),
        "user": random.integers(300, size=N),
        "plan": random.choice(["basic", "pro", None], N),
        "channel": random.choice(["ads", "search"], N),
        "event": random.choice(["renew", "signup", "view"], N),
        "stars": random.integers(1, 6, N),
        "amount": random.choice([0, 9.99, 24.99], N),
        "orders": random.integers(0, 4, N),
    }
)
STARS = {"value": "stars", "values": "1..5"}
FLAGS = "bounds f.csv --value stars --values 1..5 --size exact"


def sizes_and_means(result):
    return list(zip(result["seen"], result["mean"].round(9), strict=True))


def of(groups):
    return list(zip(groups.size(), groups.mean().round(9), strict=True))


@pytest.mark.parametrize("zone", ["UTC", "America/Asuncion", "Asia/Kathmandu"])
@pytest.mark.parametrize(
    ("fields", "period"),
    [
        ({"window": "week"}, "W-SUN"),
        ({"window": "week", "week_start": "Sunday"}, "W-SAT"),
        ({"window": "month"}, "M"),
        ({"window": "3mo"}, "Q"),
        ({"window": "year"}, "Y"),
        ({"window": dt.timedelta(days=1)}, "D"),
    ],
)
def test_calendar_windows(zone, fields, period):
    result = sb.summarize(FRAME, **STARS, time="at", timezone=zone, **fields)
    groups = FRAME.groupby(
        FRAME["at"].dt.tz_convert(zone).dt.tz_localize(None).dt.to_period(period)
    )
    assert sizes_and_means(result) == of(groups["stars"])
    assert list(result["window_start"].dt.date) == [p.start_time.date() for p in groups.groups]


@pytest.mark.parametrize(
    ("window", "slide", "step"),
    [("quarter", "month", "MS"), ("4w", "week", "W-MON"), ("year", "quarter", "QS")],
)
def test_sliding_calendar_windows(window, slide, step):
    zone = "Europe/Paris"
    result = sb.summarize(FRAME, **STARS, time="at", timezone=zone, window=window, slide=slide)
    starts, ends = result["window_start"], result["window_end"]
    assert list(starts) == list(pd.date_range(starts.iloc[0], starts.iloc[-1], freq=step))
    assert list(ends[:3]) == list(starts[3 if window == "quarter" else 4 :][:3])
    inside = [FRAME["at"].between(*edges, "left") for edges in zip(starts, ends, strict=True)]
    assert sizes_and_means(result) == [(i.sum(), FRAME["stars"][i].mean().round(9)) for i in inside]


def test_1w_still_starts_on_thursday_and_says_so():
    with pytest.warns(sb.StreamboundWarning, match="Thursday.*'week'"):
        result = sb.summarize(FRAME, **STARS, time="at", window="1w")
    assert set(result["window_start"].dt.day_name()) == {"Thursday"}
    weekly = [sb.Monitor(sb.Metric(**STARS, time="at", window=w)) for w in ("1w", "week")]
    with pytest.raises(sb.MergeError, match="week_start"):
        weekly[0].merge(weekly[1])


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("event=renew", "event == 'renew'"),
        (["event = renew, signup", "amount>0"], "event != 'view' and amount > 0"),
        ("plan!=pro", "plan != 'pro'"),
        ("plan=", "plan.isna()"),
        ("amount!=0", "amount != 0"),
        (["at>=2024-02-01", "stars<=3"], "`at` >= '2024-02-01 00:00Z' and stars <= 3"),
    ],
)
@pytest.mark.parametrize("as_text", [False, True])
def test_where(where, query, as_text):
    kept = FRAME.query(query, engine="python")
    frame = FRAME.astype({"amount": str, "at": str, "stars": str}) if as_text else FRAME
    result = sb.summarize(frame, key="channel", where=where, **STARS)
    assert sizes_and_means(result) == of(kept.groupby("channel")["stars"])


def test_other_kinds_of_event_pass_harmlessly(service):
    fields = {"key": "plan", "where": "event=rated", **STARS}
    service.declare(fields)
    monitor, other = sb.Monitor(sb.Metric(**fields)), {"event": "view", "page": "/"}
    answer = service.add(other)
    assert (answer["events"], answer["filtered"], "'view'" in answer["notes"][0]) == (0, 1, True)
    monitor.add(other)
    with pytest.warns(sb.StreamboundWarning, match="No event has met 'event=rated'.*'view'"):
        monitor.rows()
    batch = [other | {"stars": "lots"}, {"event": "rated", "plan": "pro", "stars": 4}]
    monitor.add(batch)
    assert (service.add(batch)["notes"], service.add(other)["notes"]) == ([], [])
    assert service.rows() == monitor.rows()
    assert monitor.tally()["filtered"] == 2
    batch[1]["stars"] = 9
    assert service.post(batch).json()["position"] == 1
    assert "'plan'" in service.add({"event": "rated", "paln": "pro", "stars": 4})["notes"][0]


def test_a_text_in_another_letter_case_is_not_left_out_in_silence():
    events = {"event": ["renew", "Renew"], "stars": [1, 2]}
    with pytest.warns(sb.StreamboundWarning, match="'Renew' differs only in letter case"):
        assert sb.summarize(events, where="event=renew", **STARS)["seen"][0].as_py() == 1


def test_a_misspelt_text_is_warned_of_though_others_match():
    with pytest.warns(sb.StreamboundWarning, match="'event=sigunp'.*'signup'"):
        sb.summarize(FRAME, where="event=renew,sigunp", **STARS)


@pytest.mark.parametrize("people", [False, True])
def test_rollup(people):
    fields = {"unit": "user", "aggregate": "max"} if people else {}
    result = sb.summarize(FRAME, key="plan,channel", rollup=True, **STARS, **fields)
    assert list(result["level"]) == [0, *[1, 2, 2] * 3]
    for row in result.itertuples():
        rows = FRAME
        for name in ["plan", "channel"][: row.level]:
            rows = rows[
                rows[name].isna() if pd.isna(part := getattr(row, name)) else rows[name] == part
            ]
        stars = rows.groupby("user")["stars"].max() if people else rows["stars"]
        assert (row.seen, row.mean) == (len(stars), pytest.approx(stars.mean()))


@pytest.mark.parametrize("key", [["plan"], ["plan", "channel"]])
def test_a_rollup_in_the_service_and_the_library(service, key):
    fields = {
        "key": key,
        "rollup": True,
        "stat": ["median", "at_least:4"],
        "size": "exact",
        **STARS,
    }
    service.declare(fields)
    service.add(FRAME.to_csv(index=False))
    service.restart()
    monitor = sb.Monitor(sb.Metric(**fields))
    monitor.add(FRAME)
    paged, asked = [], {"limit": 3, "simultaneous": True}
    while asked.get("cursor", "") is not None:
        page = service.get("bounds", **asked).json()
        paged, asked["cursor"] = paged + page["rows"], page["next"]
    rows = sb.Monitor.from_bytes(monitor.to_bytes()).rows(simultaneous=True)
    assert sorted(paged, key=repr) == sorted(rows, key=repr)
    assert (paged[0]["key"], paged[0]["delta"]) == ({}, pytest.approx(0.05 / len(rows)))
    assert [row["seen"] for row in service.rows(key="{}")] == [N, N]
    assert monitor.get({}, stat="mean").seen == monitor.tally()["events"] == N
    assert (
        'streambound_estimate{level="0",metric="m",stat="median"} 3'
        in service.http.get("/metrics").text
    )


@pytest.mark.parametrize(
    "fields",
    [
        {"rollup": True, "time": "at", "window": "year"},
        {"unit": "user", "aggregate": "sum", "values": "0..200", "cap": True},
        {"unit": "user", "aggregate": "mean", "values": None, "bins": "1..5:0.5"},
        {"unit": "user", "aggregate": "max"},
    ],
)
@pytest.mark.filterwarnings("ignore:The bins make up")
def test_counted_rows_are_their_events(fields):
    metric = sb.Metric(**{"key": "plan", "size": "exact", **STARS, **fields})
    counted, plain = sb.Monitor(metric.replace(count="orders")), sb.Monitor(metric)
    counted.add(FRAME)
    plain.add(FRAME.loc[FRAME.index.repeat(FRAME["orders"])])
    assert sorted(counted.rows(), key=repr) == sorted(plain.rows(), key=repr)
    assert counted.tally() == plain.tally()


@pytest.mark.parametrize("count", [-1, 1.5, None, "many", float("inf"), 1e15])
def test_a_count_is_a_whole_number(count):
    monitor = sb.Monitor(sb.Metric(**STARS, count="n"))
    with pytest.raises(sb.EventError, match="whole number of at least 0") as refused:
        monitor.add([{"stars": 1, "n": 2}, {"stars": 1, "n": count}])
    assert (refused.value.position, monitor.rows()) == (1, [])


@pytest.mark.parametrize("fields", [{"count": "n"}, {"rollup": True}, {"where": "Stars>3"}])
def test_what_a_private_metric_refuses(fields):
    with pytest.raises(sb.InputError, match=f"^{next(iter(fields))}: "):
        sb.Metric(key="plan", epsilon=1, **STARS, **fields)


def test_each_subscribers_average():
    fields = {"unit": "user", "aggregate": "mean", "value": "stars", "bins": "1..5:0.25"}
    shards = [sb.Monitor(sb.Metric(**fields, hash_key="shared")) for _ in range(2)]
    for home, shard in enumerate(shards):
        shard.add(FRAME[home::2])
    shards[0].merge(sb.Monitor.from_bytes(shards[1].to_bytes()))
    averages = FRAME.groupby("user")["stars"].mean()
    assert shards[0].counts().tolist() == np.histogram(averages, np.arange(4, 21) / 4)[0].tolist()
    bound = shards[0].get(target="stream")
    assert bound.low <= averages.mean() <= bound.high <= bound.low + 0.2501


def test_a_range_in_a_mapping_is_only_a_name_as_it_was_in_the_first_release():
    classes = {"1..5": 10, "6..10": 20}
    bounder = sb.Bounder(classes)
    bounder.update_many(["a"] * 3, [10, 20, "6..10"])
    assert bounder.counts("a").tolist() == [1, 2]
    assert sb.Metric(value="v", values=classes).values == classes


def test_ranges_in_labels():
    scores = random.integers(0, 11, 500)
    result = sb.summarize({"score": scores}, value="score", values="0..6=-100,7..8=0,9..10=100")
    assert result["mean"][0].as_py() == pytest.approx(
        100 * ((scores > 8).mean() - (scores < 7).mean())
    )
    with pytest.raises(sb.EventError):
        sb.summarize({"score": [11]}, value="score", values="0..6=-100,7..8=0,9..10=100")


@pytest.mark.parametrize("values", ["1..5=3,5..10=7", "1..5=3,6..10=7"])
def test_a_range_is_still_a_label_of_its_own(values):
    assert sb.summarize({"age": ["1..5"]}, value="age", values=values)["mean"][0].as_py() == 3


@pytest.mark.parametrize(
    "question", ["sum --value amount --values 9.99,24.99", "mean --value stars --values 1..5"]
)
def test_a_refusal_offers_flags_that_work_as_pasted(run, question):
    FRAME.to_csv("f.csv", index=False)
    command = f"bounds f.csv --unit user --format jsonl --aggregate {question}"
    offer = run(command).err.splitlines()[-1]
    (row,) = run(re.sub(r"--values \S+", offer, command)).rows
    _, column = shlex.split(question)[1:3]
    truth = FRAME.groupby("user")[column].agg(question.split()[0]).clip(upper=300).mean()
    assert row["low"] < truth < row["high"]


def test_ranking_is_as_over_http(run, service):
    FRAME.to_csv("f.csv", index=False)
    service.declare({"key": "user", "size": "exact", **STARS})
    service.add(Path("f.csv").read_bytes())
    for flags, asked in [
        ("--sort -low --top 5", {"sort": "-low", "limit": 5}),
        ("--sort width --top 3 --threshold 3", {"sort": "width", "limit": 3, "threshold": 3}),
        ("--threshold 4 --verdict below", {"threshold": 4, "verdict": "below"}),
    ]:
        result = run(f"{FLAGS} --key user --format jsonl {flags}")
        assert result.rows == service.rows(**asked) != []
        assert "--simultaneous" in result.err
    best = run(f"{FLAGS} --key user --format jsonl --top 1").rows
    assert best[0]["mean"] == pytest.approx(FRAME.groupby("user")["stars"].mean().max())


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("a,b,stars\nx,y,4\n", {"a": "x", "b": "y"}),
        ('a,b,"a,b",stars\nx,y,z,4\n', {"a,b": "z"}),
        ('{"a": "x", "b": "y", "stars": 4}\n', {"a": "x", "b": "y"}),
    ],
)
def test_keys_with_commas(run, start, piped, text, key):
    Path("f.csv").write_text(text)
    command = f"{FLAGS} --key a,b --format jsonl"
    if piped:
        process = start(f"{command.replace(' f.csv', '')} --every 0.05")
        process.send(text)
        process.wait_for_row(lambda row: row["key"] == key)
    else:
        assert [row["key"] for row in run(command).rows] == [key]


def test_confidence_stands_wherever_delta_does():
    from streambound.integrations.river import AccuracyBounds, MeanBounds

    bounder, monitor = sb.Bounder("1..5"), sb.Monitor(sb.Metric(**STARS))
    for call in (
        lambda **level: sb.mean_bounds([3, 4], [0, 1], **level),
        lambda **level: sb.sample_size([0, 1], 0.2, **level),
        lambda **level: sb.Bounder("1..5", **level).get("a"),
        lambda **level: bounder.get("a", **level),
        lambda **level: monitor.guarantee(**level),
        lambda **level: MeanBounds("1..5", **level).clone().get(),
        lambda **level: MeanBounds("1..5").clone(level).get(),
        lambda **level: AccuracyBounds(**level).bounds(),
    ):
        assert call(confidence=0.99) == call(delta=0.01) != call()
        with pytest.raises(sb.InputError, match="not both"):
            call(confidence=0.99, delta=0.1)
