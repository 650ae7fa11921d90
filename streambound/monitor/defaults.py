"""What a metric does where its declaration is silent. A front passes one of these to its engine."""

from __future__ import annotations

from dataclasses import dataclass

from streambound.windows import DAY

WINDOWS_KEPT = 60


@dataclass(frozen=True)
class Defaults:
    """The settings that differ between the service and the other fronts.

    Attributes
    ----------
    counts_late_events
        Whether a late event amends its window, if the metric sets neither `lateness` nor `on_late`.
    windows_kept, time_kept
        Without a `retention`, so many windows are kept, but none for longer than this many
        microseconds. At least `WINDOWS_KEPT` are always kept.
    keeps_history
        Whether closed windows are a record that must not be lost by accident. They are then
        deleted only by a clock that has proved steady, and events that are about to be deleted
        are refused or warned of.
    limits_keys_per_pane
        Whether `max_keys` limits each pane, and not all panes together.
    """

    counts_late_events: bool = False
    windows_kept: int = WINDOWS_KEPT
    time_kept: int = 400 * DAY
    keeps_history: bool = False
    limits_keys_per_pane: bool = False


LIBRARY_DEFAULTS = Defaults()
# The service keeps closed windows on disk, so it can afford many.
SERVICE_DEFAULTS = Defaults(
    counts_late_events=True, windows_kept=10_000, keeps_history=True, limits_keys_per_pane=True
)
