"""Facts about the whole input, which decide how each of its rows is read."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from streambound.monitor.windowing.edges import complete_until
from streambound.spans import Times, wall_clock
from streambound.subscribers.activity import Activity
from streambound.windows import DAY, EARLIEST, LATEST

# The units that times may be rounded to, the finest first.
UNITS = {"minute": DAY // 1440, "hour": DAY // 24, "day": DAY}

# So many of the oldest and the newest times are kept, to tell stray ones from the input's ends.
_KEPT = 100
# The input may end after a quiet time of a day, and of this many average gaps between events.
_GAPS_BY_CHANCE = 20
_HALF_HOUR = DAY // 48


@dataclass(frozen=True)
class Reach:
    """The times of one table: how many there are, and the oldest and newest few, in order."""

    rows: int = 0
    oldest: tuple[int, ...] = ()
    newest: tuple[int, ...] = ()
    has_times_of_day: bool = False

    @classmethod
    def of(cls, times: Times, zone: str) -> Reach:
        if not len(times):
            return cls()
        kept = min(len(times), _KEPT)
        ordered = np.partition(times, [kept - 1, len(times) - kept])
        oldest, newest = np.sort(ordered[:kept]), np.sort(ordered[-kept:])
        has_times = any((wall_clock(some, zone) % DAY).any() for some in (newest, times))
        return cls(len(times), tuple(oldest.tolist()), tuple(newest.tolist()), has_times)

    def __add__(self, other: Reach) -> Reach:
        return Reach(
            self.rows + other.rows,
            tuple(sorted(self.oldest + other.oldest)[:_KEPT]),
            tuple(sorted(self.newest + other.newest)[-_KEPT:]),
            self.has_times_of_day or other.has_times_of_day,
        )

    def end(self, zone: str) -> int:
        """Return the newest time, or where the times are dates the end of that day."""
        return self._end_at(self.newest[-1], zone) if self.rows else EARLIEST

    def of_most(self, zone: str) -> tuple[int, int, int]:
        """Return the beginning and the end without stray times, and the longest usual quiet."""
        if not self.rows:
            return EARLIEST, LATEST, 0
        strays = min(max(self.rows // 50, 1), len(self.oldest) - 1)
        inner = max(self.newest[-1 - strays] - self.oldest[strays], 0)
        gap = 7 * DAY + _GAPS_BY_CHANCE * inner // self.rows

        def before_a_gap(outward: tuple[int, ...]) -> int:
            return next((a for a, b in pairwise(outward) if abs(b - a) > gap), outward[-1])

        first = before_a_gap(self.oldest[strays::-1])
        last = before_a_gap(self.newest[-1 - strays :])
        quiet = DAY + _GAPS_BY_CHANCE * max(last - first, 0) // self.rows
        return first, self._end_at(last, zone), quiet

    def _end_at(self, time: int, zone: str) -> int:
        return time if self.has_times_of_day else complete_until(time, zone)


@dataclass(frozen=True)
class Rounding:
    """How many of some times are whole minutes, and midnights. A few exceptions decide nothing.

    `half_hours` counts the whole half hours by their place in the day, in UTC.
    """

    rows: int = 0
    minutes: int = 0
    midnights: int = 0
    half_hours: Counter[int] = field(default_factory=Counter)

    @classmethod
    def of(cls, times: Times, zone: str) -> Rounding:
        minutes = times[times // UNITS["minute"] * UNITS["minute"] == times]
        midnights = int(np.count_nonzero(wall_clock(minutes, zone) % DAY == 0))
        places = np.bincount(minutes[minutes % _HALF_HOUR == 0] % DAY // _HALF_HOUR)
        return cls(len(times), len(minutes), midnights, Counter(dict(enumerate(places.tolist()))))

    def __add__(self, other: Rounding) -> Rounding:
        return Rounding(
            self.rows + other.rows,
            self.minutes + other.minutes,
            self.midnights + other.midnights,
            self.half_hours + other.half_hours,
        )

    @property
    def are_dates(self) -> bool:
        return 2 * self.midnights > self.rows

    @property
    def unit(self) -> int:
        """The length that most times are rounded to, or 0. A day may be of any zone."""
        # Summer time gives a zone's midnight two places.
        most_alike = sum(count for _, count in self.half_hours.most_common(2))
        whole = self.minutes, self.half_hours.total(), most_alike
        pairs = zip(UNITS.values(), whole, strict=True)
        return max((unit for unit, count in pairs if count > 0.75 * self.rows), default=0)


@dataclass(frozen=True)
class Survey:
    """What a pass has seen. The surveys of parts of an input add up to that of the whole.

    Attributes
    ----------
    filled
        The columns of `where` that some starting row fills in.
    endings, activity
        For subscriptions: the endings, which are then not among `events`, and the rows by day.
    """

    filled: frozenset[str] = frozenset()
    starts: Reach = field(default_factory=Reach)
    events: Reach = field(default_factory=Reach)
    start_rounding: Rounding = field(default_factory=Rounding)
    event_rounding: Rounding = field(default_factory=Rounding)
    endings: Reach = field(default_factory=Reach)
    activity: Activity = field(default_factory=Activity)

    def __add__(self, other: Survey) -> Survey:
        return Survey(
            self.filled | other.filled,
            self.starts + other.starts,
            self.events + other.events,
            self.start_rounding + other.start_rounding,
            self.event_rounding + other.event_rounding,
            self.endings + other.endings,
            self.activity + other.activity,
        )

    @property
    def goes_by_day(self) -> bool:
        """Whether starts must be cut to their dates, because the events have dates and no times."""
        starts = self.start_rounding
        return self.event_rounding.are_dates and starts.midnights < starts.rows

    def end(self, zone: str) -> int:
        """Return the moment up to which the input is taken to hold all that happened."""
        return max(self.starts.end(zone), self.events.end(zone))
