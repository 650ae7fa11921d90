from dataclasses import replace

import pytest

from streambound.reports.answers import NO_ROWS, answer_to
from tests.reports.documents import (
    AGAINST,
    DAILY,
    LABELS,
    RETENTION,
    cohort,
    day,
    difference,
    row,
    section,
    shapes,
)


def names(answer):
    return [finding.name for finding in answer.findings]


def test_an_estimate_comes_with_its_interval_rounded_outward_in_its_unit():
    labels = replace(LABELS, display="USD", noun="customer")
    answer = answer_to(section([row(mean=5.0, low=3.569, high=7.971, seen=900)], labels))
    said = "about 5.00 USD, with an interval of 3.56 to 7.98"
    assert answer == ([], [("pro", said, "100 of 900 customers", None)], "")


def test_each_statistic_has_its_own_unit():
    rows = [
        row(stat="median", estimate=3.0),
        row(stat="at_least:4", estimate=0.5, low=0.25, high=0.75),
    ]
    median, share = answer_to(section(rows, replace(LABELS, display="stars"))).findings
    assert median.answer.startswith("about 3.00 stars")
    assert share[:2] == ("pro · share at least 4", "about 50%, with an interval of 25% to 75%")


def test_keys_are_chosen_by_size_and_not_by_estimate():
    rows = [row(f"k{k}", mean=k % 7, low=0, high=9, n=k + 1) for k in range(1000)]
    answer = answer_to(section(rows))
    assert names(answer) == [f"k{k}" for k in range(992, 1000)]
    assert answer.scope == "These are 8 of 1,000 rows: the 8 keys with the most data."


def test_a_partial_window_is_passed_over_or_named():
    rows = [row(partial=number == 9, **day(number)) for number in range(10)]
    answer = answer_to(section(rows, DAILY))
    assert names(answer) == [f"pro · 2024-01-0{number}" for number in (9, 8, 7)]
    assert answer.scope.endswith("3 newest days, apart from any row that is of a partial window.")
    assert names(answer_to(section(rows[-2:], DAILY)))[-1] == "pro · 2024-01-10 (partial)"


def test_the_stub_of_a_last_window_is_passed_over_and_named():
    rows = [row(n=3 if number == 9 else 100, **day(number)) for number in range(10)]
    answer = answer_to(section(rows, DAILY))
    assert names(answer)[0] == "pro · 2024-01-09"
    assert "apart from 2024-01-10, which is far smaller" in answer.scope


def test_a_whole_window_is_not_called_partial_because_the_one_before_is():
    words = "undecided: the window before is partial"
    rows = [difference(verdict="undecided", words=words, partial=True, **day(1))]
    (finding,) = answer_to(section(rows, replace(DAILY, compares="previous"))).findings
    assert finding[:2] == ("pro · 2024-01-02", words)


def test_retention_takes_the_newest_cohort_that_is_complete_at_each_age():
    sizes = [(50, 50, 50), (50, 50, 20), (50, 50), (50, 30), (25,)]
    rows = [each for number, own in enumerate(sizes) for each in cohort(number, *own)]
    assert names(answer_to(section(rows, RETENTION))) == [
        "started 2024-01-04 · after 1d",
        "started 2024-01-03 · after 7d",
        "started 2024-01-01 · after 30d",
    ]


def test_only_a_verdict_is_better_or_worse():
    unclear = "unclear: from 1 lower to 3 higher"
    rows = [difference("a"), difference("b", -1.0, verdict="undecided", words=unclear)]
    findings = answer_to(section(rows, replace(AGAINST, better="lower"))).findings
    assert [(each.answer, each.is_good) for each in findings] == [
        ("higher by 1 to 3 (worse)", False),
        (unclear, None),
    ]
    assert findings[0].basis == "5.00 against 3.00; n = 100 and 90"


def test_a_broken_split_is_told_even_if_its_row_is_not_chosen():
    rows = [difference(f"k{k}", n=k + 1, split_broken=k in (0, 9)) for k in range(10)]
    answer = answer_to(section(rows, replace(AGAINST, better="higher")))
    assert answer.warnings[0].startswith("2 of the 10 comparisons are not to be trusted")
    assert answer.findings[-1].answer == "not to be trusted (higher by 1 to 3)"
    assert answer.findings[-1].is_good is None


def test_a_warning_stands_with_the_answer():
    notes = ["Capped 3 values.", "Warning: some are under two keys. Give each one key."]
    answer = answer_to(section([], notes=notes))
    assert answer == (["Warning: some are under two keys."], [], NO_ROWS)
    notes = ["Removed 20 endings. Give them times."]
    assert answer_to(section([], notes=notes)).warnings == ["Removed 20 endings."]


def test_a_clear_difference_is_told_even_if_its_key_is_small():
    unclear = {"verdict": "undecided", "words": "unclear"}
    rows = [*(difference(f"k{k}", n=500, **unclear) for k in range(10)), difference("z", n=9)]
    answer = answer_to(section(rows, AGAINST))
    assert answer.findings[-1][:2] == ("z", "higher by 1 to 3")
    assert "9 of 11 rows: the 8 keys with the most data, and 1 more with a clear" in answer.scope


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ("methods", ["pro · by gaffke", "pro · by nest"]),
        ("rollup", ["(all)", "pro, (all)", "pro, region (blank)"]),
        ("one row", [""]),
    ],
)
def test_each_finding_is_told_from_the_others(shape, expected):
    assert names(answer_to(shapes()[shape])) == expected


def test_an_interval_of_one_value_is_not_called_certain():
    assert answer_to(shapes()["exact"]).findings[0].answer.endswith("at both ends of the interval")
