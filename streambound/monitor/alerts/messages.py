"""An alert rule's promise, and each of its changes, in words."""

from __future__ import annotations

import re
from decimal import Decimal

from streambound.metric import Metric
from streambound.metric.alert_rules import AlertRule
from streambound.monitor.alerts.rule_state import Change
from streambound.results.rows import Row, key_label, key_object
from streambound.text.formatting import in_unit
from streambound.windows import DAY, parse_duration, rfc3339, to_datetime

_SPANS = {DAY: "a day", 7 * DAY: "a week", 365 * DAY: "a year"}
# What some chat tool takes for markup, a mention, an emoji or a link. In a word, _ is none.
_ACTIVE = re.compile(r"[<>@&*~`\[\]()|#\\!:/${}]|(?<![^\W_])_|_(?![^\W_])|\.(?=[^\W\d]|\d+\.\d)")
_LONGEST_TEXT = 120


def promise(rule: AlertRule, metric: Metric) -> str:
    """Say when a rule fires, or how rare its false alarms are."""
    if rule.kind == "silent":
        return f"Fires for a key, or for the whole metric, that has had no event for {rule.span}."
    things = (
        "a window's subscribers are independent and alike"
        if metric.unit
        else "events are independent"
    )
    delay = ", and an event's value has no bearing on how late it comes" if metric.time else ""
    side = "above" if rule.kind == "below" else "below"
    span = _SPANS.get(parse_duration(rule.span), rule.span)
    return (
        f"While the {_subject(rule)} stays at or {side} {_number(rule.threshold, rule, metric)}, "
        "the chance of a "
        f"false alarm for {'this key' if metric.key else 'this metric'} within {span} is at most "
        f"{Decimal(repr(rule.delta)).scaleb(2):f}%, if {things}{delay}."
    )


def row_of(change: Change, metric: Metric) -> Row:
    row = change._asdict() | {"key": key_object(change.key, metric.key)}
    return row | {"at": rfc3339(to_datetime(change.at))}


def line(change: Change, rule: AlertRule, metric: Metric, *, chat: bool = False) -> str:
    """Describe a change in one line. With `chat`, no key in it can act as markup or a mention."""
    label = key_label(key_object(change.key, metric.key))
    whose = "" if change.key == () else f" for {inert(label) if chat else label}"
    if change.forgotten:
        what = f"no longer watching{whose}, which has long had no events"
    elif rule.kind == "silent":
        what = (
            f"no event{whose} in {rule.span}" if change.firing else f"events have come again{whose}"
        )
    else:
        side = (
            rule.kind if change.firing else f"back {'above' if rule.kind == 'below' else 'below'}"
        )
        subject = inert(_subject(rule)) if chat else _subject(rule)
        what = f"the {subject}{whose} is {side} {_number(rule.threshold, rule, metric, chat=chat)}"
        if change.estimate is not None:
            what += f" (latest {_number(float(f'{change.estimate:.4g}'), rule, metric, chat=chat)})"
    return f"{what}, as of {to_datetime(change.at):%Y-%m-%d %H:%M:%S} UTC"


def body_of(change: Change, metric: Metric, text: str, promised: str) -> Row:
    """Return a webhook's message for a change, apart from its id."""
    row = row_of(change, metric)
    del row["backfill"]
    return {"text": text, **row, "others": 0, "promise": promised}


def unwatched(change: Change, metric: Metric, why: str) -> str:
    """Say for a chat that an alert ends, though its key may be no better."""
    whose = (
        "" if change.key == () else f" for {inert(key_label(key_object(change.key, metric.key)))}"
    )
    return f"no longer watching {inert(change.alert)}{whose}, as {why}; it may not have recovered"


def inert(text: str) -> str:
    """Make text safe for a chat tool, by giving each mark of markup its full-width form.

    >>> inert("<!channel> @here app_store").isascii(), inert("app_store 9.99")
    (False, 'app_store 9.99')
    """
    short = "".join(letter if letter.isprintable() else " " for letter in text[:_LONGEST_TEXT])
    safe = _ACTIVE.sub(lambda mark: chr(ord(mark[0]) + 0xFEE0), short)
    return f"{safe}…" if len(text) > _LONGEST_TEXT else safe


def _subject(rule: AlertRule) -> str:
    side, _, number = rule.stat.partition(":")
    return f"share {side.replace('_', ' ')} {number}" if number else side


def _number(number: float, rule: AlertRule, metric: Metric, *, chat: bool = False) -> str:
    display = "percent" if ":" in rule.stat else metric.display
    return in_unit(number, inert(display) if chat and display else display)
