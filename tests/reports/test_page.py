from dataclasses import replace

import pytest

from streambound.reports import as_html
from tests.reports.documents import (
    AGAINST,
    HOSTILE,
    LABELS,
    PROMISE,
    STATEMENT,
    difference,
    document,
    everywhere,
    parsed,
    row,
    section,
    shapes,
    text_of,
)


def structure(page):
    return [
        (each.tag, sorted(set(each.keys()) - {"class"}))
        for each in page.iter()
        if each.tag != "span"
    ]


def test_the_answers_come_first_with_what_changes_their_meaning():
    sections = section([row()], notes=["Left out: 3."]), section([row()], name="other")
    page = parsed(document(*sections, notes=["Warning: ids repeat."]))
    answers, first, _, making = page.findall("section")
    assert [heading.text for heading in page.iter("h2")] == [
        "Answers",
        "Mean stars by plan (stars)",
        "Mean stars by plan (other)",
        "How this was made",
    ]
    assert text_of(answers).count(f"{PROMISE} Values are capped.") == 2
    assert "Warning: ids repeat." in text_of(answers)
    assert [part.tag for part in first] == ["h2", "figure", "div", "ul", "aside"]
    for fact in ("data/a.csv", "streambound report", "streambound 1.2", STATEMENT.full):
        assert fact in text_of(making)


def test_a_title_does_not_hide_what_the_numbers_are():
    page = parsed(document(section([row()], replace(LABELS, title="Happiness"))))
    assert page.findtext(".//h1") == "Happiness"
    assert "Mean stars by plan" in text_of(page.find("section"))


@pytest.mark.parametrize("text", HOSTILE)
def test_a_users_text_adds_no_markup(text):
    page = parsed(everywhere(text))
    assert structure(page) == structure(parsed(everywhere("x" * len(text))))
    assert text_of(page.find(".//pre")) == text
    assert text in [cell.text for cell in page.iter("td")]


def test_characters_that_cannot_be_seen_are_spelled_out():
    page = as_html(everywhere("a\x00\u202e\udcffb")).encode()
    assert rb"a\x00\u202e\udcffb" in page
    assert b"\x00" not in page


def test_a_long_table_says_that_it_is_cut_and_has_the_rest_inside():
    page = parsed(document(shapes()["many keys"]))
    assert [len(body) for body in page.iter("tbody")] == [25, 80]
    assert "The table has 25 of 80 lines" in text_of(page)


def test_many_ages_are_spread_over_tables_that_each_name_the_cohort():
    page = parsed(document(shapes()["many ages"]))
    headers = [[cell.text for cell in head.iter("th")] for head in page.iter("thead")]
    ages = [f"{months}mo" for months in range(1, 19)]
    assert headers == [["day", "n", *ages[at : at + 6]] for at in (0, 6, 12)]


def test_the_table_marks_a_broken_split():
    page = parsed(document(section([difference(split_broken=True)], AGAINST)))
    assert page.findall(".//td")[-1].text.startswith("not to be trusted")
