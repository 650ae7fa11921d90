"""How many rows begin and end on each day, which shows where an export was cut off."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streambound.spans import Times, wall_clock
from streambound.timestamps.readings import distinct_numbers
from streambound.windows import DAY

Counts = NDArray[np.int64]

# The last days are thin with less than this share of the renewals that were due, or of usual rows.
_OF_RENEWALS, _OF_USUAL = 0.25, 0.1
# So many rows must be missing before chance is ruled out.
_LEAST_MISSING = 12
# What is usual is judged by so many days before, and only the last ten years are looked at.
_USUAL_DAYS, _MOST_DAYS = 90, 3650
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Activity:
    """Rows by day, counted from 1970 in local time. Those of parts of an input add up.

    Attributes
    ----------
    begins, endings
        The rows that hold, and the endings, by their `time`.
    ends, lengths
        The rows with an `until`, by that day and by their number of days.
    """

    begins: Counter[int] = field(default_factory=Counter)
    endings: Counter[int] = field(default_factory=Counter)
    ends: Counter[int] = field(default_factory=Counter)
    lengths: Counter[int] = field(default_factory=Counter)

    @classmethod
    def of(
        cls, begins: Times, ends: Times, has_end: NDArray[np.bool_], endings: Times, zone: str
    ) -> Activity:
        first, last, ended = (
            wall_clock(each, zone) // DAY for each in (begins, ends[has_end], endings)
        )
        return cls(*map(_counted, (first, ended, last, last - first[has_end])))

    def __add__(self, other: Activity) -> Activity:
        return Activity(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def open_share(self) -> float:
        """The share of rows with no end."""
        return 1 - self.ends.total() / max(self.begins.total(), 1)

    @property
    def horizon(self) -> int:
        """A day some years after nearly all rows have begun. A mistyped year cannot move it."""
        days = sorted(self.begins)
        so_far = np.cumsum([self.begins[day] for day in days])
        return days[int(so_far.searchsorted(_NEARLY_ALL * so_far[-1]))] + _MOST_DAYS // 2

    def unrenewed_from(self, stop: int, grace_days: int) -> int | None:
        """Return the day from which, until `stop`, many rows run out and hardly any begin."""
        days, (begins, ends) = self._by_day(stop, self.begins, self.ends)
        shortfall = _from_each_on(_OF_RENEWALS * ends - begins)
        if not len(days) or shortfall.max() < _OF_RENEWALS * _LEAST_MISSING:
            return None
        at = int(shortfall.argmax())
        # Unless rows were renewed before, this is a table of periods, and those who end have left.
        since = int(ends.astype(bool).argmax())
        were_renewed = 2 * begins[since:at].sum() >= max(ends[:at].sum(), _LEAST_MISSING)
        return int(days[at]) if were_renewed and stop - days[at] > grace_days else None

    def quiet_from(self, stop: int, *, with_ends: bool) -> int | None:
        """Return the day from which, until `stop`, there are far fewer rows than was usual."""
        counted = self.begins + self.endings + self.ends if with_ends else self.begins
        days, (rows,) = self._by_day(stop, counted)
        at = np.arange(len(days))
        before = np.append(0, rows.cumsum())
        usual = (before[at] - before[(at - _USUAL_DAYS).clip(0)]) / at.clip(1, _USUAL_DAYS)
        # Where billing runs once a month, a month's quiet says nothing.
        quiet = at - np.maximum.accumulate(np.where(rows > 0, at, 0))
        longest = np.append(0, np.maximum.accumulate(quiet))[at] + 1
        follows_rows = np.append(False, rows[:-1] > 0)[: len(at)]
        is_long = stop - days > np.maximum(2 * longest, 3)
        is_steady = np.append(0, (rows > 0).cumsum())[at] >= 3
        shortfall = _OF_USUAL * usual * (stop - days) - _from_each_on(rows)
        shortfall = np.where(follows_rows & is_long & is_steady, shortfall, 0)
        is_thin = len(days) and shortfall.max() >= 2 * _OF_USUAL * _LEAST_MISSING
        return int(days[shortfall.argmax()]) if is_thin else None

    def first_end_if_late(self) -> int | None:
        """Return the day of the first end, if by the rows' lengths one was due long before."""
        if not self.ends:
            return None
        first_end = min(self.ends)
        lengths = np.array(sorted(self.lengths))
        shorter = np.append(0, np.cumsum([self.lengths[n] for n in lengths])) / self.begins.total()
        days, rows = np.array(list(self.begins.items())).T
        expected = rows @ shorter[lengths.searchsorted((first_end - days) // 2)]
        return first_end if expected >= _LEAST_MISSING else None

    def _by_day(self, stop: int, *counters: Counter[int]) -> tuple[Counts, list[Counts]]:
        days = range(max(min(self.begins, default=stop), stop - _MOST_DAYS), stop)
        return np.array(days, np.int64), [
            np.array([each[day] for day in days], np.int64) for each in counters
        ]


def _counted(numbers: Counts) -> Counter[int]:
    distinct, codes = distinct_numbers(numbers)
    return Counter(dict(zip(distinct.tolist(), np.bincount(codes).tolist(), strict=True)))


def _from_each_on(numbers: NDArray[np.float64] | Counts) -> NDArray[np.float64]:
    return np.cumsum(numbers[::-1], dtype=np.float64)[::-1]
