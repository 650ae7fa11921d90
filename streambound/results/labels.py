"""What tables and charts need to know of a metric, to show its rows to people."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from streambound.results.rows import Row, key_label, key_part_label
from streambound.text.nouns import SUBSCRIBER, with_noun
from streambound.text.units import PERCENT, Unit

# The calendar windows that one word names.
PERIODS = {name: name for name in ("day", "week", "month", "quarter", "year")}
PERIODS |= {"1d": "day", "1mo": "month"}
_MEANS_LITTLE = re.compile(r'[-+.\d]+|true|false|yes|no|\(blank\)|""', re.IGNORECASE)
_LONGEST_COLUMN = 24


@dataclass(frozen=True)
class Labels:
    """The words and the unit of one result. The fields are plain data, so JSON can hold them.

    Attributes
    ----------
    title
        The metric's own title, if it has one.
    subject
        What its numbers are, such as "Mean stars" or "Churn".
    display, better, key, window, timezone
        As in the metric. `display` is also "percent" for a metric of 0 and 1 that names none.
    noun
        What one subscriber is called.
    ages
        For retention, the spans after the start, in order.
    compares
        What the rows are compared with, if they are differences or ratios.
    ratio, paired
        As in the comparison.
    has_midpoints
        Whether the compared values take each bin's midpoint.
    """

    title: str | None = None
    subject: str = ""
    display: str | None = None
    better: str | None = None
    key: Sequence[str] = ()
    window: str | None = None
    timezone: str = "UTC"
    noun: str = SUBSCRIBER
    ages: Sequence[str] = ()
    compares: Literal["baseline", "previous"] | None = None
    ratio: bool = False
    paired: bool = False
    has_midpoints: bool = False

    def unit_of(self, row: Mapping[str, Any]) -> Unit:
        """Return the unit of a row's values. The name of a share has a colon in it."""
        return Unit(PERCENT if ":" in row.get("stat", "") else self.display)

    def heading(self, rows: Sequence[Row] = ()) -> str:
        """Return the line above a table of these rows, as in "Churn by plan, against basic"."""
        by = [*self.key, *([PERIODS.get(self.window, "window")] if self.window else [])]
        text = self.title or self.subject
        if by and text and not self.title:
            text += f" by {', '.join(by[:-1])}{' and ' if by[:-1] else ''}{by[-1]}"
        return f"{text}, against {self.against(rows)}" if self.compares else text

    def against(self, rows: Sequence[Row]) -> str:
        """Name what the rows of a comparison are compared with."""
        if self.compares == "previous":
            return f"the {PERIODS.get(self.window or '', 'window')} before"
        baselines = set(map(baseline_label, rows))
        if len(baselines) != 1:
            return "each key's baseline"
        name = baselines.pop()
        # A baseline such as 0 gets its column's name, or it would be read as a number.
        columns = [column for column, part in rows[0]["baseline"].items() if part == name]
        return key_part(columns[0], name) if len(columns) == 1 else name

    def is_good(self, row: Mapping[str, Any]) -> bool | None:
        """Return whether a row's verdict is good news, or None if that cannot be said."""
        verdict = row.get("verdict", "undecided")
        if verdict == "undecided" or not self.better or row.get("split_broken"):
            return None
        is_higher = verdict in ("above", "higher")
        # The share at the low end of a scale falls when the mean rises.
        is_of_bottom = row.get("stat", "").startswith(("at_most:", "below:"))
        if self.compares:
            # A verdict may be against a margin, and then does not say which way the change went.
            end, no_change = row["low" if is_higher else "high"], float(self.ratio)
            if not (end > no_change if is_higher else end < no_change):
                return None
        return bool(is_higher != is_of_bottom) == (self.better == "higher")

    def named(self, text: str) -> str:
        """Return a message with subscribers called by their own name."""
        return with_noun(text, self.noun)


def stat_name(stat: str) -> str:
    """Return a statistic's name in words.

    >>> [stat_name(stat) for stat in ("at_least:4", "at_least:value:4", "p95")]
    ['share at least 4', 'share at least value 4', 'p95']
    """
    side, is_share, threshold = stat.partition(":")
    return f"share {side.replace('_', ' ')} {threshold.replace(':', ' ')}" if is_share else side


def key_part(column: str, part: object) -> str:
    """Return one part of a key, after its column's name if it would mean little alone.

    >>> key_part("plan", "pro"), key_part("tariff", "2")
    ('pro', 'tariff 2')
    """
    text = key_part_label(part) or '""'
    needs_name = _MEANS_LITTLE.fullmatch(text) and len(column) <= _LONGEST_COLUMN
    return f"{column} {text}" if needs_name else text


def baseline_label(row: Row) -> str:
    """Return a row's baseline as text, without the parts that it shares with the row's own key."""
    key = row["key"]
    differing = {
        name: part for name, part in row["baseline"].items() if name not in key or key[name] != part
    }
    return key_label(differing or row["baseline"])
