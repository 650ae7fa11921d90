"""Noticing a condition of `where` or `ends` that no event has met, which may be misspelt."""

from __future__ import annotations

from streambound.conditions import Condition
from streambound.errors import show
from streambound.monitor.ingest.filters import SEEN_KEPT, Unmet
from streambound.monitor.ingest.spelling import spelled_alike


def still_unmet(before: Unmet | None, batch: Unmet) -> Unmet:
    """Return the conditions that neither this batch nor the earlier ones, if any, have met."""
    if before is None:
        return batch
    both = (condition for condition in before if condition in batch)
    return {each: _few_of(before[each] | batch[each], each) for each in both}


def unmet_warnings(unmet: Unmet) -> list[str]:
    return [
        f"No event has met {show(str(condition))}; check its spelling. {values_seen(seen)}"
        for condition, seen in unmet.items()
    ]


def values_seen(seen: set[str]) -> str:
    """Return a sentence on what a condition's field has held."""
    if not seen:
        return "That field has been blank or absent."
    return f"Among the values seen: {', '.join(map(show, sorted(seen)))}."


def _few_of(seen: set[str], condition: Condition) -> set[str]:
    """Keep a few of the values seen, and first those that are spelled like the condition's text."""
    if len(seen) <= SEEN_KEPT:
        return seen
    alike = spelled_alike(condition.texts[0], seen)
    return set(sorted(seen, key=lambda text: (text not in alike, text))[:SEEN_KEPT])
