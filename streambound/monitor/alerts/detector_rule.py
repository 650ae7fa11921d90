"""The rule for a mean or a share of independent events, whose evidence adds up over time."""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streambound.bounds.arrays import Floats, Sample
from streambound.bounds.change_detector import BETS, Detector, alarms
from streambound.bounds.statistics import statistic_of
from streambound.errors import require
from streambound.monitor.alerts.rule_state import NEVER
from streambound.monitor.alerts.thresholds import Mask, ThresholdRule
from streambound.query import Key
from streambound.sampling.base import Rows

# The evidence that a key has crossed the threshold, and that a firing one is back.
_SIDES = "crossed", "back"
_KEYS_CHECKED_AT_ONCE = 2048
# With fewer events, a pane's mean is too rough to say that the bins are what hides a change.
_ENOUGH_EVENTS = 100


class Evidence(NamedTuple):
    """Events to weigh, as a row for each key and pane, in order of pane.

    `on_time` says that they are those of one pane at its closing. `ends` are the panes' ends.
    """

    keys: list[Key]
    panes: NDArray[np.int64]
    ends: NDArray[np.int64]
    sample: Sample
    on_time: bool


class DetectorRule(ThresholdRule):
    """Keeps a `Detector`'s wealth for each key. Its `cursor` is the first pane that it weighs.

    A key gets one stake for each pane, when that pane is the newest of which it has had events.
    Any other events only multiply the wealth. After `weigh`, `check` looks for alarms.
    """

    # `staked` is the pane of the latest stake.
    FIELDS: ClassVar[list[Any]] = [
        *ThresholdRule.FIELDS,
        ("staked", "<i8"),
        ("unchecked", "u1"),
        *((side, "<f4", BETS) for side in _SIDES),
    ]

    def weigh(self, evidence: Evidence, now: int) -> None:
        """Add events to their keys' wealth."""
        own = evidence.panes >= self.cursor
        if not own.all():
            (kept,) = own.nonzero()
            keys = [evidence.keys[at] for at in kept.tolist()]
            columns = evidence.panes[kept], evidence.ends[kept], evidence.sample.rows(kept)
            evidence = Evidence(keys, *columns, evidence.on_time)
        if not evidence.keys:
            return
        rows = self._rows_for(evidence.keys)
        is_new = evidence.panes > self._by_key["staked"][rows]
        # Old history that comes after newer events says nothing of the present.
        is_late = ~is_new & ~self._is_backfill(evidence.ends)
        is_old = is_late & (evidence.panes + 1 < self._by_key["staked"][rows])
        self.too_late.add(int(evidence.sample.n.sum()), int(evidence.sample.n[is_old].sum()))
        self._add(evidence, rows, is_late, stakes=False)
        for pane in np.unique(evidence.panes[is_new]).tolist():
            of_pane = is_new & (evidence.panes == pane)
            self._add(evidence, rows, of_pane, stakes=True)
            # An on-time pane is checked only with the late events that came during it. Alone, it
            # would be of the quick senders only.
            if not evidence.on_time:
                self._check(rows[of_pane], now)

    def check(self, now: int) -> bool:
        """Look for alarms among some keys that were weighed. Return whether any remain."""
        (rows,) = np.nonzero(self.by_key["unchecked"])
        self._check(rows[:_KEYS_CHECKED_AT_ONCE], now)
        return len(rows) > _KEYS_CHECKED_AT_ONCE

    def restart(self, pane: int) -> None:
        """The pane's events will be weighed again, so the evidence begins afresh."""
        super().restart(pane)
        self._by_key["staked"] = np.minimum(self._by_key["staked"], pane - 1)
        self._by_key["crossed"] = self._by_key["back"] = -np.inf

    def dump(self) -> dict[str, Any]:
        # Only a key that fires has evidence of being back.
        return {**super().dump(), "back": self.by_key["back"][self.by_key["firing"] > 0]}

    def load(self, stored: dict[str, Any]) -> None:
        require(stored["back"].dtype == np.float32, "an alert has a wrong type")
        super().load({**stored, "back": np.full(BETS, -np.inf, np.float32)})
        self._by_key["back"][self._by_key["firing"] > 0] = stored["back"].reshape(-1, BETS)

    def _blank(self) -> NDArray[np.void]:
        blank = super()._blank()
        blank["staked"] = NEVER
        blank["crossed"] = blank["back"] = -np.inf
        return blank

    def _add(self, evidence: Evidence, rows: Rows, which: Mask, *, stakes: bool) -> None:
        """Weigh some rows of the evidence. With `stakes`, they are of one pane, which is new."""
        (at,) = which.nonzero()
        if not len(at):
            return
        by_key, rows, ends = self._by_key, rows[at], evidence.ends[at]
        sample = evidence.sample if which.all() else evidence.sample.rows(at)
        watched = self._can_fire(rows, self._is_backfill(ends)), by_key["firing"][rows] > 0
        support = self.query.support
        estimates = statistic_of(self.rule.stat, support).point(sample, support)
        for side, chosen in zip(_SIDES, watched, strict=True):
            if not chosen.any():
                continue
            own = rows[chosen]
            detector, counts, towards = self._detector(side, sample.rows(chosen))
            gains = detector.gains(counts)
            if stakes:
                wealth = detector.staked(by_key[side][own].astype(np.float64)) + gains
                by_key["in_doubt"][own] = self._are_in_doubt(
                    side, counts, towards, estimates[chosen]
                )
            else:
                is_older = ends[chosen] <= by_key["since"][own]
                own, gains = _summed(own, gains, is_older)
                wealth = by_key[side][own] + gains
            by_key[side][own] = rounded_down(wealth)
        by_key["unchecked"][rows] = 1
        if stakes:
            by_key["staked"][rows], by_key["estimate"][rows] = evidence.panes[at], estimates
            by_key["last"][rows] = ends

    def _detector(self, side: str, sample: Sample) -> tuple[Detector, NDArray[np.int64], Floats]:
        """Return one side's detector, its counts, and how far each value is past the threshold."""
        rule, support = self.rule, self.query.support
        as_mean = statistic_of(rule.stat, support).as_mean
        assert as_mean
        falling = self._is_falling(side)
        # With bins, each event is taken at the edge that speaks least for a change.
        points, threshold = as_mean(sample, support, falling), rule.threshold
        if not falling:
            # The detector looks for a fall, so a rise is mirrored.
            points, threshold = points.mirrored(), -threshold
        detector = Detector(points.values, threshold, self._steps_in_horizon(1), rule.delta)
        return detector, points.counts, threshold - points.values

    def _is_falling(self, side: str) -> bool:
        return (self.rule.kind == "below") == (side == "crossed")

    def _are_in_doubt(
        self, side: str, counts: NDArray[np.int64], towards: Floats, estimates: Floats
    ) -> Mask:
        """Return where the bins' midpoints are past the threshold, and their edges are not."""
        if not self._source.metric.bins or ":" in self.rule.stat:
            return np.zeros(len(counts), np.bool_)
        is_past = (estimates < self.rule.threshold) == self._is_falling(side)
        return np.asarray(
            is_past & (counts @ towards <= 0) & (counts.sum(axis=1) >= _ENOUGH_EVENTS)
        )

    def _check(self, rows: Rows, now: int) -> None:
        if not len(rows):
            return
        by_key = self._by_key
        by_key["unchecked"][rows] = 0
        crossed, back = np.zeros((2, len(rows)), np.bool_)
        for side, found in zip(_SIDES, (crossed, back), strict=True):
            found[alarms(by_key[side][rows].astype(np.float64), self.rule.delta)] = True
        for side in _SIDES:
            by_key[side][rows[crossed | back]] = -np.inf
        self._record_changes(rows, crossed, back, now)


def rounded_down(wealth: Floats) -> NDArray[np.float32]:
    """Return log wealth in half the memory. It is never raised, so the promise still holds."""
    with np.errstate(over="ignore"):
        rounded = wealth.astype(np.float32)
    return np.where(rounded > wealth, np.nextafter(rounded, np.float32(-np.inf)), rounded)


def _summed(rows: Rows, gains: Floats, is_older: Mask) -> tuple[Rows, Floats]:
    """Return the distinct keys, and each one's gain.

    Events from before a key's alert last changed may hold back the next change, but not cause it.
    """
    distinct, places = np.unique(rows, return_inverse=True)
    sums = np.zeros((2, len(distinct), BETS))
    np.add.at(sums, (is_older.astype(np.intp), places), gains)
    return distinct, sums[0] + np.minimum(sums[1], 0)
