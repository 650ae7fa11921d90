"""A row as a chart draws it, and the words around a chart that say how to read it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from streambound.reports.escaping import Html, tag
from streambound.reports.wording import UNTRUSTED, Wording, statistic, unfinished
from streambound.results.labels import Labels
from streambound.results.rows import Row, window_mark
from streambound.results.tables import estimate_column


class Mark(NamedTuple):
    """An interval on a chart's axis. A missing end is infinite.

    A ratio is drawn as a relative change, as its words are. So no change is always at 0.
    `is_settled` is false for an unfinished window and a broken split, which are drawn apart.
    """

    low: float
    middle: float | None
    high: float
    is_settled: bool
    tone: str


def mark_of(row: Row, labels: Labels) -> Mark:
    """Return the mark of a row."""
    shift = float(labels.ratio)
    low, middle, high = (
        None if row[name] is None else row[name] - shift
        for name in ("low", estimate_column(row), "high")
    )
    is_settled = not (window_mark(row) or row.get("split_broken"))
    tone = "unclear" if row.get("verdict") == "undecided" else tone_of(labels.is_good(row))
    return Mark(
        -math.inf if low is None else low,
        middle,
        math.inf if high is None else high,
        is_settled,
        tone if is_settled else "unfinished",
    )


def tone_of(is_good: bool | None) -> str:
    """Return the class that colours good or bad news."""
    return {True: "good", False: "bad", None: ""}[is_good]


def no_change(labels: Labels) -> str:
    """Return the name of a comparison's reference line."""
    return "no change" if labels.compares == "previous" else "no difference"


def figure(rows: Sequence[Row], wording: Wording, drawing: Html, *notes: str) -> Html:
    """Return a drawing of these rows, under what it measures and above how to read it."""
    labels = wording.labels
    lines = list(notes)
    if marks := unfinished(rows, labels):
        lines.append(f"A dashed bar with a hollow point {marks}.")
    if any(row.get("split_broken") for row in rows):
        lines.append(f"A comparison that is {UNTRUSTED} is dashed, with a hollow point.")
    # The share at the low end of a scale is better the other way.
    if labels.better and not rows[0].get("stat", "").startswith(("at_most:", "below:")):
        lines.append(f"{labels.better.capitalize()} is better.")
    good, bad = ("better", "worse") if labels.compares else ("good", "bad")
    colours = {"good": f"green is {good}", "bad": f"red is {bad}", "unclear": "grey is unclear"}
    tones = {mark_of(row, labels).tone for row in rows}
    if used := ", ".join(words for tone, words in colours.items() if tone in tones):
        lines.append(f"{used.capitalize()}.")
    legend = tag("p", " ".join(filter(None, lines)), class_="scope")
    return tag("figure", tag("figcaption", _measure(rows, wording)), drawing, legend)


def _measure(rows: Sequence[Row], wording: Wording) -> str:
    """Say what a chart's axis measures, and in which unit."""
    labels = wording.labels
    unit = labels.unit_of(rows[0])
    subject = labels.subject or labels.title or "Estimate"
    if wording.has_statistics:
        subject = f"{subject.removeprefix('Statistics of ')}: {statistic(rows[0])}"
    if not labels.compares:
        return subject + (f", in{unit.suffix}" if unit.suffix else "")
    kind = "change" if labels.compares == "previous" else "difference"
    in_unit = " percentage points" if unit.is_percent else unit.suffix
    if labels.ratio:
        kind, in_unit = f"relative {kind}", ""
    measure = f"{subject}: {kind} from {wording.labels.against(rows)}"
    return measure + (f", in{in_unit}" if in_unit else "")
