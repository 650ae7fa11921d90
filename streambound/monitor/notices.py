"""What a declaration may do that its author did not mean."""

from __future__ import annotations

from collections.abc import Mapping

from streambound.conditions import Condition
from streambound.errors import setting, show
from streambound.metric import Metric, aggregate_of, conditions_of
from streambound.monitor.ingest.selection import SEEN_KEPT, Unmet


def of_declaration(metric: Metric) -> list[str]:
    found, aggregate = [], aggregate_of(metric)
    if (step := metric.slide or metric.window or "").strip().endswith("w"):
        found.append(
            f"Windows of {show(step)} start on a Thursday, as they are counted from 1970; "
            "'week' starts on Monday."
        )
    where, ends = conditions_of(metric)
    if where and aggregate and aggregate.carried:
        found.append(
            f"An event that {setting('where')} leaves out changes nothing, so after a downgrade "
            "that it leaves out, the old key and value still stand."
            + f" Name the events that end a subscription with {setting('ends')}."
            * (not ends)
        )
    return found


def still_unmet(before: Unmet | None, batch: Unmet) -> Unmet:
    if before is None:
        return batch
    both = (condition for condition in before if condition in batch)
    return {each: set(sorted(before[each] | batch[each])[:SEEN_KEPT]) for each in both}


def of_unmet(unmet: Mapping[Condition, set[str]]) -> list[str]:
    return [
        f"No event has met {show(str(condition))}; check its spelling. "
        + (f"Among the values seen: {', '.join(map(show, sorted(seen)))}." if seen else "")
        + "That field has been blank or absent." * (not seen)
        for condition, seen in unmet.items()
    ]
