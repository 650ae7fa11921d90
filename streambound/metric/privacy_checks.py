"""What a private metric may declare."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from streambound.arrow_columns import as_text
from streambound.errors import InputError, aside, show
from streambound.fields import Declaration

_OF_PEOPLE = ("keys_per_person", "public_keys", "privacy_delta", "max_windows")


def spelled_keys(given: Any) -> Any:
    """Public keys as events' keys are read: as text, and in one order."""
    if not isinstance(given, list | tuple):
        return given
    keys = {
        tuple(as_text(list(key) if isinstance(key, list | tuple) else [key]).to_pylist())
        for key in given
    }
    return [list(key) if len(key) != 1 else key[0] for key in sorted(keys, key=repr)]


def check_privacy(
    metric: Declaration, *, slides: bool, carried: bool, selects_by_value: bool
) -> None:
    for name, reason in _faults(metric, slides, carried, selects_by_value):
        raise InputError(f"{name}: {reason}", setting=name)


def _faults(
    metric: Declaration, slides: bool, carried: bool, selects_by_value: bool
) -> Iterator[tuple[str, str]]:
    if metric.privacy == "person":
        yield from _of_people(metric)
    else:
        named = (name for name in _OF_PEOPLE if getattr(metric, name) is not None)
        yield from ((name, "it has no effect unless privacy is 'person'") for name in named)
    if metric.epsilon is None:
        return
    if slides:
        why = "overlapping windows would release an event many times"
        yield "slide", f"{why}; with epsilon, use tumbling windows"
    if carried:
        yield "aggregate", f"{metric.aggregate!r} would release one event in every later window"
    if metric.feed:
        why = "a feed's answers and receipts would show what the noise hides"
        yield "feed", f"{why}; with epsilon, send to the metric itself"
    if any("silent" in rule for rule in metric.alerts or ()):
        yield "alerts", "silent would show when events came; with epsilon, leave that rule out"
    if metric.seed is not None:
        yield "seed", "a private sample must be secret; with epsilon, leave it out"
    if metric.on_late == "count":
        yield "on_late", "a private window is released only once; with epsilon, leave it out"
    if metric.privacy == "value":
        yield from _of_values(metric, selects_by_value)


def _of_values(metric: Declaration, selects_by_value: bool) -> Iterator[tuple[str, str]]:
    if metric.count:
        yield "count", "a row's count would show in a key's size; with epsilon, leave it out"
    if metric.rollup:
        yield "rollup", "each level would release an event again; with epsilon, leave it out"
    if selects_by_value:
        yield "where", "a condition on the value would show it in a key's size"
    if metric.on_invalid == "skip":
        why = "skipping would show in a key's count whether a value was allowed"
        yield "on_invalid", f"{why}; with epsilon, use cap or declare every value"


def _of_people(metric: Declaration) -> Iterator[tuple[str, str]]:
    if metric.epsilon is None:
        yield "epsilon", "privacy 'person' needs it; 1 is a usual choice"
    if not metric.unit:
        yield "unit", "privacy 'person' needs the column that names each person"
    if metric.size != "exact":
        yield "size", "privacy 'person' keeps a record of each person; leave size out"
    if metric.key and not (metric.public_keys or metric.privacy_delta):
        remedies = (
            f"list the keys to release in public_keys{aside('public_keys')}, or have them picked "
            f"privately with privacy_delta{aside('privacy_delta')}, such as 1e-6"
        )
        yield "public_keys", f"a key can show that one person took part; {remedies}"
    for key in metric.public_keys or ():
        if (len(key) if isinstance(key, list) else 1) != len(metric.key):
            why = f"each needs one part for each key column, {show(metric.key)}"
            yield "public_keys", f"{why}, not {show(key)}"
