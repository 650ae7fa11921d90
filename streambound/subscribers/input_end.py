"""Decides up to which moment the input holds all that happened."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from streambound.spans import from_wall_clock, wall_clock
from streambound.subscribers.plan import Plan
from streambound.subscribers.survey import Reach, Survey
from streambound.windows import DAY, parse_duration

# One cohort signs up within so long, and only its endings can then show how far the input goes.
_ONE_COHORT = 31 * DAY
# A table of payments may have this share of rows with no end, such as lifetime plans.
_FEW_OPEN = 0.1


class InputEnd(NamedTuple):
    """Nothing from `end` on counts. From `sure` on, the input has too few rows to be trusted."""

    end: int
    sure: int


def input_end(plan: Plan, survey: Survey) -> InputEnd:
    """Return the input's end: `as_of`, or else its newest time. An `until` never moves it."""
    zone = plan.metric.timezone
    if not plan.has_subscriptions:
        end = survey.end(zone) if plan.as_of is None else plan.as_of
        return InputEnd(end, end)
    if plan.as_of is not None:
        return InputEnd(plan.as_of, _sure_until(plan.as_of, plan, survey))
    rows = survey.events

    def after(time: int, reach: Reach) -> int:
        return time + reach.has_times_of_day  # The newest row itself counts.

    end = max(after(reach.end(zone), reach) for reach in (rows, survey.starts))
    sure = _sure_until(end, plan, survey)
    if not survey.endings.rows:
        return InputEnd(end, sure)
    # A stray ending was set in advance. So was any that comes long after the last renewal.
    first, last, quiet = rows.of_most(zone)
    everything = rows + survey.endings
    with_endings = max(after(everything.of_most(zone)[1], everything), end)
    is_late = with_endings > end + quiet
    if is_late and all_run_out(plan, survey):
        return InputEnd(end, sure)
    is_doubted = sure < end or (is_late and last - first > _ONE_COHORT)
    return InputEnd(with_endings, sure if is_doubted else with_endings)


def covered_until(plan: Plan, survey: Survey) -> int:
    """Return the time after which windows are partial. The user's `as_of` is only warned of."""
    return input_end(plan, survey).sure if plan.as_of is None else plan.as_of


def all_run_out(plan: Plan, survey: Survey) -> bool:
    """Return whether rows run out by themselves, as payments do, and must be renewed."""
    metric = plan.metric
    return survey.activity.open_share < _FEW_OPEN if metric.until else bool(metric.lapse)


def start_of_day(day: int, zone: str) -> int:
    return int(from_wall_clock(np.array([day * DAY]), zone)[0])


def _sure_until(end: int, plan: Plan, survey: Survey) -> int:
    """Return `end`, or the earlier time at which the rows all but stop."""
    metric, activity = plan.metric, survey.activity
    if not activity.begins:
        return end
    stop = int(wall_clock(np.array([end - 1]), metric.timezone)[0]) // DAY + 1
    stop = min(stop, activity.horizon)
    # On the user's word the input goes on, and any end vouches for that. A guess rests on starts.
    days = [
        activity.quiet_from(
            stop, with_ends=plan.as_of is not None and not all_run_out(plan, survey)
        )
    ]
    if metric.until and all_run_out(plan, survey):
        days.append(activity.unrenewed_from(stop, parse_duration(metric.lapse or "0d") // DAY))
    return min([end, *(start_of_day(day, metric.timezone) for day in days if day is not None)])
