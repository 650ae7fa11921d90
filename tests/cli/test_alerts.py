from pathlib import Path

import pytest

FLAGS = "a.csv --key k --value v --values 1..5 --count n --time t --window 1d"


@pytest.fixture(autouse=True)
def days(folder):
    rows = [f"=a,{2 if 4 <= day < 7 else 5},100,2026-03-{day:02}" for day in range(1, 10)]
    rows += [f"b,5,100,2026-03-{day:02}" for day in (1, 2, 8, 9)]
    Path("a.csv").write_text("\n".join(["k,v,n,t", *reversed(rows)]))


def test_a_replay_says_when_a_rule_would_have_fired(run):
    rows = run(f"alerts {FLAGS} --below 3.5 --silent 2d --format jsonl").rows
    assert [(r["key"]["k"], r["alert"], r["firing"], r["at"][8:10]) for r in rows] == [
        ("=a", "below 3.5", True, "05"),
        ("b", "silent 2d", True, "05"),
        ("=a", "below 3.5", False, "08"),
        ("b", "silent 2d", False, "08"),
    ]
    assert "'=a," in run(f"alerts {FLAGS} --below 3.5 --format csv").out
    table = run(f"alerts {FLAGS} --below 3.5 --horizon 30d --confidence 0.99").out
    assert "2026-03-05  =a  below 3.5  fires" in table
    assert "within 30d is at most 1%" in table


def test_no_alarm_and_no_rule(run):
    assert "No rule would have fired in 9 windows" in run(f"alerts {FLAGS} --alerts below=1.5").out
    assert "--below X" in run(f"alerts {FLAGS}").err
    assert (
        "alert firing: the mean for =a is below 3.5"
        in run(f"bounds {FLAGS} --alerts below=3.5").err
    )
