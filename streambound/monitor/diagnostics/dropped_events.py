"""What became of a batch's events that were not simply counted, and what to do about it."""

from __future__ import annotations

from collections.abc import Mapping

from streambound.metric import Metric
from streambound.text.formatting import counted


def dropped_event_notes(
    metric: Metric, tally: Mapping[str, int], *, counts_late: bool, noisy: bool
) -> list[str]:
    """Return a sentence for each cause in a batch's tally.

    They rest on the tally alone, so that a retry of the batch is told the same.
    """
    if not any(count for name, count in tally.items() if name != "events"):
        return []
    if counts_late:
        late = (
            "their windows are past the retention, or were deleted or set aside; to keep older "
            "history, declare a longer retention and send those events again"
        )
    elif noisy:
        late = (
            "their windows had closed, and a private window is released only once; "
            "to wait longer, declare a longer lateness"
        )
    else:
        late = (
            "their windows had closed, or are past the retention; to count such events, "
            "declare on_late as 'count' and send them again"
        )
    causes = {
        "late": f"as late: {late}",
        "future": "for being dated more than a window and a day ahead of the service's clock; "
        "check that clock, the sender's and timezone, and send them again",
        "missing": "for a missing value, time or id; fill that in and send them again",
        "invalid": f"as not allowed, since on_invalid is 'skip'; the values are {metric.support}. "
        "To count a new one, add it to the declaration, which keeps all data, and send them again",
    }
    notes = [
        f"Left out {counted(tally[n], 'event')} {why}." for n, why in causes.items() if tally.get(n)
    ]
    if amended := tally.get("amended"):
        notes.append(
            f"Counted {counted(amended, 'event')} into windows that had closed. "
            "Their rows are now marked as amended, with a higher revision."
        )
    return notes
