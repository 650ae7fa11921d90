"""What `max_keys` limits: the keys of all panes together, or those of each pane."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from streambound.monitor.defaults import Defaults
from streambound.state.keys import check_room


class Growth(NamedTuple):
    """The keys that one pane has, and the number that it would gain."""

    keys: int
    new: int


class KeyLimit:
    """Limits the keys of all panes together, as they all take up memory."""

    # Whether the events of keys past the limit can be left out, while the rest are counted.
    can_skip_keys = False

    def check(self, max_keys: int, total: Growth, by_pane: Iterable[Growth]) -> None:
        """Raise `LimitError` if this growth would pass the limit."""
        check_room(total.keys, total.new, max_keys)

    def keys_counted(self, total: int, by_pane: Iterable[int]) -> int:
        """Return the number of keys that is compared with the limit."""
        return total

    def gain_by_merge(self, from_roster: int, from_pane: int) -> int:
        """Return the keys that a pane is taken to gain from another state's roster and pane."""
        return from_roster + from_pane

    def room_for_rosters(self, max_keys: int, total: int, roster_keys: int) -> int:
        """Return how many more panes may each be given a copy of the roster."""
        return max(max_keys - total, 0) // max(roster_keys, 1)


class PaneKeyLimit(KeyLimit):
    """Limits the keys of each pane, where closed panes leave memory."""

    can_skip_keys = True

    def check(self, max_keys: int, total: Growth, by_pane: Iterable[Growth]) -> None:
        for pane in by_pane:
            check_room(pane.keys, pane.new, max_keys)

    def keys_counted(self, total: int, by_pane: Iterable[int]) -> int:
        return max(by_pane, default=0)

    def gain_by_merge(self, from_roster: int, from_pane: int) -> int:
        return max(from_roster, from_pane)

    def room_for_rosters(self, max_keys: int, total: int, roster_keys: int) -> int:
        return max_keys


def key_limit_for(defaults: Defaults) -> KeyLimit:
    return PaneKeyLimit() if defaults.limits_keys_per_pane else KeyLimit()
