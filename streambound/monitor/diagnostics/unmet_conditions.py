"""Noticing a condition of `where` or `ends` that no event has met, which may be misspelt."""

from __future__ import annotations

from streambound.errors import show
from streambound.monitor.ingest.filters import SEEN_KEPT, Unmet


def still_unmet(before: Unmet | None, batch: Unmet) -> Unmet:
    """Return the conditions that neither this batch nor the earlier ones, if any, have met."""
    if before is None:
        return batch
    both = (condition for condition in before if condition in batch)
    return {each: set(sorted(before[each] | batch[each])[:SEEN_KEPT]) for each in both}


def unmet_warnings(unmet: Unmet) -> list[str]:
    return [
        f"No event has met {show(str(condition))}; check its spelling. {_values_seen(seen)}"
        for condition, seen in unmet.items()
    ]


def _values_seen(seen: set[str]) -> str:
    if not seen:
        return "That field has been blank or absent."
    return f"Among the values seen: {', '.join(map(show, sorted(seen)))}."
