"""What a table says: its heading, its units, its columns, and the lines beneath it."""

import pandas as pd
import pytest

from streambound.text.nouns import noun_for, with_noun

STARS = "bounds events.csv --key plan --value stars --values 1..5"
LOG = "log.csv --time at --unit player_id"


@pytest.fixture
def log(folder):
    days = pd.date_range("2026-01-01", "2026-03-10", freq="6h")
    rows = [
        {"player_id": i % 40, "at": at, "arm": "ab"[i % 2], "won": int(i % 2 or i % 14 == 0)}
        | {"spend": "" if i == 5 else i % 30, "event": "quit" if i % 9 == 0 else "play"}
        for i, at in enumerate(days)
    ]
    pd.DataFrame(rows).to_csv("log.csv", index=False)


def parts(result):
    """The heading, the table's lines and the lines beneath."""
    assert result.code == 0, result.err
    heading, table, beneath = result.out.split("\n\n")
    return heading, table.splitlines(), beneath.splitlines()


def test_a_plain_table_has_one_short_promise_and_no_idle_column(run):
    heading, table, beneath = parts(run(STARS))
    assert heading == "Mean stars by plan"
    assert table[0].split()[:5] == ["plan", "n", "mean", "low", "high"]
    assert beneath == ["95% intervals, guaranteed at any sample size if events are independent."]


def test_columns_that_say_something_stay(run):
    _, table, _ = parts(run(f"{STARS} --size 2 --method nest,box"))
    assert table[0].split()[:4] == ["plan", "method", "seen", "n"]


def test_explain_gives_what_programs_get(run, log):
    flags = f"bounds {LOG} --aggregate sum --value spend --range 0..50 --cap --window month"
    _, table, beneath = parts(run(f"{flags} --explain"))
    assert "method" in table[0]
    assert beneath[0].startswith("With at least 95% confidence")
    assert beneath[0] in run(f"{flags} --format jsonl").err
    assert "With at least" in run(f"{STARS} --format csv --explain").err
    assert "With at least" not in run(f"{STARS} --format csv").err


@pytest.mark.parametrize(
    ("flags", "heading", "lines"),
    [
        (
            f"bounds {LOG} --aggregate sum --value spend --range 0..50 --cap --window month",
            "Total spend per player by month",
            [
                "if players are independent",
                "Each player's total is capped to 0..50",
                "Players with no event are not",
                "only part of a window marked partial",
                "Left out: 1 of 273 events",
            ],
        ),
        (
            f"bounds {LOG} --aggregate churn --ends event=quit --window month --confidence 0.9",
            "Churn by month",
            ["90% intervals", "have left by its end", "players are sampled", "running", "partial"],
        ),
        (
            "bounds log.csv --value won --values 0,1 --where arm=a --side upper --simultaneous",
            "Rate of won",
            ["95% upper bounds that all hold together", "Only events with 'arm=a' are counted"],
        ),
        (
            "bounds log.csv --value won --values 0,1 --target stream --stat median",
            "Median won",
            ["for the events seen, guaranteed at any sample size."],
        ),
        (
            "bounds log.csv --value won --values 0,1 --epsilon 1",
            "Rate of won",
            ["noise included", "Private with epsilon 1", "may have spent"],
        ),
        (
            "bounds log.csv --value won --values 0,1 --every 100",
            "Rate of won",
            ["95% intervals", "one look"],
        ),
        (
            f"diff {LOG} --aggregate mean --value won --range 0..1 --window month --previous "
            "--paired",
            "Average won per player by month, against the month before",
            ["95% intervals", "Only players in both windows are", "Players with no event are not"],
        ),
        (
            f"bounds {LOG} --starts first --aggregate any --within 1d..9d --where event=quit",
            "Share of players with an event",
            ["95% intervals", "'event=quit'", "within the given time of each player's own start"],
        ),
    ],
)
def test_whatever_changes_the_answer_has_a_short_line(run, log, flags, heading, lines):
    result = run(flags)
    found, _, beneath = parts(result)
    assert found == heading
    assert len(beneath) == len(lines)
    assert all(said.lower() in line.lower() for said, line in zip(lines, beneath, strict=True))
    assert max(len(line.split()) for line in beneath) <= 30
    assert "subscriber" not in (result.out + result.err).lower()


def test_title_display_and_better_are_used(run, log):
    flags = "log.csv --key arm --value won --values 0,1 --title Wins"
    heading, table, _ = parts(run(f"diff {flags} --baseline a --better lower"))
    assert heading == "Wins, against a"
    assert table[1].split()[3:5] == ["100.0%", "14.6%"]
    assert table[1].endswith("points (worse)")
    _, table, _ = parts(run(f"bounds {flags} --display wins --threshold 0.5 --better higher"))
    assert "mean (wins)" in table[0]
    assert [line.split()[1:3] for line in table[1:]] == [["below", "(bad)"], ["above", "(good)"]]


def test_better_goes_by_the_change_and_not_by_the_margin(run, log):
    flags = "diff log.csv --key arm --value won --values 0,1 --baseline a --better higher"
    assert "(worse)" not in run(f"{flags} --threshold 0.99").out
    assert "(better)" in run(f"{flags} --threshold 0.5").out
    assert "(better)" in run(f"{flags} --stat at_most:0").out
    assert "(better)" not in run(f"{flags} --split 10").out


def test_percentages_are_rounded_outward(run, log):
    flags = "bounds log.csv --key arm --value won --values 0,1"
    _, table, _ = parts(run(flags))
    for line, row in zip(table[1:], run(f"{flags} --format jsonl").rows, strict=True):
        low, high = (float(cell.rstrip("%")) / 100 for cell in line.split()[3:5])
        assert low <= row["low"] < low + 0.001
        assert high - 0.001 < row["high"] <= high


def test_an_exact_figure_has_no_trailing_zeros(run):
    _, table, _ = parts(run(f"{STARS} --target stream --stat median"))
    assert table[2].split()[3:6] == ["4", "4", "4"]


def test_a_one_sided_comparison_shows_its_means_and_a_numeric_baseline_its_column(run):
    rows = {"arm": [0, 1] * 10_000, "won": [0, 1] * 30 + [1, 1] * 10 + [0, 0] * 9960}
    pd.DataFrame(rows).to_csv("rare.csv", index=False)
    flags = "diff rare.csv --key arm --value won --values 0,1 --baseline 0 --side lower"
    heading, table, _ = parts(run(flags))
    assert heading == "Rate of won by arm, against arm 0"
    assert [float(cell.rstrip("%")) for cell in table[1].split()[3:5]] == [0.4, 0.1]


def test_a_title_cannot_control_the_terminal(run):
    assert "\x1b" not in run(f"{STARS} --title 'a\x1b[2Jb' --display '\x1b'").out


@pytest.mark.parametrize(
    ("column", "said"),
    [
        ("customer_id", "a customer's; customers' customers"),
        ("Account Number", "an account's; accounts' accounts"),
        ("person", "a person's; people's people"),
        ("companies", "a company's; companies' companies"),
        ("id", "a subscriber's; subscribers' subscribers"),
        ("3", "a subscriber's; subscribers' subscribers"),
    ],
)
def test_subscribers_take_their_columns_name(column, said):
    assert with_noun("a subscriber's; subscribers' subscribers", noun_for(column)) == said
